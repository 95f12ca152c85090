"""Fresh working memory inside a graph that numba compiles.

Nutpie calls one compiled function from several threads, so each call needs memory of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import overload

from skbsindy.solvers import Stepper

Record = TypeVar("Record", bound=tuple[Any, ...])


class _Blank(NamedTuple):
    """Stands for a tape, which is too long to copy and is written before it is read."""

    length: int


def memory_maker(record: Record) -> Callable[[], Record]:
    """A compiled function that returns a deep copy of a named tuple of arrays and numbers."""
    template = _without_tapes(record)

    @numba.njit
    def new_memory() -> Record:
        return _copied(template)

    return new_memory


def _without_tapes(value: Any) -> Any:
    if isinstance(value, Stepper):
        return value._replace(tape=_Blank(len(value.tape)))  # type: ignore[arg-type]
    return type(value)(*map(_without_tapes, value)) if isinstance(value, tuple) else value


def _copied(value: Any) -> Any:
    raise NotImplementedError


@overload(_copied, strict=False)
def _copier(value: Any) -> Callable[[Any], Any]:
    if isinstance(value, types.Array):
        return lambda value: value.copy()
    if not isinstance(value, types.BaseTuple) or len(value) == 0:
        return lambda value: value
    kind = getattr(value, "instance_class", None)
    if kind is _Blank:
        return lambda value: np.empty(value.length)
    if kind is not None:
        return lambda value: kind(*_copied(value[:]))
    return lambda value: (_copied(value[0]), *_copied(value[1:]))
