"""The choice of the backend."""

import math
from typing import Any

from skbsindy._decisions import AS_STATED, Decision
from skbsindy.backends.laplace import Approximation, LaplaceBackend
from skbsindy.backends.native import NativeBackend
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.pymc import PyMCBackend
from skbsindy.posterior import Posterior
from skbsindy.search import Landscape

_NAMED: dict[str, type[Backend]] = {
    "native": NativeBackend,
    "pymc": PyMCBackend,
    "laplace": LaplaceBackend,
}
# The native sampler needs some 40,000 gradients, so this is about 6 seconds of one core. With fewer
# than the last figure it could hardly warm up.
_SLOW_GRADIENT_SECONDS, _FEWEST_GRADIENTS = 1.5e-4, 8000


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


def draw(
    landscape: Landscape, backend: Backend | None, sampling: Sampling
) -> tuple[Posterior, Decision]:
    """Sample within the landscape's budget, by this backend or by the one that suits."""
    budget, start = landscape.density.budget, landscape.density.budget.spent
    posterior, reason = (None, AS_STATED) if backend else _approximated(landscape, sampling)
    reason = "it goes on with the chains of the last fit" if sampling.earlier else reason
    chosen = backend or (LaplaceBackend() if posterior else NativeBackend())
    posterior = posterior or chosen.sample(landscape, sampling)
    names = () if backend else (NativeBackend.name, LaplaceBackend.name)
    rivals = {name: math.nan for name in names if name != chosen.name}
    was_cut = not posterior.convergence.converged
    return posterior, Decision(
        "backend", chosen.name, reason, rivals, budget.spent - start, was_cut
    )


def _approximated(landscape: Landscape, sampling: Sampling) -> tuple[Posterior | None, str]:
    """Weighted draws if they are the better bargain, or else None; and the reason."""
    density = landscape.density
    if LaplaceBackend().lacks(density.problem):
        lacking = "varying=" if density.problem.variation else "this prior"
        return None, f"the Laplace approximation lacks {lacking}"
    seconds = density.gradient_seconds(landscape.modes[0].position)
    # Each constant of a form costs the sampler about as many gradients again.
    seconds *= 1 + density.problem.constants_of_forms.sum()
    if seconds < _SLOW_GRADIENT_SECONDS:
        return None, "exact sampling is quick"
    approximation = Approximation(landscape, sampling)
    if not approximation.fault:
        return approximation.posterior(), "sampling would be slow, and the weights are sound"
    if density.budget.remaining > _FEWEST_GRADIENTS * seconds:
        return None, f"the Laplace approximation is poor: {approximation.fault}"
    approximation.persist()
    approximation.warn_if_poor("Exact sampling needs a larger max_work.")
    return approximation.posterior(), "too little work remains to warm up a sampler"
