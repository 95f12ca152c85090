"""Numbers and vectors whose arithmetic is not carried out, but emitted as LLVM instructions.

An operation on a vector is one instruction, which LLVM splits into whatever lanes the processor
has. Only a product and a sum may be fused. Nothing is reordered, so rounding does not depend on
the number of lanes.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, reduce
from operator import mul
from typing import Any

import sympy
from llvmlite import ir

DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_ALIGNMENT = 8  # that of NumPy's doubles, where LLVM would assume a whole vector's
_MOST_UNROLLED = 6  # more copies of a body gain nothing, and are slow to compile
_builder: ContextVar[ir.IRBuilder] = ContextVar("builder")
current_builder = _builder.get


@contextmanager
def emitting_into(builder: ir.IRBuilder) -> Iterator[None]:
    """Append the instructions of this block to `builder`."""
    token = _builder.set(builder)
    try:
        yield
    finally:
        _builder.reset(token)


@dataclass(frozen=True, eq=False)
class Value:
    """A double or a vector of them, or the result of a comparison. Doubles broadcast."""

    llvm: Any
    __array_ufunc__ = None  # NumPy's scalars then leave arithmetic to this class

    def __add__(self, other: "Operand") -> "Value":
        return _arithmetic("fadd", self, other)

    def __radd__(self, other: float) -> "Value":
        return self if other == 0 else self + other

    def __sub__(self, other: "Operand") -> "Value":
        return _arithmetic("fsub", self, other)

    def __rsub__(self, other: float) -> "Value":
        return _arithmetic("fsub", other, self)

    def __mul__(self, other: "Operand") -> "Value":
        return _arithmetic("fmul", self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: "Operand") -> "Value":
        return _arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Value":
        return _arithmetic("fdiv", other, self)

    def __neg__(self) -> "Value":
        return Value(current_builder().fneg(self.llvm))

    def __abs__(self) -> "Value":
        return call("llvm.fabs", self)

    def __gt__(self, other: "Operand") -> "Value":
        return Value(current_builder().fcmp_ordered(">", *_broadcast(self, other)))

    def __lt__(self, other: "Operand") -> "Value":
        return Value(current_builder().fcmp_ordered("<", *_broadcast(self, other)))

    def __bool__(self) -> bool:
        raise TypeError("A value is unknown until the code runs. Choose by where().")

    def __getitem__(self, lane: int) -> "Value":
        return Value(current_builder().extract_element(self.llvm, _INDEX(lane)))

    def __iter__(self) -> Iterator["Value"]:
        return (self[lane] for lane in range(self.llvm.type.count))


Operand = Value | float


@dataclass(frozen=True, eq=False)
class Counter:
    """The index of an emitted loop, or a multiple of it."""

    llvm: Any

    def __mul__(self, factor: int) -> "Counter":
        return Counter(current_builder().mul(self.llvm, _INDEX(factor)))


Offset = Counter | int


@dataclass(frozen=True, eq=False)
class Address:
    """Doubles in memory. An index reads or writes one, and a slice with an end a vector."""

    llvm: Any

    def __add__(self, offset: Offset) -> "Address":
        index = offset.llvm if isinstance(offset, Counter) else _INDEX(int(offset))
        return Address(current_builder().gep(self.llvm, [index], inbounds=True))

    def __getitem__(self, index: int | slice) -> Value:
        return Value(current_builder().load(self._pointer(index), align=_ALIGNMENT))

    def __setitem__(self, index: int | slice, value: Operand) -> None:
        if isinstance(index, slice):
            value = _repeated(_llvm(value), index.stop - (index.start or 0))
        current_builder().store(_llvm(value), self._pointer(index), align=_ALIGNMENT)

    def _pointer(self, index: int | slice) -> Any:
        if not isinstance(index, slice):
            return (self + index).llvm
        first = index.start or 0
        vector_type = ir.VectorType(DOUBLE, index.stop - first)
        return current_builder().bitcast((self + first).llvm, vector_type.as_pointer())


def constant(number: float) -> Value:
    """A number as a value."""
    return Value(DOUBLE(float(number)))


def buffer(length: int) -> Address:
    """Uninitialised memory, which LLVM keeps in registers where it can."""
    builder = current_builder()
    block = builder.block
    builder.position_at_start(builder.function.entry_basic_block)
    memory = builder.alloca(DOUBLE, size=length)
    builder.position_at_end(block)
    return Address(memory)


def offsets(count: int, stride: int = 1) -> Iterator[Offset]:
    """As range(0, count * stride, stride). For many, the body is emitted once, as a loop.

    A value that is made in the body cannot be used after it.
    """
    if count <= _MOST_UNROLLED:
        yield from range(0, count * stride, stride)
        return
    builder = current_builder()
    before, body = builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(_INDEX)
    index.add_incoming(_INDEX(0), before)
    yield Counter(index) * stride
    following, after = builder.add(index, _INDEX(1)), builder.append_basic_block()
    index.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, _INDEX(count)), body, after)
    builder.position_at_end(after)


def stack(numbers: Collection[Operand]) -> Value:
    """The vector of these numbers."""
    vector = ir.VectorType(DOUBLE, len(numbers))(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = current_builder().insert_element(vector, _llvm(number), _INDEX(lane))
    return Value(vector)


def transpose(rows: Sequence[Value]) -> list[Value]:
    """The columns of a matrix."""
    return [stack(column) for column in zip(*rows, strict=True)]


def total(addends: Sequence[Value] | Value) -> Value:
    """The sum of values, or of a vector's lanes, in partial sums that do not wait on each other."""
    addends = list(addends)
    if len(addends) <= 2:
        return sum(addends[1:], addends[0]) if addends else constant(0)
    return total([sum(part[1:], part[0]) for part in _dealt(addends)])


