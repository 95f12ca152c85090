"""The native sampler: NUTS, sheared jumps and hops between modes, under every prior."""

from skbsindy.backends.native.backend import NativeBackend

__all__ = ["NativeBackend"]
