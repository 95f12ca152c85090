"""A digest of everything that a function's machine code depends on."""

import hashlib
import inspect
from collections.abc import Iterator
from contextvars import ContextVar
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from skbsindy.compilation.emitting import Emitted


def fingerprint(function: Any) -> str:
    """Digest a function with the constants and functions it reaches, in any file or closure."""
    return hashlib.sha256("\n".join(_describe(function)).encode()).hexdigest()[:32]


def _describe(value: Any) -> Iterator[str]:
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, ContextVar):
        yield value.name  # its repr holds an address
    elif isinstance(value, Emitted):
        yield value.digest
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist())
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names}"
        for constant in value.co_consts:
            yield from _describe(constant)
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        yield from _describe(function.__code__)
        yield repr(getattr(value, "targetoptions", {}).get("forceinline"))
        for cell in function.__closure__ or ():
            yield from _describe(cell.cell_contents)
        for name in _names_used(function.__code__):
            if name in function.__globals__:
                yield from _describe(function.__globals__[name])
    else:
        yield f"{value!r} {getattr(value, '_fields', '')}"


def _names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)
