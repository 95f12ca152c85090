"""A search of the grammar of forms, which compiles nothing.

A library takes a second or more to compile, and a draft some hundredths to fit. So hundreds of
drafts can be compared, and only the forms of the best need reach a problem.
"""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from skbsindy.libraries.grammar import Form
from skbsindy.model.extension import Slot
from skbsindy.search.drafts.collocation import Mesh
from skbsindy.search.drafts.draft import Constants, Draft, Entry, Member
from skbsindy.search.drafts.fitting import Drafter
from skbsindy.search.drafts.screen import Proposal, Screen
from skbsindy.search.margins import CLOSE, NEGLIGIBLE, PLAUSIBLE, SLIGHT

__all__ = [
    "Constants",
    "Draft",
    "Drafter",
    "Entry",
    "Member",
    "Mesh",
    "best_first",
    "search_drafts",
]

_REFITS = 16  # in a round

_ByKey = dict[frozenset[Member], Draft]


def search_drafts(
    drafter: Drafter,
    starts: Sequence[Draft],
    grammar: Sequence[Sequence[Form]],
    slots: Sequence[Slot],
    rounds: int,
    margin: float = np.inf,
) -> list[Draft]:
    """Fitted drafts, the best first. Each round screens a leading one and refits its proposals.

    One that only adds to that draft must promise to come within `margin` of it.
    """
    drafts = {each.key: each for each in filter(None, map(drafter.fit, starts))}
    screened: set[Draft] = set()
    for _ in range(rounds if drafts else 0):
        # One form is often a stand-in for two, which are reached through poorer drafts.
        best = max(drafts.values(), key=lambda each: each.log_evidence)
        floor = best.log_evidence - (PLAUSIBLE if best.entries else CLOSE)
        leaders = [e for e in drafts.values() if e.log_evidence > floor and e not in screened]
        if not leaders or drafter.budget.is_spent:
            break
        screened.add(leader := max(leaders, key=lambda each: each.log_evidence))
        left = _REFITS
        for proposal in Screen(drafter, leader, slots).proposals(grammar):
            if not left or drafter.budget.is_spent:
                break
            is_idle = proposal.gain < -margin and leader.key <= proposal.draft().key
            if not is_idle and _is_news(proposal, drafts):
                fitted, left = _refit(drafter, proposal, drafts), left - 1
                # Once its constants have settled, a form may need fewer terms beside it.
                if (
                    fitted
                    and fitted.coordinates
                    and fitted.log_evidence > _best(drafts) - PLAUSIBLE
                ):
                    for pruning in Screen(drafter, fitted, slots).proposals([])[:1]:
                        if pruning.gain > SLIGHT and _is_news(pruning, drafts):
                            _refit(drafter, pruning, drafts)
    return best_first([drafts.values()])


def best_first(searches: Iterable[Iterable[Draft]]) -> list[Draft]:
    """Their drafts in one list, with only the best of those that have the same members."""
    drafts: _ByKey = {}
    for draft in sorted(chain(*searches), key=lambda each: -each.log_evidence):
        drafts.setdefault(draft.key, draft)
    return list(drafts.values())


def _best(drafts: _ByKey) -> float:
    return max(each.log_evidence for each in drafts.values())


def _reached(draft: Draft, drafts: _ByKey) -> float:
    return drafts[draft.key].log_evidence if draft.key in drafts else -np.inf


def _is_news(proposal: Proposal, drafts: _ByKey) -> bool:
    """Whether its members are untried, or it promises far more than they have reached."""
    promised = proposal.context.screen.draft.log_evidence + proposal.gain
    return promised > _reached(proposal.draft(), drafts) + PLAUSIBLE


def _refit(drafter: Drafter, proposal: Proposal, drafts: _ByKey) -> Draft | None:
    """Add it to the drafts and return it, unless it is of no use."""
    fitted = drafter.fit(proposal.draft(), _best(drafts) - NEGLIGIBLE)
    if not fitted or fitted.is_redundant or fitted.log_evidence <= _reached(fitted, drafts):
        return None
    drafts[fitted.key] = fitted
    return fitted
