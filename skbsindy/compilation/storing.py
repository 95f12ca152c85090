"""Keeping a value at a fixed address, where `loader` can read it in any later call."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def size_of(typing_context: Any, value: Any) -> Any:
    """The bytes that `store_at` needs for a value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.int64, context.get_abi_sizeof(arguments[0].type))

    return types.int64(value), generate


@intrinsic
def store_at(typing_context: Any, address: Any, value: Any) -> Any:
    """Copy a value to an address. Arrays in it are only pointed to, and must be kept alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        destination, stored = arguments
        builder.store(stored, builder.inttoptr(destination, stored.type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, value), generate
