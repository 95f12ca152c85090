"""The compiled form of a model's terms."""

from functools import cache, cached_property

import numpy as np
import sympy

from skbsindy.dynamics.codegen import generate, nonzero_slopes
from skbsindy.dynamics.fields import Field, TermSlopes, moment_field, state_field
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
        self._used, self._counts, self.n_unused = expressions[n_unused:], counts, n_unused
        self._conserved = np.array(conserved, float).reshape(-1, counts.n_states)
        self.state_field = state_field(generate(self._used, counts), counts, n_unused)

    @cached_property
    def moment_field(self) -> Field:
        """That of the mean of the state and its covariance, under process noise."""
        n_states = self._counts.n_states
        slopes, terms, states = nonzero_slopes(self._used, range(n_states))
        order = np.argsort(states, kind="stable")
        jacobian = TermSlopes(
            generate([slopes[entry] for entry in order], self._counts),
            terms[order] + self.n_unused,
            np.searchsorted(states[order], np.arange(n_states + 1)),
        )
        return moment_field(self.state_field, jacobian, self._counts, self._conserved)


# Shared by all models that differ only in their names. The cache is unbounded, since running
# kernels hold the addresses of the machine code.
compile_dynamics = cache(Dynamics)
