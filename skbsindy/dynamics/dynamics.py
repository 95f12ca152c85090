"""The compiled form of a model's terms."""

from functools import cache, cached_property

import numpy as np
import sympy

from skbsindy.compilation import Kernel
from skbsindy.dynamics.diffusion import projection_kernel
from skbsindy.dynamics.fields import Field, FieldTerms, moment_field, state_field
from skbsindy.libraries import Counts


class Dynamics:
    """The vector fields of dx/dt = Ξ θ(x, u, p, t) for one θ, and any Ξ and p.

    The first `n_unused` terms are in no equation. `conserved` holds the weights of each sum of
    states that process noise has to leave as it is.
    """

    def __init__(
        self,
        expressions: tuple[sympy.Expr, ...],
        counts: Counts,
        n_unused: int,
        conserved: tuple[tuple[float, ...], ...],
    ) -> None:
        self.n_unused, self._terms = n_unused, FieldTerms(expressions, counts, n_unused)
        self._conserved = np.array(conserved, float).reshape(-1, counts.n_states)
        self.state_field = state_field(self._terms)

    @cached_property
    def moment_field(self) -> Field:
        """That of the mean of the state and its covariance, under process noise."""
        return moment_field(self._terms, self._conserved)

    @cached_property
    def noise_projection(self) -> Kernel | None:
        """For `project_noise`, if any sums are conserved."""
        return projection_kernel(self._conserved) if len(self._conserved) else None


# Shared by all models that differ only in their names. The cache is unbounded, since running
# kernels hold the addresses of the machine code.
compile_dynamics = cache(Dynamics)
