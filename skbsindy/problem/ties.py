"""The columns of A in Ξ = fixed + Aβ: single coefficients, conserving flows, and reactions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skbsindy._typing import Floats
from skbsindy.libraries import Terms
from skbsindy.libraries.reactions import Reaction
from skbsindy.problem.coefficients import Coefficients, Rate
from skbsindy.problem.conservation import ROUNDING, circuits
from skbsindy.problem.rules import Knowledge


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
        for term in sorted({*range(len(terms.names))} - laws)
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
            raise ValueError(
                f"The reaction {reaction.name!r} changes no state, or a sum in conserved=, or a "
                "coefficient that known= has settled. Drop it, or end that equation in + ... ."
            )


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
