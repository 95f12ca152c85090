"""A likelihood times the priors on its nuisance parameters, as a function of one free vector."""

import math
from typing import NamedTuple, Self

import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.compilation import Indices, Matrix, Vector, indirect, kernel
from skbsindy.likelihoods.curvature import Curvature
from skbsindy.likelihoods.likelihood import DEFAULT_TOLERANCE, Likelihood
from skbsindy.likelihoods.nuisance import Nuisance, constrain, log_prior
from skbsindy.likelihoods.workspace import Workspace
from skbsindy.problem import Problem

_DIFFERENCE_STEP = 0.02
# A noise level that the data cannot tell from 0 has this curvature at its mode, and no Fisher
# information to show for it.
_VANISHING_SCALE_PRECISION = 2.0


class Target(NamedTuple):
    """A density, as compiled code sees it."""

    work: Workspace
    likelihood: int
    slots: Indices  # where each coordinate goes in `work.parameters`
    scales: Vector
    laws: Matrix


@indirect
def _likelihood_at(address: int, work: Workspace, with_gradient: bool) -> float:
    raise NotImplementedError


@indirect
def log_density_at(address: int, target: Target, position: Vector, gradient: Vector) -> float:
    """Call `log_density` from another kernel."""
    raise NotImplementedError


@kernel
def log_density(target: Target, position: Vector, gradient: Vector) -> float:
    """The log density or -inf, and its gradient unless `gradient` is empty."""
    work, slots, n_beta = target.work, target.slots, len(target.scales)
    for index in range(n_beta):
        work.parameters[slots[index]] = target.scales[index] * position[index]
    for index in range(n_beta, len(slots)):
        work.parameters[slots[index]] = constrain(target.laws[index - n_beta], position[index])[0]
    total = _likelihood_at(target.likelihood, work, len(gradient) > 0)
    for index in range(n_beta, len(slots)):
        log_value, derivative, slope = log_prior(target.laws[index - n_beta], position[index])
        total += log_value
        if len(gradient):
            gradient[index] = derivative + slope * work.gradient[slots[index]]
    for index in range(min(n_beta, len(gradient))):
        gradient[index] = target.scales[index] * work.gradient[slots[index]]
    return total if abs(total) < math.inf else -math.inf


