"""The choice of the library: which forms join it, and which coefficients get a wider slab.

Both come from a search of drafts, which sets out from the best mode. An `AutoLibrary` takes the
forms that have any weight among the drafts. The rest of the grammar is tried too, but only so that
the user can be told.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbsindy._budget import Budget
from skbsindy._decisions import AS_STATED
from skbsindy.choices.base import Choice, Doubt, Rival, Trial
from skbsindy.choices.likelihood import UnsolvableError
from skbsindy.choices.shortlist import restated, written
from skbsindy.choices.white_noise import looks_white
from skbsindy.libraries.grammar import KINDS, Form, offered_forms
from skbsindy.likelihoods import FILTER, Density
from skbsindy.model import PROCESS_NOISE, SIGMA, Choices, Problem, Statement, derive_problem
from skbsindy.model.extension import open_slots
from skbsindy.model.starts import without_values
from skbsindy.search import Landscape, Mode
from skbsindy.search.drafts import Draft, Drafter, Entry, Member, Mesh, best_first, search_drafts
from skbsindy.search.margins import CLOSE, PLAUSIBLE, SLIGHT
from skbsindy.search.starts import excerpt_of, safest_start

_ROUNDS, _ROUNDS_OF_CHECK = 10, 2
_SEARCH_FRACTION = 0.5  # of the search's remaining work
# A check may take so many nominal seconds, and so much of what the fit has taken so far.
_CHECK_SECONDS, _CHECK_FRACTION = 0.3, 0.2
_MANY_FORMS = 3  # the prior gives an equation so many with a probability of 4%


class _Drafts(NamedTuple):
    """Drafts under one noise, the best first, and what a further search of them needs."""

    drafter: Drafter
    grammar: list[list[Form]]
    found: list[Draft]


class LibraryChoice(Choice):
    """The candidate terms."""

    name = "library"
    allowance, merit = CLOSE, "it fits about as well, and shares the probability among more terms"

    def __init__(self, statement: Statement) -> None:
        super().__init__(statement)
        self._stated: Trial | None = None  # the best under the stated library
        self._searched: Choices | None = None
        self._drafts: _Drafts | None = None

    def describe(self, problem: Problem) -> str:
        """How many terms there are, and those that were added."""
        n_stated = problem.n_listed_terms - len(problem.rarities)
        added = "".join(f", {problem.terms.names[index]}" for index in problem.rarities)
        return f"{n_stated} term{'s' * (n_stated != 1)}{added}"

    def reason(self, best: Trial) -> str:
        """It was stated, or no form has any weight."""
        return "no other form has any weight" if self.statement.sought_kinds else AS_STATED

    def log_prior(self, choices: Choices, problem: Problem) -> float:
        """It charges for wider slabs. The prior on supports charges for forms."""
        return -choices.widening_cost

    def rivals(self, best: Trial) -> list[Rival]:
        """What the best drafts need. They are sought once under each noise."""
        is_new = self._searched is None or self._searched.families is not best.choices.families
        is_open = best.problem.coefficients.n_selectable and not looks_white(best.problem)
        if not (is_new and is_open and best.landscape.modes) or self._obstacle(best.problem):
            return []
        self._searched, kinds = best.choices, self.statement.sought_kinds
        self._stated = stated = self._stated if self._stated and best.choices.restated else best
        choices = replace(
            best.choices,
            restated=None,
            widening_cost=0.0,
            surveyed_paths=stated.choices.surveyed_paths,
            guesses=stated.choices.guesses,
        )
        starts = self._starts(stated, choices, best.landscape.density.budget)
        # A flexible form can stand in for several monomials, and then bars the way to them.
        subsets = dict.fromkeys([kinds & {"monomial"} or kinds, kinds])
        found = best_first(self._search(starts, each, is_check=not kinds) for each in subsets)
        self._drafts = starts._replace(found=found) if found else None
        rival = restated(self.statement, choices, starts.drafter, found) if found else None
        return [Rival(rival, urgent=True)] if rival else []

    def doubt(self, best: Trial) -> Doubt | None:
        """What hints that the law is none of the candidates."""
        if (obstacle := self._obstacle(best.problem)) and best.problem.coefficients.n_selectable:
            text = f"Beside {obstacle}, only the listed terms were tried, and no other forms."
            return Doubt(text, is_grave=bool(self.statement.sought_kinds))
        return self._outside_form() or _patchwork(best)

    def _obstacle(self, problem: Problem) -> str | None:
        """What drafts lack. Pooled ones can suggest forms to search, but cannot judge them."""
        if problem.variation and not self.statement.sought_kinds:
            return "varying="
        if problem.coefficients.is_network and not self.statement.sought_kinds:
            return "so many coefficients"
        return "delay()" if problem.has_delays else None

    def _outside_form(self) -> Doubt | None:
        """A form outside the library that fits far better, or that could replace some terms."""
        kinds, drafts = self.statement.sought_kinds, self._drafts
        if not drafts or kinds == set(KINDS) or self.statement.varying:
            return None
        starts = drafts._replace(found=drafts.found[:1])
        checked = self._search(starts, set(KINDS) - kinds, is_check=True)
        inside = [each for each in (*drafts.found, *checked) if not _foreign(each, kinds)]
        leader = max(inside, key=lambda each: each.log_evidence)
        listed = drafts.drafter.problem.terms
        for draft in (each for each in checked if each not in inside):
            gain, replaces = draft.log_evidence - leader.log_evidence, leader.key - draft.key
            entries, is_rival = _foreign(draft, kinds), gain > (-PLAUSIBLE if replaces else -SLIGHT)
            # A listed form with other constants is news only if it fits far better.
            if gain > CLOSE or (is_rival and not any(e.form.is_among(listed) for e in entries)):
                forms = written(self.statement, drafts.drafter, draft, entries)
                cure = "AutoLibrary(forms=None)" if kinds else "AutoLibrary()"
                return _doubt(" and ".join(forms), gain, cure)
        return None

    def _starts(self, stated: Trial, choices: Choices, budget: Budget) -> _Drafts:
        """Under the noise of these choices: the stated library's best mode, and the best draft."""
        density, mode, statement = (
            stated.landscape.density,
            stated.landscape.modes[0],
            self.statement,
        )
        if density.problem.variation:
            density, mode = _pooled(density, mode, budget)
        problem = density.problem
        if choices.families is not stated.choices.families:
            problem = derive_problem(statement, choices).with_variation(None)
        suspects = statement.gross_outliers if choices.suspects is None else choices.suspects
        problem = excerpt_of(replace(problem, records=without_values(problem.records, suspects)))
        values = density.layout.values(mode.position)
        mesh = Mesh.along(problem, density.with_budget(budget), values)

        present = np.flatnonzero(mode.support[: problem.coefficients.n_free]).tolist()
        beta: dict[Member, float] = {index: mode.position[index] for index in present}
        path = mesh.rows[..., : problem.n_states]
        q = values.get(PROCESS_NOISE, np.zeros(problem.n_states))
        starts = [Draft(beta, mode.position[density.layout.named], values[SIGMA], q, path)]
        drafter = Drafter(mesh, budget, widens=statement.prior.widens)
        if earlier := self._drafts:
            starts.append(replace(earlier.found[0], path=path, q=q))
        return _Drafts(
            drafter, earlier.grammar if earlier else _offered(drafter, starts[0]), starts
        )

    def _search(self, starts: _Drafts, kinds: Collection[str], *, is_check: bool) -> list[Draft]:
        grammar = [forms for forms in starts.grammar if forms[0].shape.kind in kinds]
        budget, rounds, margin = starts.drafter.budget.part(_SEARCH_FRACTION), _ROUNDS, np.inf
        if is_check:  # which reports a further term only if it fits at least as well
            budget = budget.at_most(_CHECK_SECONDS + _CHECK_FRACTION * budget.spent)
            rounds, margin = _ROUNDS_OF_CHECK, CLOSE
        drafter, slots = starts.drafter.with_budget(budget), open_slots(self.statement)
        return search_drafts(drafter, starts.found, grammar, slots, rounds, margin)


