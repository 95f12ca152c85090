"""The typed boundary between Python and compiled code, and the cache behind it."""

from skbsindy.compilation.cache import announcing_compilation
from skbsindy.compilation.emitting import emitted
from skbsindy.compilation.intrinsics import advanced_by, indirect, pointer_to, stack_buffer
from skbsindy.compilation.kernels import (
    Kernel,
    allocating_kernel,
    inlined,
    kernel,
    subroutine,
)
from skbsindy.compilation.signatures import Cube, Indices, Matrix, Pointer, Vector
from skbsindy.compilation.structs import Struct

__all__ = [
    "Cube",
    "Indices",
    "Kernel",
    "Matrix",
    "Pointer",
    "Struct",
    "Vector",
    "advanced_by",
    "allocating_kernel",
    "announcing_compilation",
    "emitted",
    "indirect",
    "inlined",
    "kernel",
    "pointer_to",
    "stack_buffer",
    "subroutine",
]