class Density:
    """Everything in the posterior but the prior on β.

    A *position* is β, followed by the free coordinates of σ, and then those of q (the filter)
    or of each trajectory's x0 (shooting). One thread may use a density at a time: see `copy`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        filtered: bool,
        tolerance: float = DEFAULT_TOLERANCE,
        budget: int | None = None,
    ) -> None:
        self.problem, self.filtered = problem, filtered
        self.likelihood = Likelihood(problem, filtered=filtered, tolerance=tolerance, budget=budget)
        work, coefficients = self.likelihood.work, problem.coefficients
        _, noise_slots, sigma_slots, start_slots = self.likelihood.split(
            np.arange(len(work.parameters), dtype=float)
        )
        others = problem.process_noise_priors if filtered else sum(problem.x0_priors, ())
        self.n_beta = coefficients.n_free
        self.n_noise = problem.n_states * (2 if filtered else 1)
        priors = problem.noise_priors + others
        self.nuisance = Nuisance(
            priors, [index < self.n_noise or problem.lognormal for index in range(len(priors))]
        )
        slots = [coefficients.slots, sigma_slots, noise_slots if filtered else start_slots.ravel()]
        self.target = Target(
            work=work,
            likelihood=self.likelihood.kernel.address,
            slots=np.concatenate(slots).astype(np.int64),
            scales=np.array(coefficients.scales),
            laws=self.nuisance.laws,
        )

    def copy(self, budget: int | None = None) -> Self:
        """The same density in memory of its own, perhaps with another budget of solver steps."""
        tolerance, budget = self.likelihood.tolerance, budget or self.target.work.solver.budget
        return type(self)(self.problem, filtered=self.filtered, tolerance=tolerance, budget=budget)

    def __call__(self, position: Floats) -> float:
        """The log density, or -inf where the equations have no solution."""
        return self._evaluate(position, np.empty(0))

    def with_gradient(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        gradient = np.empty(len(position))
        return self._evaluate(position, gradient), gradient

    def position(self, beta: Floats, sigma: Floats, rest: Floats) -> Floats:
        """Assemble positions from β, σ, and q or the flattened x0, along their last axes."""
        free = self.nuisance.free(np.concatenate([sigma, rest], axis=-1))
        return np.concatenate([beta, free], axis=-1)

    def parts(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        """The inverse of `position`."""
        values, n_states = self.nuisance.values(position[..., self.n_beta :]), self.problem.n_states
        return position[..., : self.n_beta], values[..., :n_states], values[..., n_states:]

    def curvature(self, position: Floats, columns: Ints | None = None) -> Curvature | None:
        """The Fisher information on these elements of β, or None where it cannot be had."""
        columns = np.arange(self.n_beta) if columns is None else columns
        likelihood, coefficients = self.likelihood, self.problem.coefficients
        if self(position) == -np.inf:
            return None
        design = likelihood.design(coefficients.slots[columns])
        if design is None:
            return None
        with np.errstate(all="ignore"):
            design /= np.sqrt(likelihood.work.variances)[..., None]
            flat = design.reshape(likelihood.measured.size, -1)
            noise_design, noise_block = self._noise_information(position)
            cross: list[Floats] = [noise_design @ flat]
            blocks = [noise_block[None]]
            if not self.filtered:
                start_cross, start_blocks = self._start_information(position, design)
                cross.append(start_cross)
                blocks.append(start_blocks)
            scales, n_columns = coefficients.scales[columns], len(columns)
            parts = (
                (flat.T @ flat)[:n_columns, :n_columns] * np.outer(scales, scales),
                np.vstack(cross)[:, :n_columns] * scales,
                np.concatenate(blocks) + self._prior_blocks(),
            )
        return Curvature(*parts) if all(np.isfinite(part).all() for part in parts) else None

    def _evaluate(self, position: Floats, gradient: Floats) -> float:
        position = np.ascontiguousarray(position, float)
        if position.shape != self.target.slots.shape:
            raise ValueError(
                f"A position has shape {self.target.slots.shape}, not {position.shape}."
            )
        return log_density.unchecked(self.target, position, gradient)

    def _noise_information(self, position: Floats) -> tuple[Floats, Floats]:
        """The standardised predictions' derivatives by σ and q, and the information on those."""
        work, measured = self.likelihood.work, self.likelihood.measured
        residuals, variances = work.residuals.copy(), work.variances.copy()
        by_mean, by_variance = np.zeros((2, self.n_noise, *measured.shape))
        for index in range(self.n_noise):
            nudged = position.copy()
            nudged[self.n_beta + index] += _DIFFERENCE_STEP
            if self(nudged) > -np.inf:
                np.subtract(residuals, work.residuals, out=by_mean[index], where=measured)
                np.log(work.variances / variances, out=by_variance[index], where=measured)
        by_mean = (by_mean / np.sqrt(variances)).reshape(self.n_noise, -1) / _DIFFERENCE_STEP
        by_variance = by_variance.reshape(self.n_noise, -1) / _DIFFERENCE_STEP
        return by_mean, by_mean @ by_mean.T + 0.5 * by_variance @ by_variance.T

    def _start_information(self, position: Floats, design: Floats) -> tuple[Floats, Floats]:
        n_states, free = self.problem.n_states, position[self.n_beta :]
        step = 1e-4 / np.sqrt(self.nuisance.prior_precision)
        ends = self.nuisance.values(np.array([free - step, free + step]))[:, n_states:]
        change = np.diff(np.log(ends) if self.problem.lognormal else ends, axis=0)
        slopes = (change / (2 * step[n_states:])).reshape(-1, n_states)
        own_rows = np.split(design, self.target.work.schedule.first_row[1:-1])
        flats = [rows.reshape(-1, design.shape[-1]) for rows in own_rows]
        cross = np.array([flat[:, -n_states:].T @ flat for flat in flats]) * slopes[:, :, None]
        return np.vstack(list(cross)), cross[:, :, -n_states:] * slopes[:, None, :]

    def _prior_blocks(self) -> Floats:
        precision = self.nuisance.prior_precision.copy()
        noise = precision[: self.n_noise]
        np.maximum(noise, _VANISHING_SCALE_PRECISION, out=noise)
        return precision.reshape(-1, self.n_noise, 1) * np.eye(self.n_noise)
