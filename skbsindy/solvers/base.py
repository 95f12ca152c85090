"""What every solver provides: its steps, its tape and its budget."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from skbsindy._typing import Floats
from skbsindy.compilation import Kernel
from skbsindy.dynamics import Field, Schedule
from skbsindy.solvers.stepper import N_COUNTS, Stepper

# A gigabyte. Only the part of a tape that gets written takes up memory.
_MOST_TAPE_NUMBERS = 2**27
# A variance needs far fewer digits than the mean that it weighs.
_VARIANCE_TOLERANCE = 1e-3
# In time scales. Step control corrects a poor guess within a few steps.
_FIRST_STEP = 0.2


class Resolution(NamedTuple):
    """How finely a problem's states have to be followed, at a tolerance of 1."""

    absolute: Floats  # the error allowed in each state,
    relative: Floats  # plus this share of its size
    bound: Floats  # beyond which it has blown up
    time_scale: float  # of the fastest state


class Flow(NamedTuple):
    """A method specialised to one field."""

    stride: int  # how many numbers one step leaves on the tape
    advance: Kernel  # as `advance_piece`
    retrace: Kernel  # as `retrace_piece`


@dataclass(frozen=True)
class Solver(ABC):
    """A method of integration with its discrete adjoint, and the settings that a fit needs.

    Attributes
    ----------
    tolerance : float
        The error allowed in a step, as a share of each state's spread.
    stiffness : float
        The fastest rate in the equations, once that is known.
    """

    tolerance: float = 1e-6
    stiffness: float = 0.0

    name: ClassVar[str]
    step_cost: ClassVar[float] = 1.0  # of a step and its adjoint, in Dormand–Prince steps

    @classmethod
    @abstractmethod
    def build_flow(cls, field: Field) -> Flow:
        """Specialise the method to `field`."""

    @abstractmethod
    def most_steps(self, duration: float, time_scale: float) -> float:
        """Many times the steps that this long a solve takes, if the equations fit the records."""

    def budget(self, schedule: Schedule, resolution: Resolution) -> int:
        """The steps after which a solve is given up, so that no equations can stall a fit."""
        durations = schedule.pieces[:, 0]
        # Every piece takes a step, however short it is.
        floor = 2000 + 20 * len(durations)
        return int(floor + self.most_steps(float(durations.sum()), resolution.time_scale))

    def stepper(
        self, field: Field, schedule: Schedule, resolution: Resolution, budget: int | None = None
    ) -> Stepper:
        """The solver as compiled code sees it, with memory of its own."""
        flow = _shared_flow(type(self), field)
        budget = budget or self.budget(schedule, resolution)
        budget = min(budget, _MOST_TAPE_NUMBERS // flow.stride)
        return Stepper(
            advance=flow.advance.address,
            retrace=flow.retrace.address,
            stride=flow.stride,
            budget=budget,
            first_step=_FIRST_STEP * resolution.time_scale,
            control=self.control(field, resolution),
            tape=np.empty((budget + 1) * flow.stride),
            first_record=np.zeros(len(schedule.pieces) + 1, np.int64),
            counts=np.zeros(N_COUNTS, np.int64),
        )

    def control(self, field: Field, resolution: Resolution) -> Floats:
        """The vector that `advance_piece` controls its steps by."""
        n_states = len(resolution.bound)
        # Covariances off the diagonal are left unchecked.
        components = np.tile([np.inf, 0.0, np.inf], (field.size, 1))
        means, variances = components[:n_states], components[n_states :: n_states + 1]
        means[:, 0] = self.tolerance * resolution.absolute
        means[:, 1] = self.tolerance * resolution.relative
        means[:, 2] = resolution.bound
        if len(variances):
            variances[:, 0], variances[:, 1] = means[:, 0] ** 2, _VARIANCE_TOLERANCE
        return np.concatenate([[0.0], components.T.ravel()])


# Unbounded, since running kernels hold the addresses of the machine code.
@cache
def _shared_flow(method: type[Solver], field: Field) -> Flow:
    return method.build_flow(field)
