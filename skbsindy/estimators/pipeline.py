"""The course of a fit, from what the user has stated to an assessed posterior.

    statement -> survey -> search -> for each choice: rivals, refits, a search, keep the best
              -> sample -> assess

`model` derives a problem from the statement and the choices so far. `choices` has the rivals and
`search` the modes. Each stage is handed its budget, and each decision goes into the log.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from skbsindy import _warnings
from skbsindy._budget import Budget
from skbsindy._decisions import MOST_EVIDENCE, Decision, DecisionLog
from skbsindy._sharing import one_blas_thread
from skbsindy.backends import Backend, NativeBackend, Sampling
from skbsindy.backends.choice import draw
from skbsindy.backends.protocol import Request
from skbsindy.choices import CHOICES, Choice, Doubt, Trial
from skbsindy.choices.hausman import doubt_of_process_noise
from skbsindy.choices.likelihood import UnsolvableError
from skbsindy.choices.noise import with_plain_noise
from skbsindy.choices.white_noise import WHITE_NOISE, looks_white, needs_no_terms
from skbsindy.estimators.parameters import check_sample_size, numbers_per_draw
from skbsindy.estimators.warm_start import can_resume, digest_of, landscape_of, warm_choices
from skbsindy.exceptions import MisfitWarning
from skbsindy.likelihoods import SHOOTING, Density
from skbsindy.likelihoods.cost import linearization_seconds
from skbsindy.model import Choices, Problem, Statement, derive_problem
from skbsindy.model.statement import check_size
from skbsindy.numerics.compilation import announcing_compilation
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import SEARCH_CUT
from skbsindy.posterior.working_model import working_values
from skbsindy.priors import Normal
from skbsindy.results.diagnostics import Assessment, warn_of_poor_fit
from skbsindy.results.reports.convergence import warn_of_poor_convergence
from skbsindy.search import Landscape
from skbsindy.search.margins import CLOSE, HOPELESS
from skbsindy.search.survey import needs_survey, survey, with_findings

# The default bound on a fit, in nominal seconds. A problem that is too large for that gets the
# linearizations that a search needs, and more chains, subjects or states get more, linearly.
_DEFAULT_WORK, _LINEARIZATIONS = 55.0, 100
_USUAL_CHAINS, _USUAL_SUBJECTS, _USUAL_STATES = 4, 5, 5
_SURVEY_FRACTION, _SEARCH_FRACTION = 0.4, 0.65  # of the work that remains
_BRIEF_SECONDS = 2.5  # by default, for the search of white noise, and again for its draws
_MOST_ROUNDS, _QUICK_REFITS = 3, 4


def fit(
    statement: Statement,
    backend: Backend | None,
    sampling: Sampling,
    earlier: Assessment | None = None,
) -> Assessment:
    """The posterior with its working model and its decisions. None leaves the backend open."""
    digest = digest_of(statement)
    with _computing(sampling):
        first = warm_choices(earlier, statement) if earlier else Choices()
        chooser = Chooser(statement, backend or NativeBackend(), sampling, first)
        check_sample_size(sampling.draws, sampling.chains, numbers_per_draw(chooser.first_problem))
        log, budget = chooser.log, chooser.budget
        if earlier and can_resume(earlier, digest, backend, sampling):
            log.decisions.update({each.choice: each for each in earlier.decisions[:-1]})
            landscape = landscape_of(earlier, budget)
            backend, sampling = NativeBackend(), replace(sampling, earlier=earlier.posterior)
        else:
            landscape = chooser.choose()
        problem = landscape.density.problem

        posterior, decision = draw(landscape, backend, sampling)
        posterior = _marked(posterior, any(each.stopped_short for each in log.decisions.values()))
        log.note(decision)

        working_model = working_values(problem, posterior, budget=budget.to_finish())
        decisions = tuple(log.decisions.values())
        assessment = Assessment(problem, posterior, *working_model, decisions, budget.bound)
        assessment.digest = digest
        if sampling.verbose == "auto" and not statement.solver and problem.solver.name == "stiff":
            _say("the equations are stiff, so the stiff solver was used.")
        warn_of_poor_convergence(problem, posterior)
        warn_of_poor_fit(assessment, budget.to_finish(), chooser.backend.handles_stiffness)
    return assessment


def chosen_problem(statement: Statement, backend: Backend | None, sampling: Sampling) -> Problem:
    """The problem that `fit` would sample, with its likelihood, or the first if it would fail."""
    whole = np.ones_like(statement.screenable)
    check_size(statement, ~whole)
    problem = derive_problem(statement, Choices(working_set=whole))
    is_open = statement.open_columns or statement.sought_kinds or statement.prior.widens
    if is_open or problem.process_noise is None or needs_survey(problem):
        with _computing(sampling), suppress(ValueError, ImportError):
            chooser = Chooser(statement, backend or NativeBackend(), sampling)
            likelihood = chooser.choose().density.likelihood
            problem = derive_problem(statement, replace(chooser.chosen, working_set=whole))
            return replace(problem, process_noise=likelihood.has_process_noise)
    return problem


def sample_under_normal_prior(
    problem: Problem, posterior: Posterior, sampling: Sampling
) -> Posterior:
    """The counterpart of `posterior` that no sparsity has shrunk, under the same choices."""
    unshrunk = replace(
        problem, prior=Normal(), process_noise=posterior.likelihood.has_process_noise
    )
    backend, budget = NativeBackend(), _budget_for(unshrunk, sampling)
    with _computing(sampling):
        own = budget.part(_SEARCH_FRACTION)
        landscape, was_cut = backend.search(Request.of(unshrunk, budget=own)), own.is_spent
        counterpart = _marked(backend.sample(landscape.copy(budget), sampling), was_cut)
    warn_of_poor_convergence(unshrunk, counterpart)
    return counterpart


class Chooser:
    """Settles all that a statement leaves open, but for the backend."""

    def __init__(
        self,
        statement: Statement,
        backend: Backend,
        sampling: Sampling,
        first: Choices | None = None,
    ) -> None:
        self.backend, self._has_own_bound = backend, sampling.max_work is not None
        self.log = DecisionLog(_say if sampling.verbose not in ("auto", False) else lambda _: None)
        self._choices = [kind(statement) for kind in CHOICES if kind.applies_to(statement)]
        self._problem = cache(partial(derive_problem, statement))
        self._first, self._survey_was_cut = first or Choices(), False
        self.chosen = self._first
        if backend.lacks(self.first_problem):
            self._first = with_plain_noise(self._first, self.first_problem)
        if lacking := backend.lacks(self.first_problem):
            raise ValueError(
                f'The {backend.name} backend cannot handle {lacking}. Use backend="native".'
            )
        self.budget = _budget_for(self.first_problem, sampling)

    @property
    def first_problem(self) -> Problem:
        """The problem before anything has been searched."""
        return self._problem(self._first)

    def choose(self) -> Landscape:
        """The modes under the best choices, with the budget that is left for sampling."""
        budget, choices = self.budget, self._opening_choices()
        if looks_white(self._problem(choices)):
            brief = np.inf if self._has_own_bound else _BRIEF_SECONDS
            best = self._best_trial(choices, budget.at_most(brief).part(_SEARCH_FRACTION))
            if needs_no_terms(landscape := best.landscape.copy(budget.to_finish())):
                _warnings.warn(WHITE_NOISE, MisfitWarning)
                return landscape.copy(budget.at_most(brief))
            if self._has_own_bound or not any(e.stopped_short for e in self.log.decisions.values()):
                return landscape.copy(budget)
            self.log.decisions.clear()  # there is motion after all, which deserves a whole search
        return self._best_trial(choices, budget.part(_SEARCH_FRACTION)).landscape.copy(budget)

    def _opening_choices(self) -> Choices:
        """What the statement suggests, and what a survey finds if the mechanism needs one."""
        choices, budget = self._first, self.budget.part(_SURVEY_FRACTION)
        for choice in self._choices:
            choices = choice.opening(choices, self._problem(choices), budget)
        if needs_survey(self._problem(choices)):
            surveyed = survey(self._problem(choices), budget)
            choices = with_findings(choices, surveyed)
            for choice in self._choices:
                choices = choice.after_survey(choices, surveyed)
        self._survey_was_cut = budget.is_spent
        return choices

    def _best_trial(self, choices: Choices, budget: Budget) -> Trial:
        """Search, and then let each choice challenge the result until none changes it."""
        best = self._search(choices, budget)
        self._note_likelihood(best, budget.spent, self._survey_was_cut or budget.is_spent)
        for _ in range(_MOST_ROUNDS):
            unchallenged = best
            for choice in self._choices:
                best = self._challenge(choice, best, budget)
            if best is unchallenged:
                break
        if not best.landscape.modes:
            raise UnsolvableError
        self.chosen = best.choices
        self._note_doubt("likelihood", doubt_of_process_noise, best)
        for choice in self._choices:
            self._note_doubt(choice.name, choice.doubt, best)
        # A backend's own search may keep notes for its `sample`, so it must end on the best.
        if self._last_searched is not best.choices and type(self.backend).search != Backend.search:
            again = self._search(best.choices, budget.to_finish(), best.landscape)
            return again if again.landscape.modes else best
        return best

    def _challenge(self, choice: Choice, holder: Trial, budget: Budget) -> Trial:
        """Refit a choice's rivals, search the most promising one, and keep the better."""
        start, rivals = budget.spent, choice.rivals(holder)
        rivals = [each for each in rivals if not self.backend.lacks(self._problem(each.choices))]
        tried, contender, to_beat = {holder.choices: holder}, None, self._score(holder) - CLOSE
        for choices, urgent in rivals:
            if urgent:
                contender = choices
                break
            if not budget.is_spent:
                tried[choices] = self._refit(choices, holder.landscape, budget, to_beat)
                if self._score(tried[choices]) > to_beat:
                    contender, to_beat = choices, self._score(tried[choices])

        best = holder
        if contender and not (budget.is_spent and holder.landscape.modes):
            tried[contender] = searched = self._search(contender, budget, holder.landscape)
            if self._score(searched) > self._score(holder) - choice.allowance:
                best = searched
        decision = self._decision(choice, best, list(tried.values()))
        was_cut = bool(rivals) and budget.is_spent
        self.log.note(replace(decision, work=float(budget.spent - start), stopped_short=was_cut))
        if best is not holder:
            self._note_likelihood(best)
        return best

    def _search(self, choices: Choices, budget: Budget, earlier: Landscape | None = None) -> Trial:
        """The modes under these choices, and under the likelihood that suits them."""
        problem, self._last_searched = self._problem(choices), choices
        with suppress(UnsolvableError):
            request = Request.of(problem, budget=budget, earlier=earlier)
            return Trial(choices, self.backend.search(request))
        return Trial(choices, Landscape(Density(problem, SHOOTING)))

    def _refit(self, choices: Choices, holder: Landscape, budget: Budget, to_beat: float) -> Trial:
        """The holder's best mode under other choices, with a few changes of terms if close."""
        density = holder.density
        refitted = Landscape(
            Density(self._problem(choices), density.likelihood, density.solver, budget)
        )
        floor = to_beat - self._log_prior(choices) - HOPELESS
        refitted.carry_over(density, holder.modes[0], floor)
        if refitted.log_evidence > floor:
            refitted.improve(_QUICK_REFITS)
        return Trial(choices, refitted)

    def _score(self, trial: Trial) -> float:
        """The log probability of the records and the choices."""
        return trial.landscape.log_evidence + self._log_prior(trial.choices)

    def _log_prior(self, choices: Choices) -> float:
        return sum(each.log_prior(choices, self._problem(choices)) for each in self._choices)

    def _decision(self, choice: Choice, best: Trial, tried: list[Trial]) -> Decision:
        chosen, earlier = choice.describe(best.problem), self.log.decisions.get(choice.name)
        rivals = {
            choice.describe(each.problem): self._score(each) - self._score(best)
            for each in sorted(tried, key=self._score)
        }
        rivals.pop(chosen, None)
        if not rivals:
            return Decision(choice.name, chosen, earlier.reason if earlier else choice.reason(best))
        is_ahead = max(rivals.values()) <= 0
        return Decision(choice.name, chosen, MOST_EVIDENCE if is_ahead else choice.merit, rivals)

    def _note_doubt(self, name: str, find: Callable[[Trial], Doubt | None], best: Trial) -> None:
        start = self.budget.spent
        doubt = find(best) or Doubt("")
        decision = replace(self.log.decisions[name], doubt=doubt.text, rivals={})
        self.log.note(replace(decision, work=self.budget.spent - start))
        if doubt.is_grave:
            _warnings.warn(doubt.text, MisfitWarning)

    def _note_likelihood(self, best: Trial, work: float = 0.0, was_cut: bool = False) -> None:
        name = best.landscape.density.likelihood.name
        decision = best.landscape.decision or Decision("likelihood", name, "the backend took it")
        if best.landscape.modes:
            was_cut |= decision.stopped_short
            self.log.note(replace(decision, work=float(work), stopped_short=was_cut))


