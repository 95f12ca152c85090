"""The native sampler: Hamiltonian moves, sheared jumps and hops, under every prior."""

from skbsindy.backends.native.backend import NativeBackend

__all__ = ["NativeBackend"]
