"""The best fit on one support, by Fisher scoring, and its Laplace evidence."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import Curvature, Density, Evaluation
from skbsindy.model import DEVIATIONS, PROCESS_NOISE, VARIATION, Layout
from skbsindy.search.supports import SupportScorer

# In nats: far below any difference that would change the order of two supports.
_SETTLED_GAIN = 0.01
# A support with more terms is only a place to explore from, and each further one allows that gain.
_MANY_TERMS = 60
_MOST_ITERATIONS = 40
_DAMPINGS = (0.0, 1e-6, 1e-4, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e4)
# The solver's error, as a share of the residuals.
_SOLVER_SHARE = 1e-4
TIGHTEST_TOLERANCE = 1e-11
_TOLERANCES = np.geomspace(1e-3, TIGHTEST_TOLERANCE, 17)
# The length of the change in the standardised residuals, which bounds the shift of any posterior
# mean in units of its standard deviation.
_HARMLESS_ERROR = 0.03
_N_PROBES = 16


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak of the posterior under `Density.support_prior`.

    Attributes
    ----------
    support : ndarray of bool
        Which elements of β are not zero. The named parameters are always among them.
    position : ndarray
        The peak, as a position of the density. An element of β may have the wrong sign there.
    log_evidence : float
        The Laplace approximation to the log joint probability of the support and the records.
    curvature : Curvature
        The Fisher information there, over the support.
    factor : ndarray
        The Cholesky factor of the posterior precision of β on the support.
    """

    support: Bools
    position: Floats
    log_evidence: float
    curvature: Curvature
    factor: Floats


class ModeFinder(SupportScorer):
    """Climbs one density on any support.

    With `adapts_tolerance` it exchanges its `density` for one whose solver suits the residuals.
    """

    def __init__(self, density: Density, *, adapts_tolerance: bool = False) -> None:
        self.density, self.adapts_tolerance = density, adapts_tolerance
        n_selectable = density.problem.coefficients.n_selectable
        super().__init__(density.support_prior, n_selectable, density.layout.positive)

    def climb(
        self,
        start: Floats,
        support: Bools,
        *,
        hold_process_noise: bool = False,
        to_beat: float = -np.inf,
        budget: Budget | None = None,
    ) -> Mode | None:
        """The mode above `start`, or None if the equations have no solution there.

        The climb ends early once it is clear that the evidence will stay below `to_beat`, or the
        budget is spent, which by default is the density's.
        """
        density, columns, budget = (
            self.density,
            np.flatnonzero(support),
            budget or self.density.budget,
        )
        position = start.copy()
        position[: density.n_beta] *= support
        mode, gains = None, [np.inf, np.inf]
        settled = _SETTLED_GAIN * (4 + max(0, len(columns) - _MANY_TERMS))
        for _ in range(_MOST_ITERATIONS):
            log_density, gradient = density.with_gradient(position)
            if log_density == -np.inf or not np.isfinite(gradient).all():
                break
            evaluation, curvature = density.linearize(position, columns)
            if curvature is None:
                break
            if hold_process_noise:
                curvature = _with_rigid_process_noise(curvature, density.layout)
            height = log_density + self._log_slab(position)
            try:
                mode = self._mode(position, support, height, curvature)
            except np.linalg.LinAlgError:
                break
            gradient[: density.n_beta] -= position[: density.n_beta] / self.variances
            recent_gain = sum(gains[-2:])
            if mode.log_evidence + 20 * recent_gain < to_beat or recent_gain < settled:
                break
            if budget.is_spent:
                break
            if curvature.determined is None:
                position, gain = self._step(mode, height, gradient)
            else:
                position, gain = self._step_with_variation(mode, height, gradient)
            if gain == 0:
                break
            gains.append(gain)
            tolerance = self._tolerance_for_residuals(evaluation)
            if self.adapts_tolerance and not 0.2 < tolerance / density.solver.tolerance < 5:
                density = self.density = density.with_tolerance(tolerance)
        return mode

    def height(self, position: Floats) -> float:
        """The log density with the ordinary slab, up to a constant on each support."""
        return self.density(position) + self._log_slab(position)

    def _log_slab(self, position: Floats) -> float:
        return -0.5 * float(position[: self.density.n_beta] ** 2 @ (1 / self.variances))

    def _mode(self, position: Floats, support: Bools, height: float, curvature: Curvature) -> Mode:
        variances = self.variances[support]
        factor = np.linalg.cholesky(curvature.precision + np.diag(1 / variances))
        log_volume = curvature.nuisance_log_volume - np.log(np.diag(factor) * variances**0.5).sum()
        log_evidence = (
            height + log_volume + self.log_prior(support, position, np.linalg.inv(factor).T)
        )
        return Mode(support, position, float(log_evidence), curvature, factor)

    def _step_with_variation(
        self, mode: Mode, height: float, gradient: Floats
    ) -> tuple[Floats, float]:
        """A step at the present ω, and then a better ω with the deviations integrated out.

        With the scale s of its prior, that is a root of Σ η²/ω² + 1 = Σ γ + ω²/s². It is approached
        by the ratio of the two sides (Wood and Fasiolo, 2017, Biometrics 73:1071).
        """
        layout, curvature = self.density.layout, mode.curvature
        places = layout.slices[VARIATION]
        scales = [e.scale for e in layout.blocks[VARIATION].priors]
        assert curvature.pull is not None
        assert curvature.determined is not None
        gradient[layout.noise_levels] += curvature.pull
        gradient[places] = 0.0
        position, gain = self._step(mode, height, gradient)
        position, variation = position.copy(), np.exp(position[places])
        deviations = position[layout.slices[DEVIATIONS]].reshape(-1, len(scales))
        left = np.sum((deviations / variation) ** 2, axis=0) + 1
        right = np.sum(curvature.determined, axis=0) + (variation / scales) ** 2
        change = 0.5 * np.log(left / right)
        position[places] += change
        return position, gain + 0.5 * float(change @ (left - right))

    def _step(self, mode: Mode, height: float, gradient: Floats) -> tuple[Floats, float]:
        """A higher position and the gain, by Levenberg's method with a short line search."""
        refused, pull, noise = np.inf, mode.curvature.pull, self.density.layout.noise_levels
        for damping in _DAMPINGS:
            step = self._newton_step(mode, gradient, damping)
            promised = 0.5 * float(gradient @ step)
            if promised < _SETTLED_GAIN:
                break
            if promised > 0.7 * refused:
                continue  # this damping has hardly turned the step
            refused, length = promised, 1.0
            for _ in range(3):
                trial = mode.position + self._along_variances(length * step)
                gain = self.height(trial) - height
                if pull is not None:  # the volume is convex in the precisions, so this is a bound
                    gain -= 0.5 * pull @ np.expm1(2 * (mode.position - trial)[noise])
                if gain > 0.05 * length * min(promised, 10.0):
                    return trial, gain
                length *= 0.4
        return mode.position, 0.0

    def _newton_step(self, mode: Mode, gradient: Floats, damping: float) -> Floats:
        n_beta, curvature, factor = self.density.n_beta, mode.curvature, mode.factor
        beta_gradient, nuisance_gradient = gradient[:n_beta][mode.support], gradient[n_beta:]
        beta_step = beta_gradient + curvature.shear.T @ nuisance_gradient
        if len(factor):
            if damping:
                precision = factor @ factor.T
                factor = np.linalg.cholesky(precision + damping * np.diag(np.diag(precision)))
            beta_step = cho_solve((factor, True), beta_step, check_finite=False)
        step = np.zeros_like(gradient)
        step[:n_beta][mode.support] = beta_step
        step[n_beta:] = curvature.solve_nuisance(nuisance_gradient) / (1 + damping)
        step[n_beta:] += curvature.shear @ beta_step
        return step

    def _along_variances(self, step: Floats) -> Floats:
        """Take the steps in noise levels along their variances, where scoring is exact."""
        noise = step[self.density.layout.noise_levels]
        noise[:] = 0.5 * np.log(np.maximum(1 + 2 * noise, 0.1))
        return step

    def _tolerance_for_residuals(self, evaluation: Evaluation) -> float:
        spreads = self.density.problem.column_spreads
        signal_to_noise = np.max(spreads * np.sqrt(evaluation.weights.max(axis=0)))
        return float(np.clip(_SOLVER_SHARE / signal_to_noise, 1e-10, _SOLVER_SHARE))