def _budget_for(problem: Problem, sampling: Sampling) -> Budget:
    n_subjects = len(problem.records.trajectories) if problem.variation else 1
    sizes = n_subjects / _USUAL_SUBJECTS, 2 * problem.n_states / _USUAL_STATES - 1
    default = _DEFAULT_WORK * max(1, *sizes)
    default = max(default, _LINEARIZATIONS * linearization_seconds(problem))
    return Budget.of(sampling.max_work or default * max(1, sampling.chains / _USUAL_CHAINS))


def _marked(posterior: Posterior, search_was_cut: bool) -> Posterior:
    """The posterior, which says so wherever it goes if its search ran out of work."""
    if not search_was_cut:
        return posterior
    flags = np.ones(posterior.coef.shape[:2], bool)
    return replace(posterior, statistics={**posterior.statistics, SEARCH_CUT: flags})


@contextmanager
def _computing(sampling: Sampling) -> Iterator[None]:
    def announce() -> None:
        if sampling.verbose:
            _say(
                "compiling. It takes up to a minute after installing and a few seconds for each "
                "new library; the result is kept on disk."
            )

    # The matrices are small, and BLAS threads would make the rounding depend on their number.
    # Equations that overflow are part of any search, and are told by their results.
    with announcing_compilation(announce), one_blas_thread(), np.errstate(all="ignore"):
        yield


def _say(message: object) -> None:
    print(f"skbsindy: {message}", file=sys.stderr)
