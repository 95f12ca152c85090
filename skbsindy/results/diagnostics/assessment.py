"""What the posterior makes of each value of its records, and of each state's motion."""

from functools import cached_property

import numpy as np

from skbsindy._budget import Budget
from skbsindy._decisions import Decision
from skbsindy._sharing import one_blas_thread
from skbsindy._typing import Bools, Floats
from skbsindy.backends.evidence import log_evidence
from skbsindy.data.records import by_trajectory
from skbsindy.likelihoods import Evaluation, Evaluator
from skbsindy.likelihoods.autocorrelation import neighbour_correlation, strongest_correlation
from skbsindy.model import COEF, PARAMETERS, PROCESS_NOISE, Problem, parameters_in
from skbsindy.model.coefficients import NO_PARAMETERS
from skbsindy.model.observations import Contaminated
from skbsindy.model.timing import mean_terms
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.results.forecasts.slopes import weighted_terms

# The mean residual then has a Monte Carlo error well below that of one value.
_REPLAYED_DRAWS = 40
# These bound the memory and the work on long records, where draws hardly differ.
_MOST_REPLAYED_VALUES, _FEWEST_DRAWS, _REPLAY_SECONDS = 100_000, 4, 0.3
_FARTHEST_MOVE = 2.0  # in spreads


