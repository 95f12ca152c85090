"""The odds of every term of a network, from a regression for each equation by itself.

About a path x̂ of the states, the deviation δ of one state follows its own equation from row to row:

    δ_k = exp(a_k) δ_{k-1} + exprel(a_k) (x̂_{k-1} + h_k θ̄_k ξ + c_k − x̂_k) + w_k.

Here h is the interval, θ̄ the mean of the terms at its two ends, and a is h times ∂ẋ/∂x. The process
noise w also stands in for the errors in the other states' paths. Once a fit has solved the
equations, it gives the error c of the trapezoid rule. A scalar Kalman filter makes this a linear
regression on ξ, at a cost in proportion to the number of terms.

The equations take turns, as in Gauss–Seidel. Each searches its supports, smooths its state's path,
and updates its noise levels by the fixed point of MacKay (1992, Neural Computation 4:415). They
share the prior's inclusion rates and weak share. What a term does to other states is left unused,
so these odds only choose which terms a joint fit has to weigh.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats, Ints
from skbsindy.libraries import Terms
from skbsindy.likelihoods import Density
from skbsindy.model import COEF, Problem, parameters_in
from skbsindy.model.defaults import NOISE_FLOOR
from skbsindy.model.timing import mean_terms
from skbsindy.priors import SupportPrior
from skbsindy.search.drafts.kalman import Kalman
from skbsindy.search.starts import cut_at_gaps, regression_estimate
from skbsindy.search.supports import SparseRegression, SupportScorer

_ROUNDS, _NOISE_UPDATES = 8, 3
_PATIENCE, _LAST_PATIENCE = 5, 40
_START_WIDTH, _FIRST_SIGMA = 2.0, 0.1  # in spreads
_MOST_GROWTH = 3.0  # of a, since rough coefficients may be far too large
_NUDGE = 1e-7
# Errors in the paths bear most on which of two like terms wins. Heuristic.
_RIVALRY = 0.2
_VALUE_SECONDS = 3e-8  # for each term at each row


class Screening(NamedTuple):
    """Arrays of the shape of Ξ."""

    # Of the best support that has the term, against the best of all. NaN if it was not judged.
    log_odds: Floats
    promise: Floats  # the same for a term in place of a present one, but tempered by `_RIVALRY`
    coef: Floats  # on the best supports


class Path(NamedTuple):
    """Some equations, and the states that they give."""

    coef: Floats
    rows: Floats  # of all variables
    predictions: Floats | None = None  # of the states, each from the rows before it

    @classmethod
    def rough(cls, problem: Problem) -> "Path":
        """The records themselves, and the terms that are required."""
        coefficients, parameters = problem.coefficients, problem.rough_parameters
        required = np.arange(coefficients.n_free) >= coefficients.n_selectable
        beta = regression_estimate(problem, required)
        return cls(coefficients.matrix(beta, parameters), problem.rough_paths)

    @classmethod
    def at(cls, density: Density, position: Floats) -> "Path":
        """That of a fit."""
        problem, values = density.problem, density.layout.values(position)
        states = density.evaluator.states(density.parameters(position))
        evaluation = density.evaluate(position)
        means = np.where(evaluation.measured, evaluation.means, np.nan)
        columns = [e.link.inverse(means[:, e.column]) for e in problem.observations]
        predictions = problem.outputs.by_state(np.transpose(columns), np.nan)
        predictions = np.where(np.isnan(predictions), states, predictions)
        return cls(values[COEF], problem.rows(states, parameters_in(values)), predictions)


def screen(problem: Problem, path: Path, states: Ints, budget: Budget) -> Screening:
    """Judge the terms in the equations of these states, which are measured and not tied."""
    network = _Network(problem, path)
    equations = [_Equation(network, state) for state in states]
    log_odds, promise = np.full((2, *path.coef.shape), np.nan)
    for turn in range(1, _ROUNDS + 1):
        for each in equations:
            each.update(_LAST_PATIENCE if turn == _ROUNDS else _PATIENCE, budget)
            log_odds[each.state, each.terms] = each.log_odds
            promise[each.state, each.terms] = each.promise
        if budget.is_spent:
            break
        network.share(np.concatenate([each.weak_factors for each in equations]))
    return Screening(log_odds, promise, network.coef)


class _Network:
    """What the equations share. Arrays by row are of the interval that ends there."""

    def __init__(self, problem: Problem, path: Path) -> None:
        self.problem, self.coef, self.rows = problem, path.coef.copy(), path.rows.copy()
        coefficients, n_rows = problem.coefficients, len(path.rows)
        self.is_start = np.isin(np.arange(n_rows), cut_at_gaps(problem).schedule.first_row)
        self.earlier = np.arange(n_rows) - ~self.is_start
        self.lengths = problem.records.t - problem.records.t[self.earlier]
        self.is_measured = problem.outputs.by_state(~np.isnan(problem.records.y), False)

        parameters = path.rows[0, problem.variables.counts.parameters]
        in_play = coefficients.matrix(np.ones(coefficients.n_free), parameters) - coefficients.fixed
        assert coefficients.screened is not None
        self.scales = in_play + coefficients.screened
        is_selectable = np.arange(coefficients.n_free) < coefficients.n_selectable
        self.sought = coefficients.entered_by(is_selectable) | coefficients.is_screened
        has_sign = np.isin(range(coefficients.n_free), coefficients.positive)
        self.positive = coefficients.entered_by(has_sign)
        self._states = np.nonzero(self.sought)[0]
        self._prior = problem.prior.support_prior(problem.complexities(drifting=False)[self.sought])
        self.share(np.empty(0))
        self.errors = np.zeros((n_rows, problem.n_states))
        if path.predictions is not None:
            moved = path.predictions - path.rows[self.earlier, : problem.n_states]
            self.errors = (moved - self.integrals @ path.coef.T) * ~self.is_start[:, None]

    def share(self, weak_factors: Floats) -> None:
        """Pass on the paths, and what all the supports say of the prior's own parameters."""
        self.integrals = self.integrated(self.problem.terms, self.rows)
        self._settled = self._prior.settled(self.coef[self.sought] != 0, weak_factors)

    def integrated(self, terms: Terms, rows: Floats) -> Floats:
        """The trapezoid rule's h θ̄, and 0 where a term is undefined."""
        records, variables = self.problem.records, self.problem.variables
        means = mean_terms(terms, rows, records, variables, self.earlier, np.arange(len(rows)))
        return np.nan_to_num(self.lengths[:, None] * means, posinf=0, neginf=0)

    def prior_of(self, state: int) -> SupportPrior:
        """That of one equation's terms, given the others."""
        return self._settled.among(np.flatnonzero(self._states == state))


