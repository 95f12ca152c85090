"""From the argument `backend` to a posterior."""

from typing import Any

from skbsindy._blas import one_blas_thread
from skbsindy.backends.laplace import MIN_EFFICIENCY, Approximation, LaplaceBackend
from skbsindy.backends.native import NativeBackend
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.pymc import PyMCBackend
from skbsindy.likelihoods.cost import nominal_gradient_seconds
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem

_NAMED: dict[str, type[Backend]] = {
    "native": NativeBackend,
    "pymc": PyMCBackend,
    "laplace": LaplaceBackend,
}
# The native sampler needs some 40,000 gradients, so this is about 6 seconds of one core.
_SLOW_GRADIENT_SECONDS = 1.5e-4


def read_backend(backend: Any) -> Backend | None:
    """The backend that the argument names, or None for "auto"."""
    if isinstance(backend, Backend):
        return backend
    if isinstance(backend, str) and backend in ("auto", *_NAMED):
        return None if backend == "auto" else _NAMED[backend]()
    raise ValueError(
        f"backend must be one of {['auto', *_NAMED]} or an instance of a subclass of "
        f"skbsindy.backends.Backend, not {backend!r}."
    )


def infer(problem: Problem, backend: Backend | None, sampling: Sampling) -> tuple[Posterior, str]:
    """The posterior, and the name of the backend that gave it."""
    if backend is not None and (lacking := backend.lacks(problem)):
        raise ValueError(
            f'The {backend.name} backend cannot handle {lacking}. Use backend="native".'
        )
    # The matrices are small, and BLAS threads would make the rounding depend on their number.
    with one_blas_thread():
        chosen = backend or NativeBackend()
        landscape = chosen.search(problem)
        if backend is None and not LaplaceBackend().lacks(problem):
            seconds = nominal_gradient_seconds(landscape.density, landscape.modes[0].position)
            if seconds > _SLOW_GRADIENT_SECONDS:
                approximation = Approximation(landscape, sampling)
                if approximation.efficiency >= MIN_EFFICIENCY:
                    return approximation.posterior(), LaplaceBackend.name
        return chosen.sample(landscape, sampling), chosen.name
