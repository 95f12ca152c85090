"""Priors on the coefficients. Each is a normal distribution with a prior on its variance."""

from skbsindy.priors.base import Mixture, Prior
from skbsindy.priors.dense import Laplace, Normal
from skbsindy.priors.horseshoe import Horseshoe, RegularizedHorseshoe
from skbsindy.priors.spike_and_slab import SpikeAndSlab
from skbsindy.priors.supports import SupportPrior

__all__ = [
    "Horseshoe",
    "Laplace",
    "Mixture",
    "Normal",
    "Prior",
    "RegularizedHorseshoe",
    "SpikeAndSlab",
    "SupportPrior",
]