class _Equation:
    """One state's equation. `terms` are those that are sought, and then those that are required."""

    def __init__(self, network: _Network, state: int) -> None:
        self._network, self.state, problem = network, state, network.problem
        sought, inferred = network.sought[state], network.scales[state] != 0
        self.terms = np.append(np.flatnonzero(sought), np.flatnonzero(inferred & ~sought))
        self.log_odds, self.promise = np.full((2, len(self.terms)), np.nan)
        self.weak_factors: Floats = np.empty(0)
        self._holds_state = problem.terms.holding([state])
        self._values = problem.rough_paths[:, state]
        self._stretches = problem.links[state].stretch(network.rows[:, state]) ** 2
        self._spread = spread = problem.sizes.spread[state]
        # σ² and q². With so much of the latter, the path follows the records.
        rate = 1 / problem.sizes.time_scale[state]
        self._variances = spread**2 * np.array([_FIRST_SIGMA**2, rate])

    def update(self, patience: int, budget: Budget) -> None:
        """Take a turn."""
        network, state = self._network, self.state
        growth, scales = self._growth(), network.scales[state, self.terms]
        for _ in range(_NOISE_UPDATES):
            self._smooth(growth)
        forcing = np.column_stack([self._defects(), network.integrals[:, self.terms] * scales])
        whitened = self._filter(growth)[0].whiten(*self._inputs(growth, forcing))
        budget.spend(_VALUE_SECONDS * forcing.size)

        prior, before = network.prior_of(state), network.coef[state, self.terms] / scales
        scorer = SupportScorer(prior, len(prior.complexities), network.positive[state, self.terms])
        design = -whitened[:, 1:]
        regression = _Regression(scorer, design, whitened[:, 0] + design @ before)
        starts = (before != 0) | scorer.required, scorer.required
        if found := regression.search(starts, patience, budget):
            best = max(found, key=lambda each: each.log_evidence)
            network.coef[state, self.terms] = best.beta * scales
            self.log_odds, self.promise = regression.log_odds, np.zeros(len(self.terms))
            swaps = regression.gains(best, regression.covariance_root(best.support))[1:, 1:]
            self.promise[~best.support] = _RIVALRY * swaps.max(axis=0, initial=-np.inf)
            self.weak_factors = regression.weak_factors(best)
        path = network.rows[:, state] + self._smooth(self._growth())
        # A state that is never negative stays so, or its terms would lose their meaning.
        np.copyto(network.rows[:, state], path, where=(path > 0) | (self._values.min() < 0))

    def _growth(self) -> Floats:
        network, problem = self._network, self._network.problem
        own = np.flatnonzero(self._holds_state & (network.coef[self.state] != 0))
        step, rows = _NUDGE * problem.sizes.magnitude[self.state], np.stack([network.rows] * 2)
        rows[1, :, self.state] += step
        here, there = problem.terms.selected(own).evaluate(rows) @ network.coef[self.state, own]
        slopes = np.nan_to_num((there - here) / step, posinf=0, neginf=0)
        return np.minimum(network.lengths * (slopes + slopes[network.earlier]) / 2, _MOST_GROWTH)

    def _defects(self) -> Floats:
        """By how much the present equation misses the path, in each interval."""
        network, path = self._network, self._network.rows[:, self.state]
        present = np.flatnonzero(network.coef[self.state])
        integrals = network.integrated(network.problem.terms.selected(present), network.rows)
        reached = path[network.earlier] + integrals @ network.coef[self.state, present]
        return reached + network.errors[:, self.state] - path

    def _inputs(self, growth: Floats, forcing: Floats) -> tuple[Floats, Floats]:
        """The arguments of `Kalman.whiten`."""
        deviations = self._values - self._network.rows[:, self.state]
        gained = np.multiply(exprel(growth)[:, None], forcing, order="C")
        return gained[:, None], deviations[:, None, None]

    def _filter(self, growth: Floats) -> tuple[Kalman, Floats]:
        """It, and the variances of the measurements and of w at each row."""
        network = self._network
        shapes = [network.is_measured[:, self.state], network.lengths * exprel(2 * growth)]
        variances = self._variances[:, None] * shapes * self._stretches
        starts = network.is_start * (_START_WIDTH * self._spread) ** 2 * self._stretches
        transitions = (np.exp(growth) * ~network.is_start)[:, None, None]
        noise = np.where(variances[0] > 0, variances[0], np.nan)
        drift, loadings = variances[1] + starts, np.ones_like(transitions)
        return Kalman.of(transitions, loadings, drift[:, None], noise[:, None]), variances

    def _smooth(self, growth: Floats) -> Floats:
        """Update the noise levels, and return δ."""
        kalman, variances = self._filter(growth)
        predicted, targets = self._inputs(growth, self._defects()[:, None])
        of_drift, of_noise = kalman.smooth(kalman.whiten(predicted, targets).ravel())
        scores, informations = np.stack([of_noise, of_drift], axis=1)[..., 0]
        ratios = np.sum(variances * scores**2, axis=1) / np.sum(variances * informations, axis=1)
        self._variances *= np.nan_to_num(ratios, nan=1.0)
        self._variances[0] = max(self._variances[0], (NOISE_FLOOR * self._spread) ** 2)
        return predicted.ravel() + kalman.covariances.ravel() * scores[1]


class _Regression(SparseRegression):
    """One that never forms the whole of its precision."""

    def __init__(self, scorer: SupportScorer, design: Floats, target: Floats) -> None:
        super().__init__(scorer, np.einsum("ij,ij->j", design, design), target @ design)
        self._design, self._target, self._rows = design, target, dict[int, Floats]()

    def _precision_rows(self, rows: Ints) -> Floats:
        for row in {*rows.tolist()} - self._rows.keys():
            self._rows[row] = self._design[:, row] @ self._design
        return np.reshape([self._rows[row] for row in rows], (len(rows), self._design.shape[1]))

    def _log_likelihood(self, beta: Floats) -> float:
        present: Bools = beta != 0
        return -0.5 * float(np.sum((self._target - self._design[:, present] @ beta[present]) ** 2))
