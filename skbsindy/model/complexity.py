"""How complex each term is in each equation. The default prior expects simple terms sooner."""

from functools import lru_cache

import numpy as np
import sympy

from skbsindy._typing import Bools, Floats
from skbsindy.libraries import Terms, variable
from skbsindy.model.coefficients import Coefficients

_OWN_LINEAR = 0.5
# Added for a term that would change a population of 0. It more than halves the odds of a constant.
# Larger values suited real populations, and smaller ones other positive systems. The quarter keeps
# these terms in groups of their own.
_SPONTANEOUS = 3.25
# For growth, crowding and interaction. Each of two species then has each with a probability of
# about 0.6. Chosen by the forecasts of real populations.
_REGULATING = {0.0: -1.2, _OWN_LINEAR: -1.0, 1.0: -0.8}
_FEW_EQUATIONS = 5


def selectable_complexities(coefficients: Coefficients, by_coefficient: Floats) -> Floats:
    """Those of the elements of β that follow the prior, and then of any screened coefficients.

    A tie is as simple as its simplest coefficient. Reactions are grouped by how many molecules
    they take and give, apart from any other terms.
    """
    least = np.full(coefficients.n_free, np.inf)
    np.minimum.at(least, coefficients.sources, by_coefficient.ravel()[coefficients.cells])
    for index, rate in enumerate(coefficients.reactions):
        least[index] = rate.n_reactants + 0.03 * (1 + rate.n_products)
    return np.append(least[: coefficients.n_selectable], by_coefficient[coefficients.is_screened])


def for_many_equations(complexities: Floats) -> Floats:
    """Those under which a group expects about a term in each equation, beyond the first few.

    The groups stay distinct. See `SupportPrior.rarities` for what a negative complexity means.
    """
    if len(complexities) <= _FEW_EQUATIONS:
        return complexities
    n_expected = 1 + len(complexities) - _FEW_EQUATIONS
    return np.minimum(complexities, 1e-3 * complexities) - np.log(n_expected)


def term_complexities(terms: Terms, populations: Bools, *, drifting: bool) -> Floats:
    """The (state, term) degrees, in which a state's plain growth or decay counts as a half.

    For a population they are those of its growth per capita, x'/x. One that is `drifting` would
    wander off for good if nothing regulated it, so there the terms of Lotka and Volterra are
    common.
    """
    matrix = np.tile(terms.degrees.astype(float), (len(populations), 1))
    per_capita, powers = _shapes(terms.expressions, len(populations))
    matrix += populations[:, None] * np.where(per_capita, -1, _SPONTANEOUS)
    matrix[powers == 1 + populations[:, None]] = _OWN_LINEAR
    regulated = populations[:, None] & drifting
    return np.select(
        [regulated & (matrix == e) for e in _REGULATING], [*_REGULATING.values()], matrix
    )


@lru_cache(maxsize=16)
def _shapes(terms: tuple[sympy.Expr, ...], n_states: int) -> tuple[Bools, Floats]:
    """By state and term: whether it vanishes with that state, and 1 or 2 if it is that power."""
    states = {variable(state): state for state in range(n_states)}
    vanishes, powers = np.zeros((n_states, len(terms)), bool), np.zeros((n_states, len(terms)))
    for index, term in enumerate(terms):
        for x in term.free_symbols & states.keys():
            vanishes[states[x], index] = term.subs(x, 0) == 0
            powers[states[x], index] = {x: 1, x**2: 2}.get(term, 0)
    return vanishes, powers
