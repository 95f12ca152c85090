"""The columns of A in Ξ = fixed + Aβ: single coefficients, reactions, and what `conserved` ties.

The argument `conserved`, and the coefficients that keep its sums constant.

With the sums' weights as the rows of C, that asks C Ξ = 0 of every term's column. The sparsest
solutions are the *circuits* of C: those whose states are a minimal set (Rockafellar, "The
elementary vectors of a subspace", 1969). For S + I + R they are the three flows from one state to
another. Every solution is a sum of circuits, so they are the candidates.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from skbsindy._typing import Floats, Ints
from skbsindy.libraries import Terms, Variables
from skbsindy.libraries.parser import read_formula
from skbsindy.libraries.reactions import Reaction
from skbsindy.libraries.symbolic import strings
from skbsindy.model.coefficients import Coefficients, Rate
from skbsindy.model.known import Knowledge, addends

ROUNDING = 1e-10
_MOST_SUBSETS = 50_000


def read_conserved(given: Any, variables: Variables) -> Floats:
    """The weights, of shape (n_sums, n_states)."""
    is_empty = given is None or (isinstance(given, list | tuple) and not given)
    texts = [] if is_empty else strings([given] if isinstance(given, str) else given, "conserved")
    states = [variables.symbols[name] for name in variables.states]
    sums = np.zeros((len(texts), len(states)))
    for index, text in enumerate(texts):
        formula = read_formula(text, variables.namespace, f"conserved[{index}]")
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
        amounts, _, rank, _ = np.linalg.lstsq(sums[:, states], -losses[:, term])
        is_met = np.allclose(sums[:, states] @ amounts, -losses[:, term], ROUNDING, 0.0)
        if not is_met or rank < len(states) or np.any(amounts * knowledge.signs[states, term] < 0):
            source = variables.states[np.flatnonzero(knowledge.fixed[:, term] * takes_part)[0]]
            raise ValueError(
                f"By known=, the term {terms.names[term]!r} in the equation of {source!r} changes "
                "a sum in conserved=. Say in known= which equation makes up for it, or drop the "
                "sum."
            )
        knowledge.values[states, term], knowledge.required[states, term] = amounts, False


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


class _Candidate(NamedTuple):
    """One element of β: a term, and its weight in each equation."""

    term: int
    weights: Floats
    required: bool = False
    positive: bool = False


def tied_coefficients(
    knowledge: Knowledge,
    sums: Floats,
    reactions: Sequence[Reaction],
    terms: Terms,
    state_names: Sequence[str],
) -> Coefficients:
    """The map from β, whose weights are still to be scaled. Reactions come first."""
    laws = {reaction.term for reaction in reactions}
    flows = [
        candidate
        for term in sorted(
            {*np.flatnonzero(np.isnan(knowledge.values).any(axis=0)).tolist()} - laws
        )
        for candidate in _flows(term, knowledge, sums, terms.names[term], state_names)
    ]
    flows.sort(key=lambda each: (each.required, np.flatnonzero(each.weights)[0], each.term))
    allowed = [(each, c) for each in reactions if (c := _as_candidate(each, knowledge, sums))]
    candidates = [candidate for _, candidate in allowed] + flows

    weights = np.reshape([each.weights for each in candidates], (-1, len(state_names)))
    sources, states = np.nonzero(weights)
    own_terms = np.array([each.term for each in candidates], np.int64)
    return Coefficients(
        fixed=knowledge.fixed,
        cells=(states * len(terms.names) + own_terms[sources]).astype(np.int64),
        sources=sources.astype(np.int64),
        weights=weights[sources, states],
        n_selectable=sum(not each.required for each in candidates),
        positive=tuple(index for index, each in enumerate(candidates) if each.positive),
        reactions=tuple(
            Rate(e.name, e.n_reactants, e.n_products, float(c.weights[c.weights != 0][0]))
            for e, c in allowed
        ),
    )


def check_reactions(
    reactions: Sequence[Reaction], knowledge: Knowledge, sums: Floats, n_library_terms: int
) -> None:
    """Refuse what `known` and `conserved` cannot mean together with these reactions."""
    if not reactions:
        return
    laws = [reaction.term for reaction in reactions]
    if knowledge.required[:, laws].any() or np.isnan(knowledge.values[:, n_library_terms:]).any():
        raise ValueError(
            "The terms of a ReactionLibrary belong to its reactions, so known= cannot have them "
            '"required", or multiply ... by a factor. Write a reaction that is certain into the '
            'equations, as in known={"A": "-k*A + ...", "B": "k*A + ..."}.'
        )
    for reaction in reactions:
        if reaction.listed and not _as_candidate(reaction, knowledge, sums):
            cause = _why_refused(reaction, knowledge, n_library_terms)
            raise ValueError(f"The reaction {reaction.name!r} {cause}")


def _why_refused(reaction: Reaction, knowledge: Knowledge, n_library_terms: int) -> str:
    """What rules out a listed reaction, and the cure."""
    changes = {state: n for state, n in reaction.changes.items() if state < len(knowledge.values)}
    if not changes:
        return "changes no state, only inputs. Drop it."
    for state, change in changes.items():
        row = knowledge.values[state]
        if change * knowledge.signs[state, reaction.term] < 0:
            return "goes against the sign that known= gives its term. Drop it, or that sign."
        if np.isnan(row[reaction.term]):
            continue
        # An equation with "..." seeks nothing only if it has a known part for every term.
        is_closed = not np.isnan(row).any() and np.count_nonzero(row) < n_library_terms
        if is_closed and row[reaction.term] == 0:
            return "changes an equation that known= gives in full. Drop it, or add + ... to that."
        return (
            "has a term that known= already holds or rules out, in the equation of a state that it "
            "changes. Drop the reaction, or let known= leave that term to be sought."
        )
    return "changes a sum in conserved=. Drop the reaction or the sum."


def _as_candidate(reaction: Reaction, knowledge: Knowledge, sums: Floats) -> _Candidate | None:
    n_states, term = len(knowledge.values), reaction.term
    weights = np.array([reaction.changes.get(state, 0) for state in range(n_states)], float)
    # Otherwise it differs from another candidate only in its effect on an input, which is none.
    is_distinct = reaction.listed or max(reaction.changes) < n_states
    is_free = np.isnan(knowledge.values[weights != 0, term]).all()
    agrees = np.all(weights * knowledge.signs[:, term] >= 0)
    conserves = np.all(np.abs(sums @ weights) <= ROUNDING * (np.abs(sums) @ np.abs(weights)))
    is_allowed = weights.any() and is_distinct and is_free and agrees and conserves
    return _Candidate(term, weights, positive=True) if is_allowed else None


def _flows(
    term: int, knowledge: Knowledge, sums: Floats, term_name: str, state_names: Sequence[str]
) -> list[_Candidate]:
    """The candidates of one term. A state outside every sum has a coefficient to itself."""
    required, signs = knowledge.required[:, term], knowledge.signs[:, term]
    is_free, is_tied = np.isnan(knowledge.values[:, term]), sums.any(axis=0)
    alone = np.eye(len(signs))[is_free & ~is_tied]
    flows = []
    for weights in [*alone, *circuits(sums, np.flatnonzero(is_free & is_tied))]:
        senses = set(np.sign(weights * signs).tolist()) - {0.0}
        if len(senses) < 2:
            flows.append(_Candidate(term, weights * min(senses, default=1), positive=bool(senses)))

    needed: list[_Candidate] = []
    within = [each for each in flows if required[each.weights != 0].all()]
    for each in within:
        if np.linalg.matrix_rank([e.weights for e in [*needed, each]]) > len(needed):
            needed.append(each)
    for state in np.flatnonzero(required).tolist():
        through = [each for each in flows if each.weights[state]]
        if not any(each.weights[state] for each in needed):
            if len(through) != 1:
                raise ValueError(
                    f"known= requires {term_name!r} in the equation of {state_names[state]!r}, and "
                    f"conserved= leaves {len(through)} ways to make up for that. Require it in the "
                    "equation that does, with the opposite sign if any."
                )
            needed += through
    optional = [each for each in flows if not any(each is other for other in [*within, *needed])]
    return optional + [each._replace(required=True) for each in needed]
