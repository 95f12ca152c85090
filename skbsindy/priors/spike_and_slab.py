"""The spike and slab."""

import math
from numbers import Real

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.compilation import Vector, kernel
from skbsindy.priors.base import Mixture, Prior, Scale, SupportPrior
from skbsindy.priors.dense import LAPLACE_VARIANCE, draw_laplace_variance


class SpikeAndSlab(Prior):
    """Each coefficient is either absent (the spike) or drawn from a wide slab.

    Parameters
    ----------
    inclusion : "auto" or float, default="auto"
        The prior probability π that a term is present. With "auto", π is inferred under a beta
        prior, which makes the number of terms beta-binomial and guards against large libraries.
    scale : float, array-like or dict, default=1.0
        The scale of the slab, the paper's α: a number, an array that broadcasts to
        (n_states, n_terms), ``{term: number}`` or ``{state: {term: number}}``.
    slab : {"normal", "laplace"}, default="normal"
        The shape of the slab.
    spike_scale : float, default=0.0
        The standard deviation of an absent coefficient, as a share of `scale`. Above 0 this is
        the paper's relaxed spike and slab.
    """

    hyperparameter_names = ("inclusion_rate",)

    def __init__(
        self,
        inclusion: float | str = "auto",
        scale: Scale = 1.0,
        slab: str = "normal",
        spike_scale: float = 0.0,
    ) -> None:
        self.inclusion = inclusion
        self.scale = scale
        self.slab = slab
        self.spike_scale = spike_scale

    def check(self) -> None:
        """Raise a ValueError that names the first parameter out of its range."""
        inclusion, spike_scale = self.inclusion, self.spike_scale
        if inclusion != "auto" and not (isinstance(inclusion, Real) and 0 < float(inclusion) < 1):
            raise ValueError(
                f'inclusion must be "auto" or lie strictly between 0 and 1, not {inclusion!r}. '
                "To include every term, use the Normal or Laplace prior."
            )
        if self.slab not in ("normal", "laplace"):
            raise ValueError(f'slab must be "normal" or "laplace", not {self.slab!r}.')
        if not (isinstance(spike_scale, Real) and 0 <= spike_scale < 1):
            raise ValueError(
                "spike_scale is a share of the slab's scale: it must be at least 0 and below 1, "
                f"not {spike_scale!r}."
            )

    def support_prior(self) -> SupportPrior:
        """The same prior, with a normal slab of the same variance and an exact spike."""
        return SupportPrior(
            slab_variance=LAPLACE_VARIANCE if self.slab == "laplace" else 1.0,
            inclusion=None if self.inclusion == "auto" else float(self.inclusion),
        )

    def spike_variance(self) -> float:
        """The variance that marks an excluded coefficient."""
        return float(self.spike_scale) ** 2

    def start(self, support: Bools) -> Mixture:
        """A state with `support` in the slab and the rest in the spike."""
        prior = self.support_prior()
        shapes = prior.beta_shapes(len(support)) if prior.inclusion is None else (0.0, 0.0)
        inclusion = prior.inclusion or (support.sum() + 1) / (len(support) + 2)
        return Mixture(
            variances=np.where(support, prior.slab_variance, self.spike_variance()),
            hyperparameters=np.array([inclusion]),
            settings=np.array([self.spike_variance(), self.slab == "laplace", *shapes]),
            propose=_flip.address,
            refresh=_refresh.address,
        )

    def sample_variances(
        self, n_draws: int, n_coefficients: int, rng: np.random.Generator
    ) -> Floats:
        """Independent draws of v from the prior, of shape (n_draws, n_coefficients)."""
        prior, shape = self.support_prior(), (n_draws, n_coefficients)
        inclusion = prior.inclusion or rng.beta(*prior.beta_shapes(n_coefficients), (n_draws, 1))
        slab = rng.exponential(LAPLACE_VARIANCE, shape) if self.slab == "laplace" else 1.0
        return np.where(rng.random(shape) < inclusion, slab, self.spike_variance())


@kernel
def _flip(mixture: Mixture, index: int, rng: np.random.Generator) -> tuple[float, float]:
    spike, laplace_slab = mixture.settings[0], mixture.settings[1]
    inclusion = mixture.hyperparameters[0]
    log_odds = math.log(inclusion / (1 - inclusion))
    if mixture.variances[index] != spike:
        return spike, -log_odds
    return -LAPLACE_VARIANCE * math.log(1 - rng.random()) if laplace_slab else 1.0, log_odds


@kernel
def _refresh(mixture: Mixture, beta: Vector, rng: np.random.Generator) -> None:
    spike, laplace_slab, first_shape, second_shape = mixture.settings
    variances = mixture.variances
    included = 0
    for index in range(len(variances)):
        if variances[index] != spike:
            included += 1
            if laplace_slab:
                variances[index] = draw_laplace_variance(beta[index], rng)
    if first_shape > 0:
        present = rng.standard_gamma(first_shape + included)
        absent = rng.standard_gamma(second_shape + len(variances) - included)
        mixture.hyperparameters[0] = present / (present + absent)
