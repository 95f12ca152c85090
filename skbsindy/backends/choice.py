"""From the argument `backend` to a posterior."""

from typing import Any, NamedTuple

from skbsindy import _work
from skbsindy._blas import one_blas_thread
from skbsindy.backends.laplace import Approximation, LaplaceBackend
from skbsindy.backends.native import NativeBackend
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.pymc import PyMCBackend
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem
from skbsindy.problem.defaults import with_stated_noise
from skbsindy.search import Landscape

_NAMED: dict[str, type[Backend]] = {
    "native": NativeBackend,
    "pymc": PyMCBackend,
    "laplace": LaplaceBackend,
}
# The native sampler needs some 40,000 gradients, so this is about 6 seconds of one core. With fewer
# than the last figure it could hardly warm up.
_SLOW_GRADIENT_SECONDS, _FEWEST_GRADIENTS = 1.5e-4, 8000
_SEARCH_SHARE = 0.65  # of the work that remains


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
        with _work.share(_SEARCH_SHARE):
            landscape = chosen.search(problem)
        if problem.open_noise and chosen.lacks(landscape.density.problem):
            with _work.share(_SEARCH_SHARE):
                landscape = chosen.search(with_stated_noise(problem))
        problem = landscape.density.problem  # with the noise that the search has found
        if backend is None and (posterior := _approximated(landscape, sampling)):
            return Inference(problem, posterior, LaplaceBackend.name)
        return Inference(problem, chosen.sample(landscape, sampling), chosen.name)


def _approximated(landscape: Landscape, sampling: Sampling) -> Posterior | None:
    """Weighted draws, if sampling would be slow and they are sound, or it cannot be afforded."""
    seconds = landscape.density.gradient_seconds(landscape.modes[0].position)
    if seconds < _SLOW_GRADIENT_SECONDS or LaplaceBackend().lacks(landscape.density.problem):
        return None
    approximation = Approximation(landscape, sampling)
    if not approximation.is_close:
        if _work.remaining() > _FEWEST_GRADIENTS * seconds:
            return None
        approximation.persist()
        approximation.warn_if_poor("Exact sampling needs a larger max_work.")
    return approximation.posterior()
