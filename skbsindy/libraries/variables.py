"""The names that formulas may use, and the place of each in a row of values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy

from skbsindy._typing import Floats
from skbsindy.libraries.expressions import number, variable

TIME = "t"


class Counts(NamedTuple):
    """How many variables there are of each kind: all that compiled code needs to know of them."""

    n_states: int
    n_inputs: int = 0
    n_parameters: int = 0
    timed: bool = False

    @property
    def first_parameter(self) -> int:
        """The place of the first parameter."""
        return self.n_states + self.n_inputs

    @property
    def parameters(self) -> slice:
        """The places of the parameters."""
        return slice(self.first_parameter, self.first_parameter + self.n_parameters)

    @property
    def size(self) -> int:
        """The number of all variables."""
        return self.parameters.stop + self.timed

    @property
    def differentiable(self) -> list[int]:
        """The places of the states, and then of the parameters."""
        return [*range(self.n_states), *range(self.size)[self.parameters]]

    @property
    def driven(self) -> list[int]:
        """The places of the inputs, and then of the time."""
        return sorted({*range(self.size)} - {*self.differentiable})


@dataclass(frozen=True)
class Variables:
    """A model's variables, in their order: the states, inputs and parameters, and then the time.

    Attributes
    ----------
    states, inputs, parameters : tuple of str
        The parameters are those that are inferred.
    timed : bool
        Whether any formula uses the time.
    constants : dict of float
        The parameters that are fixed. A formula takes them as numbers.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    timed: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each variable."""
        return self.states + self.inputs + self.parameters + (TIME,) * self.timed

    @property
    def counts(self) -> Counts:
        """How many there are of each kind."""
        return Counts(len(self.states), len(self.inputs), len(self.parameters), self.timed)

    @property
    def symbols(self) -> dict[str, sympy.Expr]:
        """What each name stands for in a formula."""
        fixed = {name: number(value) for name, value in self.constants.items()}
        return {name: variable(index) for index, name in enumerate(self.names)} | fixed

    def rows(self, states: Floats, inputs: Any = (), parameters: Any = (), t: Any = 0.0) -> Floats:
        """Rows of all variables, from parts that broadcast. `t` has no axis of variables."""
        parts = [states, inputs, parameters, *[np.expand_dims(t, -1)] * self.timed]
        leading = np.broadcast_shapes(*(np.shape(part)[:-1] for part in parts))
        whole = [np.broadcast_to(part, (*leading, np.shape(part)[-1])) for part in parts]
        return np.concatenate(whole, axis=-1)

    def with_parameters(self, rows: Floats, parameters: Floats) -> Floats:
        """The (row, variable) values under each of (..., n_parameters) other parameters."""
        changed = np.tile(rows, (*parameters.shape[:-1], 1, 1))
        changed[..., self.counts.parameters] = parameters[..., None, :]
        return changed

    def parameters_in(self, expression: sympy.Expr) -> list[bool]:
        """For each parameter, whether the expression holds it."""
        places = range(self.counts.size)[self.counts.parameters]
        return [expression.has(variable(place)) for place in places]
