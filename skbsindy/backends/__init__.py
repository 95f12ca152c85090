"""Backends turn a problem into a posterior. This is all that writing one takes."""

from skbsindy.backends.laplace import LaplaceBackend
from skbsindy.backends.native import NativeBackend
from skbsindy.backends.protocol import Backend, Sampling
from skbsindy.backends.pymc import PyMCBackend
from skbsindy.posterior.building import posterior_from

__all__ = [
    "Backend",
    "LaplaceBackend",
    "NativeBackend",
    "PyMCBackend",
    "Sampling",
    "posterior_from",
]
