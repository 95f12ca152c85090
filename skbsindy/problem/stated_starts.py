"""The argument `x0_prior`: for each state a distribution, a number or a formula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
import sympy

from skbsindy.libraries import Variables, variable
from skbsindy.libraries.parser import read_formula
from skbsindy.problem.distributions import Distribution, by_name, read_distribution
from skbsindy.problem.parameters import is_finite_number
from skbsindy.records import Records
from skbsindy.records.layout import label_of, names_for

# One state's: the same for all trajectories, or by their labels. None leaves it to the default.
StatedStart: TypeAlias = Distribution | Mapping[str, Distribution | None] | None


@dataclass(frozen=True)
class StartFormula(Distribution):
    """A start that follows from the parameters, the inputs and the starts of other states.

    To a layout it is fixed, at a value that the likelihoods replace.
    """

    expression: sympy.Expr = field(kw_only=True)

    @classmethod
    def of(cls, expression: sympy.Expr) -> Self:
        """The start that has this formula."""
        return cls("fixed", loc=1.0, expression=expression)


def read_starts(
    given: Any, variables: Variables, positive: Sequence[bool]
) -> tuple[StatedStart, ...]:
    """What `x0_prior` says of each state. A `positive` one cannot start at 0 or below."""
    entries = by_name(_states_first(given, variables), variables.states, "x0_prior", "state")
    stated: list[StatedStart] = []
    for name, entry, cut in zip(variables.states, entries, positive, strict=True):
        place = f"x0_prior of {name!r}"
        if isinstance(entry, Mapping):
            stated.append({label_of(k): _read(e, variables, place, cut) for k, e in entry.items()})
        else:
            stated.append(_read(entry, variables, place, cut))
    return tuple(stated)


def starts_in(stated: Sequence[StatedStart], records: Records, names: Sequence[str]) -> np.ndarray:
    """The (trajectory, state) priors that are `stated` for these records, and otherwise None."""
    starts = np.full((len(records.trajectories), len(stated)), None, object)
    for row, trajectory in zip(starts, records.trajectories, strict=True):
        for state, entry in enumerate(() if trajectory.resumes else stated):
            if isinstance(entry, Mapping):
                key = next((each for each in names_for(trajectory.label) if each in entry), None)
                if key is None:
                    raise ValueError(
                        f"x0_prior of {names[state]!r} has no entry for the trajectory "
                        f"{trajectory.label!r}, only for {list(entry)!r:.200}. Add one, which may "
                        "be None for the default."
                    )
                entry = entry[key]
            row[state] = entry
        _check_independent(row, names)
    return starts


def _states_first(given: Any, variables: Variables) -> Any:
    """Turn {trajectory: {state: start}} into {state: {trajectory: start}}."""
    if not isinstance(given, Mapping) or any(str(key) in variables.states for key in given):
        return given
    if not all(isinstance(each, Mapping) for each in given.values()):
        return given
    states = {state: None for each in given.values() for state in each}
    return {state: {label: each.get(state) for label, each in given.items()} for state in states}


def _read(given: Any, variables: Variables, place: str, positive: bool) -> Distribution | None:
    if isinstance(given, str):
        formula = read_formula(given, variables.symbols, place)
        if formula.free_symbols:
            return StartFormula.of(formula)
        given = float(formula)
    if not is_finite_number(given):
        return None if given is None else read_distribution(given, place, positive=positive)
    if positive and given <= 0:
        raise ValueError(
            f'{place} is {given:g}, but under noise="lognormal" a state is positive. Start it '
            'above 0, or use noise="auto" for it.'
        )
    return Distribution.fixed(given)


def _check_independent(starts: np.ndarray, names: Sequence[str]) -> None:
    formulas = {
        j: each.expression for j, each in enumerate(starts) if isinstance(each, StartFormula)
    }
    for state, formula in formulas.items():
        for other in (j for j in formulas if formula.has(variable(j))):
            raise ValueError(
                f"x0_prior of {names[state]!r} uses the start of {names[other]!r}, which is a "
                "formula itself. Write that formula out in its place."
            )
