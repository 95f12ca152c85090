"""What every prior provides.

A coefficient is ξ = scale · β with β | v ~ N(0, v). The samplers see only β and v, and leave
the law of v to two small kernels of the prior's.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln
from sklearn.base import BaseEstimator

from skbsindy._typing import Bools, Floats
from skbsindy.compilation import Vector, indirect
from skbsindy.priors.scales import scale_matrix

Scale = ArrayLike | Mapping[str, Any]


class Mixture(NamedTuple):
    """One chain's state of a prior, over the coefficients that it governs."""

    variances: Vector
    hyperparameters: Vector
    settings: Vector
    propose: int  # address for `propose_variance`
    refresh: int  # address for `refresh_mixture`


@indirect
def propose_variance(
    address: int, mixture: Mixture, index: int, rng: np.random.Generator
) -> tuple[float, float]:
    """A new variance for one coefficient, and the log of the prior and proposal ratio."""
    raise NotImplementedError


@indirect
def refresh_mixture(address: int, mixture: Mixture, beta: Vector, rng: np.random.Generator) -> None:
    """Update the variances and hyperparameters given β. A variance of 0 stays 0."""
    raise NotImplementedError


@dataclass(frozen=True)
class SupportPrior:
    """A spike and a normal slab, in which supports can be ranked in closed form."""

    slab_variance: float = 1.0
    inclusion: float | None = None  # None: beta-binomial

    @staticmethod
    def beta_shapes(n_coefficients: int) -> tuple[float, float]:
        """The beta prior on the share of coefficients that are not zero."""
        return 1.0, max(1.0, float(n_coefficients))

    def log_probabilities(self, n_coefficients: int) -> Floats:
        """The log prior probability of one support of each size from 0 to `n_coefficients`."""
        included = np.arange(n_coefficients + 1.0)
        excluded = n_coefficients - included
        if self.inclusion is None:
            first, second = self.beta_shapes(n_coefficients)
            return betaln(first + included, second + excluded) - betaln(first, second)
        return included * np.log(self.inclusion) + excluded * np.log1p(-self.inclusion)


class Prior(BaseEstimator, ABC):
    """Base class of the priors, with scikit-learn's handling of parameters."""

    scale: Scale
    hyperparameter_names: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def start(self, support: Bools) -> Mixture:
        """A state of the prior in which the coefficients in `support` are free to be large."""

    @abstractmethod
    def sample_variances(
        self, n_draws: int, n_coefficients: int, rng: np.random.Generator
    ) -> Floats:
        """Independent draws of v from the prior, of shape (n_draws, n_coefficients)."""

    def check(self) -> None:
        """Raise a ValueError that names the first parameter out of its range."""

    def support_prior(self) -> SupportPrior:
        """The stand-in under which the search ranks supports."""
        return SupportPrior()

    def spike_variance(self) -> float | None:
        """The variance that marks an excluded coefficient, or None for a continuous prior."""
        return None

    def scales(self, state_names: Sequence[str], term_names: Sequence[str]) -> Floats:
        """The paper's α, as an array of shape (n_states, n_terms)."""
        return scale_matrix(self.scale, state_names, term_names)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and point to the right prior when one belongs to another."""
        own = self.get_params()
        for name in params.keys() - own.keys():
            cure = (
                " It belongs to the horseshoes: pass prior=RegularizedHorseshoe() as well."
                if name in ("tau0", "nu", "s")
                else ""
            )
            raise ValueError(
                f"{type(self).__name__} has no parameter {name!r}, only {sorted(own)}.{cure}"
            )
        return super().set_params(**params)

    def _check_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < np.inf):
                raise ValueError(
                    f"{name} of {type(self).__name__} must be a positive number, not {value!r}."
                )