def _with_rigid_process_noise(curvature: Curvature, layout: Layout) -> Curvature:
    stiffness = np.zeros(layout.size)
    stiffness[layout.slices[PROCESS_NOISE]] = 1e12
    return replace(curvature, blocks=curvature.blocks.plus_diagonal(stiffness[layout.n_beta :]))


def sufficient_tolerance(density: Density, position: Floats) -> float | None:
    """The loosest tolerance whose errors the posterior cannot feel, or None if there is none."""

    @cache
    def residuals(level: int) -> Floats:
        evaluation = density.with_tolerance(_TOLERANCES[level]).evaluate(position)
        return (
            evaluation.residuals[evaluation.measured] if evaluation.solved else np.array([np.nan])
        )

    for level, tolerance in enumerate(_TOLERANCES[:-4]):
        errors = (residuals(each) - residuals(level + 4) for each in (level, level + 1))
        if all(np.linalg.norm(error) < _HARMLESS_ERROR for error in errors):
            return float(tolerance)
    return None


def gaussian_misfit(finder: ModeFinder, mode: Mode) -> float:
    """By how many nats the density lies below the mode's Gaussian, at a typical draw of that.

    It is about 0 where the Gaussian holds, and grows without bound as the posterior curves. The
    noise levels only follow β, since their skew is no obstacle to sampling.
    """
    density, roots, n_active = finder.density, mode.curvature.nuisance_roots, len(mode.factor)
    if n_active == 0:
        return 0.0
    # Fixed probes keep the search, and so the choice of model, independent of the seed.
    normal = np.random.default_rng(0).standard_normal(
        (_N_PROBES, n_active + len(mode.curvature.cross))
    )
    of_beta, of_nuisance = np.split(normal, [n_active], axis=1)
    of_nuisance[:, : density.n_noise] = 0
    beta = solve_triangular(mode.factor.T, of_beta.T).T
    steps = np.zeros((_N_PROBES, len(mode.position)))
    steps[:, np.flatnonzero(mode.support)] = beta
    steps[:, density.n_beta :] = beta @ mode.curvature.shear.T + (roots @ of_nuisance.T).T
    # Opposite probes cancel any slope that the climb has left.
    heights = [[finder.height(mode.position + sign * step) for sign in (1, -1)] for step in steps]
    falls = finder.height(mode.position) - np.mean(heights, axis=1)
    return float(np.median(falls - 0.5 * np.sum(normal**2, axis=1)))
