"""A map that takes the Gaussian at a mode nearer to the posterior, where noise levels are unsure.

More noise leaves β more room. So the levels' mass lies above their peak, and β's width depends on
them: most of all under chaos, where a slight process noise decides how long the records remember.

The map first shifts the levels to the peak of their marginal posterior. Its gradient is the mean of
the joint one over β and the starts (Fisher's identity). For the levels that are loosely known, it
then takes β's mean m and covariance L Lᵀ to be linear in their variances, as those of a linear
estimator are, and maps

    β ↦ m + L L₀⁻¹ (β − m₀),

where m₀ and L₀ are those at the mode.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import (
    gammainc,
    gammaincc,
    gammainccinv,
    gammaincinv,
    gammaln,
    ndtr,
    ndtri,
    xlogy,
)

from skbsindy._budget import Budget
from skbsindy._typing import Floats, Ints
from skbsindy.priors.base import log_normal
from skbsindy.search import Landscape, Mode
from skbsindy.search.quadratic import Candidate, Quadratic

# The power of a level that is gamma: 2 would give the half-normal, but too thin a tail above.
_POWER = 1.75
_MOST_STEPS, _N_PROBES = 10, 24
_SETTLED_STEP = 0.1  # in widths
# Above this width of its logarithm, a level is loosely known. Its slopes are over a step as long.
_LOOSE_WIDTH = 0.15
# Of the covariance at the mode: a floor for rounding, and for terms that the line takes below 0.
_LEAST_VARIANCE = 0.05


def model_at(landscape: Landscape, mode: Mode, origin: Floats | None = None) -> Quadratic | None:
    """A quadratic model in which loosely known noise levels do not follow β. The map ties them."""
    return landscape.quadratic(mode, origin, held=_loose_levels(landscape, mode))


def _loose_levels(landscape: Landscape, mode: Mode) -> Ints:
    widths = mode.curvature.nuisance_roots.diagonal()[: landscape.density.n_noise]
    return np.flatnonzero(widths > _LOOSE_WIDTH)


def skewed(offsets: Floats, widths: Floats) -> Floats:
    """Take normal offsets of log noise levels, by their quantiles, to a generalised gamma.

    That has the same curvature at its peak, and the long tail towards 0 of a level that may vanish.
    """
    shapes, tails = (_POWER * widths) ** -2, ndtr(-np.abs(offsets / widths))
    gammas = np.where(offsets < 0, gammaincinv(shapes, tails), gammainccinv(shapes, tails))
    return np.log(gammas / shapes) / _POWER


def unskewed(offsets: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """The inverse of `skewed`, and the logs of its slopes."""
    shapes = (_POWER * widths) ** -2
    gammas = shapes * np.exp(np.minimum(_POWER * offsets, 100))
    below, above = gammainc(shapes, gammas), gammaincc(shapes, gammas)
    normal = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above) + 1e-300)
    log_densities = xlogy(shapes, gammas) - gammas - gammaln(shapes)
    return normal * widths, log_densities - log_normal(normal, 1.0) + np.log(_POWER * widths)


class _Line(NamedTuple):
    """On one support: L₀, and in its units m − m₀ and L Lᵀ at the centre and then their slopes."""

    root: Floats
    means: Floats
    covariances: Floats


class NoiseTransport:
    """The map for a landscape. It is measured at the best mode, and is the identity out of work."""

    def __init__(self, landscape: Landscape, budget: Budget) -> None:
        mode, self._levels = landscape.modes[0], landscape.density.layout.noise_levels
        self._n_noise, self._centre = landscape.density.n_noise, mode.position
        self._loose, self._models = np.empty(0, np.int64), list[Quadratic]()
        if not budget.is_spent and (first := model_at(landscape, mode)):
            last = _at_marginal_peak(landscape, first, budget)
            self._centre, self._models = last.origin, [first, last]
        self._shift = (self._centre - mode.position)[self._levels]
        for index in self._levels.start + _loose_levels(landscape, mode):
            origin = self._centre.copy()
            origin[index] += _LOOSE_WIDTH
            if (
                self._models
                and not budget.is_spent
                and (model := model_at(landscape, mode, origin))
            ):
                self._loose, self._models = np.append(self._loose, index), [*self._models, model]
        self._line: Callable[[bytes], _Line | None] = cache(self._measure_line)

    def forward(self, candidate: Candidate, positions: Floats) -> Floats:
        """Map positions on a candidate's support."""
        moved = positions.copy()
        moved[:, self._levels] += self._shift
        if line := self._line(candidate.support.tobytes()):
            means, roots = self._given_noise(line, moved)
            whitened = self._whitened(line, candidate, moved)
            self._place(line, candidate, means + (roots @ whitened[..., None])[..., 0], moved)
        return moved

    def inverse(self, candidate: Candidate, positions: Floats) -> tuple[Floats, Floats]:
        """Undo that, and give the log of the factor by which it has stretched each volume."""
        moved, log_stretches = positions.copy(), np.zeros(len(positions))
        if line := self._line(candidate.support.tobytes()):
            means, roots = self._given_noise(line, moved)
            offsets = self._whitened(line, candidate, moved) - means
            self._place(line, candidate, np.linalg.solve(roots, offsets[..., None])[..., 0], moved)
            log_stretches = np.linalg.slogdet(roots)[1]
        moved[:, self._levels] -= self._shift
        return moved, log_stretches

    def _measure_line(self, key: bytes) -> _Line | None:
        support = np.frombuffer(key, bool)
        if not (len(self._loose) and support.any()):
            return None
        solved = [each for model in self._models if (each := model.solve(support))]
        if len(solved) < len(self._models):
            return None
        (first, root), *others = solved
        means = np.linalg.solve(
            root, np.transpose([(e.beta - first.beta)[support] for e, _ in others])
        )
        roots = np.linalg.solve(root, np.array([each for _, each in others]))
        line = _Line(root, means.T, roots @ roots.mT)
        for part in line[1:]:
            part[1:] = (part[1:] - part[0]) / np.expm1(2 * _LOOSE_WIDTH)
        return line

    def _given_noise(self, line: _Line, positions: Floats) -> tuple[Floats, Floats]:
        growths = np.expm1(2 * np.minimum((positions - self._centre)[:, self._loose], 10))
        weights = np.column_stack([np.ones(len(positions)), np.nan_to_num(growths)])
        variances, axes = np.linalg.eigh(np.tensordot(weights, line.covariances, 1))
        widths = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        return weights @ line.means, (axes * widths[:, None]) @ axes.mT

    @staticmethod
    def _whitened(line: _Line, candidate: Candidate, positions: Floats) -> Floats:
        offsets = positions[:, : len(candidate.beta)] - candidate.beta
        return np.linalg.solve(line.root, offsets[:, candidate.support].T).T

    def _place(
        self, line: _Line, candidate: Candidate, whitened: Floats, positions: Floats
    ) -> None:
        """Set β, and let the starts follow it."""
        columns = np.flatnonzero(candidate.support)
        changes = candidate.beta[columns] + whitened @ line.root.T - positions[:, columns]
        positions[:, columns] += changes
        shear = candidate.model.curvature.shear[self._n_noise :, columns]
        positions[:, self._levels.stop :] += changes @ shear.T