def inner_product(first: Value, second: Value) -> Value:
    """That of two long vectors, by adding one half of the lanes to the other."""
    lanes = (first * second).llvm
    while (count := lanes.type.count) > 1:
        half = -(-count // 2)  # an odd count takes a 0 from the second operand
        masks = (ir.VectorType(_INDEX, half)([*range(e, e + half)]) for e in (0, half))
        low, high = (current_builder().shuffle_vector(lanes, lanes.type(None), e) for e in masks)
        lanes = (Value(low) + Value(high)).llvm
    return Value(lanes)[0]


def combination(weights: Sequence[Value] | Value, vectors: Sequence[Value]) -> Value:
    """Σ weights[k] · vectors[k]."""
    sums = []
    for first, *others in _dealt(list(zip(weights, vectors, strict=True))):
        sums.append(first[0] * first[1])
        for weight, vector in others:
            sums[-1] = call("llvm.fmuladd", weight, vector, sums[-1])
    return total(sums)


def where(condition: Value, chosen: Operand, otherwise: Operand) -> Value:
    """As NumPy's."""
    return Value(current_builder().select(*_broadcast(condition, chosen, otherwise)))


def is_nan(value: Value) -> Value:
    """As NumPy's."""
    return Value(current_builder().fcmp_unordered("uno", value.llvm, value.llvm))


def call(name: str, *operands: Operand) -> Value:
    """Call a function of C's math library on doubles, or one of LLVM's on vectors too."""
    builder, arguments = current_builder(), _broadcast(*operands)
    kind = arguments[0].type
    if name.startswith("llvm."):
        name += f".v{kind.count}f64" if isinstance(kind, ir.VectorType) else ".f64"
    if (function := builder.module.globals.get(name)) is None:
        function = ir.Function(builder.module, ir.FunctionType(kind, [kind] * len(arguments)), name)
        function.attributes.add("nounwind")
        function.attributes.add("readnone")  # nothing reads errno, so unused calls may go
    return Value(builder.call(function, arguments))


def _dealt(items: list[Any]) -> list[list[Any]]:
    """The items, dealt in turn to about as many lists as each gets items."""
    n_lists = math.ceil(math.sqrt(len(items)))
    return [items[first::n_lists] for first in range(n_lists)]


def _arithmetic(instruction: str, first: Operand, second: Operand) -> Value:
    emit = getattr(current_builder(), instruction)
    return Value(emit(*_broadcast(first, second), flags=["contract"]))


def _llvm(operand: Operand) -> Any:
    return (operand if isinstance(operand, Value) else constant(operand)).llvm


def _broadcast(*operands: Operand) -> list[Any]:
    values = [_llvm(each) for each in operands]
    widths = [each.type.count for each in values if isinstance(each.type, ir.VectorType)]
    return [_repeated(each, widths[0]).llvm for each in values] if widths else values


def _repeated(value: Any, width: int) -> Value:
    if value.type != DOUBLE:
        return Value(value)
    single, first_lane = stack([Value(value)]).llvm, ir.VectorType(_INDEX, width)(None)
    return Value(current_builder().shuffle_vector(single, single, first_lane))


# From sympy expressions to emitted code. No text is run, so none that a user chose can be.
Functions = Mapping[str, Callable[..., Value]]  # by the names of sympy's classes

# A higher whole power is left to pow.
_LONGEST_PRODUCT = 64
_STANDARD: Functions = {
    **{name: partial(call, f"llvm.{name}") for name in ("sin", "cos", "exp", "log")},
    **{n: partial(call, n) for n in ("tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")},
}


class Evaluator:
    """Emits expressions of symbols with these values, and each subexpression only once."""

    def __init__(self, values: Mapping[sympy.Expr, Value], functions: Functions) -> None:
        self._known, self._functions = dict(values), {**_STANDARD, **functions}

    def __call__(self, expression: sympy.Expr) -> Value:
        """The value of an expression."""
        if expression not in self._known:
            self._known[expression] = self._emit(expression)
        return self._known[expression]

    def _emit(self, expression: sympy.Expr) -> Value:
        if expression.is_Atom:
            return constant(expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        operands = [self(each) for each in expression.args]
        if expression.is_Add:
            return total(operands)
        if expression.is_Mul:
            # A number comes first. Taken last, it leaves a product that others may share.
            return reduce(mul, reversed(operands))
        return self._functions[type(expression).__name__](*operands)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> Value:
        is_product = exponent.is_Integer and 0 < abs(exponent) < _LONGEST_PRODUCT
        if not (is_product or abs(exponent) == sympy.S.Half):
            return call("llvm.pow", self(base), self(exponent))
        if exponent < 0:
            return 1 / self._power(base, -exponent)
        if exponent <= 1:
            return self(base) if is_product else call("llvm.sqrt", self(base))
        root = self._power(base, exponent // 2)
        return root * root * self(base) if exponent % 2 else root * root
