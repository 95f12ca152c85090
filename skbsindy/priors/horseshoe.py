"""The horseshoe and the regularized horseshoe.

With the width w = τλ of a coefficient, its variance is given by 1/v = 1/w² + 1/c². The plain
horseshoe is the case c = ∞.
"""

import math

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.compilation import Vector, kernel, subroutine
from skbsindy.priors.base import Mixture, Prior, Scale, without_spike

_METROPOLIS_ROUNDS = 4


class RegularizedHorseshoe(Prior):
    """A continuous prior with a sharp peak at zero and a Student-t slab.

    Parameters
    ----------
    tau0 : float, default=0.1
        The scale of the half-Cauchy prior on the global shrinkage τ. Smaller is sparser.
    nu : float, default=4
        The degrees of freedom of the slab.
    s : float, default=2
        The scale of the slab.
    scale : float, array-like or dict, default=1.0
        The paper's α. See `SpikeAndSlab` for the forms it takes.
    """

    hyperparameter_names = ("tau", "c")

    def __init__(self, tau0: float = 0.1, nu: float = 4, s: float = 2, scale: Scale = 1.0) -> None:
        self.tau0 = tau0
        self.nu = nu
        self.s = s
        self.scale = scale

    def check(self) -> None:
        """Raise a ValueError that names the first parameter out of its range."""
        self._check_positive("tau0", "nu", "s")

    def start(self, support: Bools, complexities: Floats) -> Mixture:
        """A state with `support` near the slab's width and the rest strongly shrunk."""
        return _start(support, self.tau0, self.nu, self.s)

    def sample_variances(
        self, n_draws: int, complexities: Floats, rng: np.random.Generator
    ) -> Floats:
        """Independent draws of v from the prior, of shape (n_draws, n_coefficients)."""
        widths = _sample_widths(self.tau0, n_draws, len(complexities), rng)
        slab_precision = rng.chisquare(self.nu, (n_draws, 1)) / (self.nu * self.s**2)
        return 1 / (1 / widths**2 + slab_precision)


class Horseshoe(Prior):
    """A continuous prior with a sharp peak at zero and Cauchy tails.

    Parameters
    ----------
    tau0 : float, default=0.1
        The scale of the half-Cauchy prior on the global shrinkage τ. Smaller is sparser.
    scale : float, array-like or dict, default=1.0
        The paper's α. See `SpikeAndSlab` for the forms it takes.
    """

    hyperparameter_names = ("tau",)

    def __init__(self, tau0: float = 0.1, scale: Scale = 1.0) -> None:
        self.tau0 = tau0
        self.scale = scale

    def check(self) -> None:
        """Raise a ValueError that names the first parameter out of its range."""
        self._check_positive("tau0")

    def start(self, support: Bools, complexities: Floats) -> Mixture:
        """A state with `support` at unit width and the rest strongly shrunk."""
        return _start(support, self.tau0, nu=0.0, slab_scale=np.inf)

    def sample_variances(
        self, n_draws: int, complexities: Floats, rng: np.random.Generator
    ) -> Floats:
        """Independent draws of v from the prior, of shape (n_draws, n_coefficients)."""
        return _sample_widths(self.tau0, n_draws, len(complexities), rng) ** 2


def _sample_widths(
    tau0: float, n_draws: int, n_coefficients: int, rng: np.random.Generator
) -> Floats:
    tau = tau0 * rng.standard_cauchy((n_draws, 1))
    return np.abs(tau * rng.standard_cauchy((n_draws, n_coefficients)))


def _start(support: Bools, tau0: float, nu: float, slab_scale: float) -> Mixture:
    tau = min(tau0, 0.01)
    return without_spike(
        variances=1 / (np.where(support, 1.0, tau**-2.0) + slab_scale**-2.0),
        hyperparameters=np.array([tau, slab_scale], dtype=float),
        settings=np.array([tau0, nu, slab_scale], dtype=float),
        propose=_propose.address,
        refresh=_refresh.address,
    )