def _at_marginal_peak(landscape: Landscape, model: Quadratic, budget: Budget) -> Quadratic:
    """By scoring steps along the variances. Fixed probes keep it independent of the seed."""
    density, mode, rng = landscape.density, model.mode, np.random.default_rng(0)
    levels, n_beta, n_noise = density.layout.noise_levels, density.n_beta, density.n_noise
    for _ in range(_MOST_STEPS):
        if budget.is_spent or not (candidate := model.candidate(mode.support)):
            break
        centre, roots = model.position(candidate.beta), model.curvature.nuisance_roots
        beta = np.tile(candidate.beta, (_N_PROBES, 1))
        beta[:, mode.support] += rng.standard_normal(beta[:, mode.support].shape) @ candidate.root.T
        probes = model.position(beta)
        probes[:, n_beta:] += (roots @ rng.standard_normal(probes[:, n_beta:].T.shape)).T
        probes[:, levels] = centre[levels] = model.origin[levels]
        heights, gradients = zip(
            *map(density.with_gradient, [*probes, *(2 * centre - probes)]), strict=True
        )
        steps = model.curvature.solve_nuisance(np.mean(gradients, axis=0)[n_beta:])[:n_noise]
        if not np.isfinite([*heights, *steps]).all():
            break
        centre[levels] += 0.5 * np.log(np.clip(1 + 2 * steps, 0.1, 10))
        model = model_at(landscape, mode, centre) or model
        if np.all(np.abs(steps) < _SETTLED_STEP * roots.diagonal()[:n_noise]):
            break
    return model