def _pooled(density: Density, mode: Mode, budget: Budget) -> tuple[Density, Mode]:
    """A draft has no deviations, so process noise stands in for them."""
    landscape = Landscape(
        Density(density.problem.with_variation(None), FILTER, density.solver, budget)
    )
    landscape.add_guess(density.layout.values(mode.position))
    landscape.add(safest_start(landscape.density, mode.support), mode.support)
    if not landscape.modes:
        raise UnsolvableError
    return landscape.density, landscape.modes[0]


def _offered(drafter: Drafter, start: Draft) -> list[list[Form]]:
    problem = drafter.problem
    n = problem.n_states + len(problem.records.input_names)  # a dose enters no form
    is_positive = problem.rough_paths[:, :n].min(axis=0) > 0
    library = problem.terms.selected(range(problem.n_library_terms))
    path = drafter.mesh.rows[:, -1, :n]
    return list(offered_forms(library, path, is_positive, drafter.blurs(start)))


def _foreign(draft: Draft, kinds: Collection[str]) -> list[Entry]:
    return [each for each in draft.entries if each.form.shape.kind not in kinds]


def _patchwork(best: Trial) -> Doubt | None:
    """Enough forms can imitate any law, so an equation with many says little of its own."""
    problem = best.problem
    present = problem.coefficients.entered_by(best.landscape.modes[0].support)
    counts = present[:, list(problem.rarities)].sum(axis=1)
    if counts.max() < _MANY_FORMS:
        return None
    return Doubt(
        f"The equation of {problem.state_names[counts.argmax()]!r} needs {counts.max()} forms. So "
        "many are rare, and they may be standing in for one that AutoLibrary lacks."
    )


def _doubt(forms: str, gain: float, cure: str) -> Doubt:
    if gain > CLOSE:
        return Doubt(
            f"A form outside the library fits far better, by about {gain:.0f} in log evidence: "
            f"{forms}. Some terms here are probably standing in for it or for one like it, "
            f"whatever their probabilities. Use feature_library={cure}.",
            is_grave=True,
        )
    return Doubt(
        f"A form outside the library fits about as well: {forms}. The probabilities leave it out, "
        f"and {cure} would weigh it."
    )