@kernel
def _propose(mixture: Mixture, index: int, rng: np.random.Generator) -> tuple[float, float]:
    tau, slab_width = mixture.hyperparameters
    width = tau * math.tan(0.5 * math.pi * (1 - rng.random()))
    return 1 / (1 / width**2 + 1 / slab_width**2), 0.0


@subroutine
def _log_normal(beta: float, width: float, slab_width: float) -> float:
    precision = 1 / width**2 + 1 / slab_width**2
    return 0.5 * (math.log(precision) - precision * beta**2)


@subroutine
def _log_half_cauchy(value: float, scale: float) -> float:
    """The density of log(value)."""
    return -math.log(value / scale + scale / value)


@subroutine
def _log_slab_prior(slab_width: float, nu: float, slab_scale: float) -> float:
    """The density of log(c), where c² is inverse gamma."""
    return -nu * (math.log(slab_width) + 0.5 * (slab_scale / slab_width) ** 2)


@subroutine
def _random_factor(spread: float, rng: np.random.Generator) -> float:
    return math.exp(spread * (2 * rng.random() - 1))


@subroutine
def _update_widths(
    widths: Vector, beta: Vector, tau: float, slab_width: float, rng: np.random.Generator
) -> None:
    for index in range(len(widths)):
        old, new = widths[index], widths[index] * _random_factor(2.5, rng)
        gain = _log_normal(beta[index], new, slab_width) + _log_half_cauchy(new, tau)
        gain -= _log_normal(beta[index], old, slab_width) + _log_half_cauchy(old, tau)
        if math.log(rng.random()) < gain:
            widths[index] = new


@subroutine
def _update_tau(
    widths: Vector, beta: Vector, tau: float, slab_width: float, tau0: float,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """Move τ once with the widths held still, and once with λ held still."""
    spread = 4 / math.sqrt(1 + len(widths))
    new = tau * _random_factor(spread, rng)
    gain = _log_half_cauchy(new, tau0) - _log_half_cauchy(tau, tau0)
    for width in widths:
        gain += _log_half_cauchy(width, new) - _log_half_cauchy(width, tau)
    if math.log(rng.random()) < gain:
        tau = new

    factor = _random_factor(0.5 * spread, rng)
    gain = _log_half_cauchy(tau * factor, tau0) - _log_half_cauchy(tau, tau0)
    for index in range(len(widths)):
        gain += _log_normal(beta[index], widths[index] * factor, slab_width)
        gain -= _log_normal(beta[index], widths[index], slab_width)
    if math.log(rng.random()) < gain:
        tau *= factor
        for index in range(len(widths)):
            widths[index] *= factor
    return tau


@subroutine
def _update_slab_width(
    widths: Vector, beta: Vector, slab_width: float, nu: float, slab_scale: float,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    new = slab_width * _random_factor(2 / math.sqrt(1 + nu), rng)
    gain = _log_slab_prior(new, nu, slab_scale) - _log_slab_prior(slab_width, nu, slab_scale)
    for index in range(len(widths)):
        gain += _log_normal(beta[index], widths[index], new)
        gain -= _log_normal(beta[index], widths[index], slab_width)
    return new if math.log(rng.random()) < gain else slab_width


@kernel
def _refresh(mixture: Mixture, beta: Vector, rng: np.random.Generator) -> None:
    tau0, nu, slab_scale = mixture.settings
    tau, slab_width = mixture.hyperparameters
    widths = mixture.variances  # converted in place, and back at the end
    for index in range(len(widths)):
        precision = 1 / mixture.variances[index]
        widths[index] = 1 / math.sqrt(max(precision - 1 / slab_width**2, 1e-15 * precision))
    for _ in range(_METROPOLIS_ROUNDS):
        _update_widths(widths, beta, tau, slab_width, rng)
        tau = _update_tau(widths, beta, tau, slab_width, tau0, rng)
        if nu > 0:
            slab_width = _update_slab_width(widths, beta, slab_width, nu, slab_scale, rng)
    for index in range(len(widths)):
        mixture.variances[index] = 1 / (1 / widths[index] ** 2 + 1 / slab_width**2)
    mixture.hyperparameters[0] = tau
    mixture.hyperparameters[1] = slab_width
