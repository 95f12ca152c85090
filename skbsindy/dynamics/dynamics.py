"""The compiled form of a library."""

from functools import cached_property, lru_cache

import sympy

from skbsindy.dynamics.codegen import generate, nonzero_slopes
from skbsindy.dynamics.fields import Field, moment_field, state_field
from skbsindy.libraries.terms import Terms


class Dynamics:
    """The vector fields of dx/dt = Ξ θ(x, u) for one θ and any Ξ."""

    def __init__(self, expressions: tuple[sympy.Expr, ...], n_states: int, n_inputs: int) -> None:
        self.n_states, self.n_inputs = n_states, n_inputs
        self._expressions = expressions
        self.state_field = state_field(generate(expressions, n_states), n_states, n_inputs)

    @cached_property
    def moment_field(self) -> Field:
        """That of the mean of the state and its covariance, under process noise."""
        slopes, terms, states = nonzero_slopes(self._expressions, self.n_states)
        code = generate(slopes, self.n_states)
        return moment_field(self.state_field, code, terms, states, self.n_inputs)


def compile_dynamics(terms: Terms, n_states: int) -> Dynamics:
    """The dynamics of these terms, shared by all models that differ only in their names."""
    return _shared_dynamics(terms.expressions, n_states, terms.n_variables - n_states)


# Unbounded, since running kernels hold the addresses of the machine code.
_shared_dynamics = lru_cache(maxsize=None)(Dynamics)
