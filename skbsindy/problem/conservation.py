"""The argument `conserved`, and the coefficients that keep its sums constant.

With the sums' weights as the rows of C, that asks C Ξ = 0 of every term's column. The sparsest
solutions are the *circuits* of C: those whose states are a minimal set (Rockafellar, "The
elementary vectors of a subspace", 1969). For S + I + R they are the three flows from one state to
another. Every solution is a sum of circuits, so they are the candidates.
"""

from functools import lru_cache
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from scipy.linalg import null_space

from skbsindy._typing import Floats, Ints
from skbsindy.libraries import Terms, Variables
from skbsindy.libraries.parser import read_formula
from skbsindy.libraries.symbolic import strings
from skbsindy.problem.known import addends
from skbsindy.problem.rules import Knowledge

ROUNDING = 1e-10
_MOST_SUBSETS = 50_000


def read_conserved(given: Any, variables: Variables) -> Floats:
    """The weights, of shape (n_sums, n_states)."""
    is_empty = given is None or (isinstance(given, list | tuple) and not given)
    texts = [] if is_empty else strings([given] if isinstance(given, str) else given, "conserved")
    states = [variables.symbols[name] for name in variables.states]
    sums = np.zeros((len(texts), len(states)))
    for index, text in enumerate(texts):
        formula = read_formula(text, variables.symbols, f"conserved[{index}]")
        parts = [each.as_coeff_Mul() for each in addends(formula)]
        if not all(shape in states for _, shape in parts):
            raise ValueError(
                f"conserved[{index}] = {text!r} must be a sum of states with numbers as weights, "
                'such as "E + 2*C". Its value is inferred, or follows from x0_prior.'
            )
        for weight, state in parts:
            sums[index, states.index(state)] += float(weight)
    return sums


def balance(knowledge: Knowledge, sums: Floats, terms: Terms, variables: Variables) -> None:
    """Where a known term leaves a sum, enter it in the open equations that have to receive it."""
    is_open, takes_part = np.isnan(knowledge.values).any(axis=1), sums.any(axis=0)
    losses = sums @ knowledge.fixed
    losses[np.abs(losses) < ROUNDING * (np.abs(sums) @ np.abs(knowledge.fixed))] = 0
    if _cancel(losses, terms):
        return
    for term in np.flatnonzero(losses.any(axis=0)):
        column = knowledge.values[:, term]
        is_free = np.isnan(column) if np.isnan(column).any() else is_open & (column == 0)
        states = np.flatnonzero(is_free & takes_part)
        shares, _, rank, _ = np.linalg.lstsq(sums[:, states], -losses[:, term])
        is_met = np.allclose(sums[:, states] @ shares, -losses[:, term], ROUNDING, 0.0)
        if not is_met or rank < len(states) or np.any(shares * knowledge.signs[states, term] < 0):
            source = variables.states[np.flatnonzero(knowledge.fixed[:, term] * takes_part)[0]]
            raise ValueError(
                f"By known=, the term {terms.names[term]!r} in the equation of {source!r} changes "
                "a sum in conserved=. Say in known= which equation makes up for it, or drop the "
                "sum."
            )
        knowledge.values[states, term], knowledge.required[states, term] = shares, False


def circuits(sums: Floats, states: Ints) -> Floats:
    """The circuits within these states, by row. The first entry of each is positive."""
    own = sums[:, states]
    found = np.reshape(
        _circuits(own.tobytes(), own.shape), (-1, len(states)) if len(states) else (0, 0)
    )
    whole = np.zeros((len(found), sums.shape[1]))
    whole[:, states] = found
    return whole


@lru_cache(maxsize=64)
def _circuits(weights: bytes, shape: tuple[int, int]) -> list[Floats]:
    sums, found = np.frombuffer(weights).reshape(shape), []
    n_states, largest = shape[1], 1 + min(shape)
    if sum(comb(n_states, size) for size in range(largest + 1)) > _MOST_SUBSETS:
        raise ValueError(
            f"{shape[0]} sums in conserved= leave too many ways to tie {n_states} states together. "
            "List the reactions in a ReactionLibrary, or state more equations in known=."
        )
    for size in range(1, largest + 1):
        for subset in map(list, combinations(range(n_states), size)):
            basis = null_space(sums[:, subset])
            if basis.shape[1] == 1 and np.all(np.abs(basis) > ROUNDING):
                circuit = np.zeros(n_states)
                circuit[subset] = basis[:, 0] / np.abs(basis).min() * np.sign(basis[0, 0])
                whole = np.round(circuit)  # exact, where the weights are whole numbers
                found.append(np.where(np.abs(circuit - whole) < ROUNDING, whole, circuit))
    return found


def _cancel(losses: Floats, terms: Terms) -> bool:
    """Whether the terms that leave each sum add up to 0, being one function written two ways."""
    leaving = np.flatnonzero(losses.any(axis=0))
    points = np.random.default_rng(0).uniform(0.1, 0.9, (8, terms.n_variables))
    parts = terms.selected(leaving).evaluate(points)[:, None] * losses[:, leaving]
    return bool(np.all(np.abs(parts.sum(axis=-1)) <= ROUNDING * np.abs(parts).sum(axis=-1)))
