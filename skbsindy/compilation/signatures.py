"""Annotations that mean the same to mypy and to numba."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types

from skbsindy._typing import Floats, Ints

Vector = Annotated[Floats, types.float64[::1]]
Matrix = Annotated[Floats, types.float64[:, ::1]]
Cube = Annotated[Floats, types.float64[:, :, ::1]]
Indices = Annotated[Ints, types.int64[::1]]
# Indexed like a vector, but passed in one register and never checked for negative indices.
Pointer = Annotated[Floats, types.CPointer(types.float64)]

_PLAIN_TYPES = {
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    type(None): types.none,
    np.random.Generator: numba.typeof(np.random.default_rng(0)),
}


def numba_type(annotation: Any) -> Any:
    """The numba type of a scalar, a generator, an alias above, or a tuple or struct of those."""
    if get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([numba_type(item) for item in get_args(annotation)])
    if annotation in _PLAIN_TYPES:
        return _PLAIN_TYPES[annotation]
    if hasattr(annotation, "_numba_type_"):
        return annotation._numba_type_
    return types.BaseTuple.from_types(list(field_types(annotation).values()), annotation)


def field_types(record: type) -> dict[str, Any]:
    """The numba type of each field that a class itself declares."""
    hints = get_type_hints(record, include_extras=True)
    return {name: numba_type(hints[name]) for name in inspect.get_annotations(record)}


def numba_signature(function: Callable[..., Any]) -> Any:
    """The numba signature that a function's annotations spell out."""
    hints = get_type_hints(function, include_extras=True)
    result = numba_type(hints.pop("return"))
    return result(*map(numba_type, hints.values()))
