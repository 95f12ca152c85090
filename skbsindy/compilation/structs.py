"""Records that compiled code takes by address.

numba passes a named tuple as all of its numbers, seven or more for each array. With the dozens of
arrays of a likelihood, that would be most of the code that it generates. A `Struct` is one word.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numba import types

from skbsindy._typing import Ints
from skbsindy.compilation.signatures import field_types
from skbsindy.compilation.struct_type import StructType


@dataclass_transform(frozen_default=True, eq_default=False)
class Struct:
    """A frozen dataclass of numbers, arrays, named tuples and other structs, for kernels to read.

    A number is an `int` or a `float`. Kernels may write to the arrays. They cannot make a struct,
    nor unpack one or its named tuples.
    """

    _numba_type_: ClassVar[StructType]
    words: Ints  # its memory, as `struct_type` reads it
    arrays: dict[int, np.ndarray]  # by the word that holds the address of each
    address: int  # of the words, for as long as it lives

    def __init_subclass__(cls) -> None:
        cls._numba_type_ = StructType(cls.__name__, field_types(cls))
        dataclass(frozen=True, eq=False)(cls)

    def __post_init__(self) -> None:
        words, arrays = np.empty(self._numba_type_.n_words, np.int64), {}
        for place, name, value, kind in _leaves(self, self._numba_type_, 0):
            if not isinstance(kind, types.Array):
                words.view(kind.name)[place] = value
                continue
            is_alike = value.dtype == kind.dtype.name and value.ndim == kind.ndim
            if not (is_alike and value.flags.c_contiguous):
                raise TypeError(f"{name} must be an {kind}, with no gaps between its elements.")
            words[place : place + 1 + kind.ndim] = value.ctypes.data, *value.shape
            arrays[place] = value
        vars(self).update(words=words, arrays=arrays, address=words.ctypes.data)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy may have arrays of its own, at other addresses.
        return type(self), tuple(getattr(self, name) for name in self._numba_type_.fields)


def _leaves(record: Any, kind: StructType, first: int) -> Iterator[tuple[int, str, Any, Any]]:
    """The place, name, value and type of each number and array, however deeply nested."""
    for name, (place, own_kind) in kind.fields.items():
        if isinstance(own_kind, StructType):
            yield from _leaves(getattr(record, name), own_kind, first + place)
        else:
            yield first + place, name, getattr(record, name), own_kind
