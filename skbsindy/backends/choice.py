"""From the argument `backend` to a posterior."""

from typing import Any, NamedTuple

from skbsindy._blas import one_blas_thread
from skbsindy.backends.laplace import MIN_EFFICIENCY, Approximation, LaplaceBackend
from skbsindy.backends.native import NativeBackend
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.pymc import PyMCBackend
from skbsindy.likelihoods.cost import nominal_gradient_seconds
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem
from skbsindy.problem.defaults import with_stated_noise
from skbsindy.search import Landscape

_NAMED: dict[str, type[Backend]] = {
    "native": NativeBackend,
    "pymc": PyMCBackend,
    "laplace": LaplaceBackend,
}
# The native sampler needs some 40,000 gradients, so this is about 6 seconds of one core.
_SLOW_GRADIENT_SECONDS = 1.5e-4
_RIVAL_MARGIN = 5.0  # in nats


class Inference(NamedTuple):
    """A posterior, with the problem that it was drawn under and the backend that drew it."""

    problem: Problem
    posterior: Posterior
    backend_name: str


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


def _is_checkable(landscape: Landscape) -> bool:
    """Whether the approximation's check sees its errors: it does not test the weights of modes."""
    modes = landscape.leading_modes(_RIVAL_MARGIN)
    is_alone = len({mode.support.tobytes() for mode in modes}) == len(modes)
    return is_alone and not landscape.density.problem.coefficients.reactions


def infer(problem: Problem, backend: Backend | None, sampling: Sampling) -> Inference:
    """Search, and then sample."""
    if backend is not None and backend.lacks(problem):
        problem = with_stated_noise(problem)
    if backend is not None and (lacking := backend.lacks(problem)):
        raise ValueError(
            f'The {backend.name} backend cannot handle {lacking}. Use backend="native".'
        )
    # The matrices are small, and BLAS threads would make the rounding depend on their number.
    with one_blas_thread():
        chosen = backend or NativeBackend()
        landscape = chosen.search(problem)
        if problem.open_noise and chosen.lacks(landscape.density.problem):
            landscape = chosen.search(with_stated_noise(problem))
        problem = landscape.density.problem  # with the noise that the search has found
        if backend is None and not LaplaceBackend().lacks(problem) and _is_checkable(landscape):
            seconds = nominal_gradient_seconds(landscape.density, landscape.modes[0].position)
            if seconds > _SLOW_GRADIENT_SECONDS:
                approximation = Approximation(landscape, sampling)
                if approximation.efficiency >= MIN_EFFICIENCY:
                    return Inference(problem, approximation.posterior(), LaplaceBackend.name)
        return Inference(problem, chosen.sample(landscape, sampling), chosen.name)
