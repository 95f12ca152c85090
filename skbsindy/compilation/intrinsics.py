"""The few operations that kernels need and numba does not offer."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic

from skbsindy.compilation.signatures import numba_signature

Function = TypeVar("Function", bound=Callable[..., Any])

_POINTER = types.CPointer(types.float64)


@intrinsic(prefer_literal=True)
def stack_buffer(typing_context: Any, length: Any) -> Any:
    """An uninitialised buffer of constant length that lasts until the function returns."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_value_type(types.float64)
        with builder.goto_entry_block():
            return builder.alloca(element, size=max(length.literal_value, 1))

    return _POINTER(length), generate


@intrinsic
def pointer_to(typing_context: Any, array: Any) -> Any:
    """A pointer to the first element of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return _POINTER(array), generate


@intrinsic
def advanced_by(typing_context: Any, pointer: Any, offset: Any) -> Any:
    """A pointer moved on by `offset` elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return _POINTER(_POINTER, types.int64), generate


def indirect(prototype: Function) -> Function:
    """Turn a prototype into a call of the kernel whose address is its first argument.

    The remaining annotations must be the kernel's own.
    """
    declared = numba_signature(prototype)

    def resolve(typing_context: Any, *argument_types: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            convention, result_type = context.call_conv, declared.return_type
            callee_type = convention.get_function_type(result_type, declared.args[1:])
            callee = builder.inttoptr(arguments[0], callee_type.as_pointer())
            status, result = convention.call_function(
                builder, callee, result_type, declared.args[1:], arguments[1:]
            )
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
            return result

        return declared, generate

    context_parameter = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [context_parameter, *inspect.signature(prototype).parameters.values()]
    resolve.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    resolve.__name__ = prototype.__name__
    return intrinsic(resolve)