class Assessment:
    """A fit beside its records. Each figure is computed when it is first read.

    `estimate` is the whole of the working model's Ξ, and `parameters` are its named ones. Arrays by
    value have the shape (row, column), with NaN where there is none. Under the filter, a value is
    predicted from those before it.
    """

    digest: str | None = None  # of its statement, for a warm start

    def __init__(
        self,
        problem: Problem,
        posterior: Posterior,
        estimate: Floats,
        parameters: Floats = NO_PARAMETERS,
        decisions: tuple[Decision, ...] = (),
        max_work: float = np.inf,
    ) -> None:
        self.problem, self.posterior, self.decisions = problem, posterior, decisions
        self.estimate, self.parameters = estimate, parameters
        self._max_work = max_work  # that of the fit, which limits a solve here too

    @property
    def working_model(self) -> dict[str, Floats]:
        """`estimate` and `parameters`, named as in a draw."""
        return {COEF: self.estimate, PARAMETERS: self.parameters}

    @cached_property
    def log_evidence(self) -> float:
        """The log probability of the records under the problem."""
        with np.errstate(all="ignore"), one_blas_thread():
            return log_evidence(self.problem, self.posterior)

    @property
    def residuals(self) -> Floats:
        """The posterior mean of each value's error over its standard deviation."""
        return self._by_value["residuals"]

    @property
    def predictions(self) -> Floats:
        """What each value was expected to be."""
        pairs = zip(self.problem.observations, self._by_value["means"].T, strict=True)
        return np.column_stack([each.link.inverse(means) for each, means in pairs])

    @property
    def outlier_probabilities(self) -> Floats:
        """0 in a column that has no outliers."""
        return self._by_value["outliers"]

    @property
    def outliers(self) -> Bools:
        """The values that are more probably outliers than not."""
        if not any(each.part(Contaminated) for each in self.problem.observations):
            return np.zeros(self.problem.records.y.shape, bool)
        return self.outlier_probabilities > 0.5

    @cached_property
    def autocorrelations(self) -> Floats:
        """For each column, the strongest one of its residuals, or 0 if they look independent."""
        return np.array([strongest_correlation(each) for each in self._sound_residuals.T])

    @cached_property
    def error_sizes(self) -> Floats:
        """For each column, the root mean square of its errors on its link's scale."""
        errors = np.ma.masked_invalid(self._sound_residuals**2)
        variances = np.ma.median(np.ma.masked_invalid(self._by_value["variances"]), axis=0)
        return np.ma.sqrt(errors.mean(axis=0) * variances).filled(np.nan)

    @cached_property
    def unexplained_variances(self) -> Floats:
        """For each state, the variance of the motion that is not the equations'.

        Under the filter that is what process noise adds in one time scale. Under shooting it is the
        part of the errors that neighbouring rows share, if that is more than chance.
        """
        if self.posterior.likelihood.has_process_noise:
            q_squared = np.mean(self.posterior.variables[PROCESS_NOISE] ** 2, axis=(0, 1))
            return q_squared * self.problem.sizes.time_scale
        shared = np.array([neighbour_correlation(each) for each in self._sound_residuals.T])
        return self.problem.outputs.by_state(shared * np.nan_to_num(self.error_sizes) ** 2, 0.0)

    @cached_property
    def explained_shares(self) -> Floats:
        """For each state, the share of its motion that the equations give. NaN if it has none.

        Under the filter, their motion is the mean square of dx/dt times the time scale. Under
        shooting it is the variance of the solution. Both are on the link's scale.
        """
        problem, states = self.problem, self.states
        if self.posterior.likelihood.has_process_noise:
            rows, every = problem.rows(states, self.parameters), np.arange(len(states))
            terms = mean_terms(
                problem.terms, rows, problem.records, problem.variables, every, every
            )
            stretches = [link.stretch(x) for link, x in zip(problem.links, states.T, strict=True)]
            slopes = weighted_terms(terms, self.estimate) / np.transpose(stretches)
            # A fast transient is over long before the time scale is.
            farthest = _FARTHEST_MOVE * problem.sizes.spread
            motion = np.clip(slopes * problem.sizes.time_scale, -farthest, farthest)
        else:
            scaled = [link.forward(x) for link, x in zip(problem.links, states.T, strict=True)]
            paths = by_trajectory(np.transpose(scaled), problem.records)
            motion = np.vstack([path - path.mean(axis=0) for path in paths])
            motion *= self.estimate.any(axis=1)
        present = (states != 0) | ~np.array([link.absorbing for link in problem.links])
        explained = np.mean(motion**2, axis=0, where=present)
        with np.errstate(invalid="ignore"):
            return explained / (explained + self.unexplained_variances)

    @cached_property
    def typical_draw(self) -> dict[str, Floats]:
        """The draw with the terms of `estimate` that is nearest to it."""
        coef, sparse = pooled(self.posterior.coef), pooled(self.posterior.sparse_coef)
        values = np.hstack(
            [coef.reshape(len(coef), -1), pooled(parameters_in(self.posterior.variables))]
        )
        spreads = values.std(axis=0)
        estimate = self.like_draws(self.estimate)
        offsets = values - np.append(estimate, self.parameters)
        distances = np.sum((offsets / np.where(spreads > 0, spreads, np.inf)) ** 2, axis=1)
        other_terms = np.sum((sparse != 0) != (estimate != 0), axis=(1, 2))
        draw = self.posterior.draw(np.lexsort((distances, other_terms))[0])
        return draw | {COEF: self.problem.coefficients.packing.unpack(draw[COEF])}

    def like_draws(self, coef: Floats) -> Floats:
        """A whole Ξ, packed if the draws are."""
        is_packed = self.posterior.coef.shape[-1] < coef.shape[-1]
        return self.problem.coefficients.packing.pack(coef) if is_packed else coef

    @cached_property
    def states(self) -> Floats:
        """Those of the typical draw, at each row."""
        evaluator = self._evaluator()
        return evaluator.states(evaluator.pack(self.typical_draw))

    @cached_property
    def _by_value(self) -> dict[str, Floats]:
        affordable = max(_FEWEST_DRAWS, _MOST_REPLAYED_VALUES // self.problem.records.y.size)
        draws = self.posterior.spaced_draws(min(_REPLAYED_DRAWS, affordable))
        evaluator, solved = self._evaluator(), []
        for draw in draws:
            if evaluator.budget.is_spent:
                break
            if (each := evaluator.evaluate(evaluator.pack(self.posterior.draw(draw)))).solved:
                solved.append(each)
        missing = np.isnan(self.problem.records.y) | (not solved)
        names = "residuals", "means", "variances", "outliers"
        reports = [(e.residuals, e.means, e.variances, self._outliers_in(e)) for e in solved]
        means = np.mean(reports, axis=0) if solved else np.zeros((len(names), 1, 1))
        return dict(zip(names, np.where(missing, np.nan, means), strict=True))

    def _outliers_in(self, evaluation: Evaluation) -> Floats:
        y, log_densities = self.problem.records.y, evaluation.log_densities
        probabilities = np.zeros(y.shape)
        for column, observation in enumerate(self.problem.observations):
            if part := observation.part(Contaminated):
                own = y[:, column], log_densities[:, column]
                probabilities[:, column] = part.outlier_probability(*own)
        return probabilities

    @property
    def _sound_residuals(self) -> Floats:
        return np.where(self.outliers, np.nan, self.residuals)

    def _evaluator(self) -> Evaluator:
        budget = Budget(self._max_work).at_most(_REPLAY_SECONDS)
        return Evaluator(self.problem, self.posterior.likelihood, self.posterior.solver, budget)
