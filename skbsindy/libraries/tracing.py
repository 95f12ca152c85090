"""From any supported library to its terms as expressions, checked against the library itself."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, combinations_with_replacement, product
from numbers import Real
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pysindy
import sympy
from numpy.lib.mixins import NDArrayOperatorsMixin
from pysindy.feature_library.base import BaseFeatureLibrary

from skbsindy._typing import Floats
from skbsindy.libraries.base import Extras, Library, build_plain, transform_plain, with_axes
from skbsindy.libraries.expressions import (
    apply,
    negate,
    number,
    reciprocal,
    square_root,
    substituted,
    variable,
)
from skbsindy.libraries.pysindy_parts import (
    COMPOSITES,
    blocks,
    copy_unfitted,
    count_arguments,
    count_terms,
    members,
)
from skbsindy.libraries.symbolic import ParsedLibrary, SymbolicLibrary, strings
from skbsindy.libraries.terms import Terms

_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sign")
_UFUNCS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: partial(apply, name) for name in _SAME_NAME},
    **{f"arc{name}": partial(apply, f"a{name}") for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("absolute", "fabs"), partial(apply, "Abs")),
    **dict.fromkeys(("power", "float_power"), partial(apply, "Pow")),
    "add": partial(apply, "Add"),
    "multiply": partial(apply, "Mul"),
    "subtract": lambda a, b: apply("Add", a, negate(b)),
    "divide": lambda a, b: apply("Mul", a, reciprocal(b)),
    "positive": lambda a: a,
    "negative": negate,
    "reciprocal": reciprocal,
    "sqrt": square_root,
    "square": lambda a: apply("Pow", a, number(2)),
    "hypot": lambda a, b: square_root(apply("Add", apply("Mul", a, a), apply("Mul", b, b))),
    "exp2": lambda a: apply("Pow", number(2), a),
    "expm1": lambda a: apply("Add", apply("exp", a), number(-1)),
    "log1p": lambda a: apply("log", apply("Add", a, number(1))),
    "log2": lambda a: apply("Mul", apply("log", a), number(1 / np.log(2))),
    "log10": lambda a: apply("Mul", apply("log", a), number(1 / np.log(10))),
}
_MAX_TERMS, _MAX_TERMS_PER_VARIABLE = 500, 60  # a quadratic library in 100 states has 5,151

# Far above the rounding of a rearranged formula, and no more than the integrator's own error.
_TOLERANCE = 1e-6

# Found by name, since pysindy has deprecated the last and may drop any.
_DERIVATIVE_LIBRARIES = tuple(
    getattr(pysindy, name)
    for name in ("PDELibrary", "WeakPDELibrary", "SINDyPILibrary")
    if hasattr(pysindy, name)
)

# A term that cannot be traced keeps its place as the reason why, so that the error can name it.
_Traced: TypeAlias = sympy.Expr | Exception


def trace(
    library: BaseFeatureLibrary, names: Sequence[str], sample: Floats, extras: Extras | None = None
) -> tuple[BaseFeatureLibrary, Terms]:
    """A fitted copy of a library from skbsindy or pysindy, and the formula of each of its terms.

    `names` are those of the states and then the inputs, and `extras` the other names that formulas
    may use. `sample` has typical rows of both, on which the formulas must agree with the library
    wherever it is finite. A repeated name of a term is `numbered`.
    """
    names, sample = list(names), np.asarray(sample, dtype=np.float64)
    _check_size(_longest_list(library), len(names))
    plain = build_plain(library, names, extras or {})
    _refuse_derivatives(plain)
    _check_size(count_terms(plain, len(names)), len(names))
    plain.fit([with_axes(sample[:, : len(names)].copy())])
    term_names = numbered(plain.get_feature_names(names))
    _check_size(len(term_names), len(names))

    traced = _trace(plain, [variable(index) for index in range(len(names))])
    if not 0 < len(traced) == len(term_names):
        raise ValueError(
            f"feature_library has {len(traced)} terms and {len(term_names)} names. "
            "It needs at least one term, and a name for each."
        )
    for name, term in zip(term_names, traced, strict=True):
        if isinstance(term, Exception):
            raise _untraceable(name, str(term)) from term
    terms = Terms(tuple(traced), term_names, sample.shape[1])
    _check_values(terms, plain, sample, len(names))
    return copy_unfitted(library)._adopt(plain) if isinstance(library, Library) else plain, terms


def _refuse_derivatives(library: Any) -> None:
    if isinstance(library, _DERIVATIVE_LIBRARIES):
        raise ValueError(
            f"The terms of {type(library).__name__} are derivatives or integrals of the data, "
            "while BayesianSINDy integrates functions of the current state. "
            "Use pysindy.SINDy(feature_library=..., optimizer=BayesianSINDyOptimizer())."
        )
    if isinstance(library, COMPOSITES):
        for member in library.libraries:
            _refuse_derivatives(member)


def _longest_list(library: Any) -> int:
    """The most formulas in any part of a library, counted before they take seconds to parse."""
    if isinstance(library, SymbolicLibrary):
        return len(strings(library.terms, "terms"))
    sides = [getattr(library, side) for side in ("left", "right") if hasattr(library, side)]
    return max(map(_longest_list, getattr(library, "libraries", sides)), default=0)


def most_terms(n_variables: int) -> int:
    """The limit on a library, which only a network has reason to need far more of."""
    return max(_MAX_TERMS, _MAX_TERMS_PER_VARIABLE * n_variables)


def _check_size(n_terms: int, n_variables: int) -> None:
    if n_terms > (limit := most_terms(n_variables)):
        size = f"{n_terms:,}" if n_terms < 10**15 else "over 10^15"
        raise ValueError(
            f"feature_library has {size} terms, and the limit is {limit:,}. Lower its degree, "
            "or list the plausible terms in a SymbolicLibrary."
        )


def numbered(names: Sequence[str]) -> tuple[str, ...]:
    """The names made distinct, as ``x``, ``x [2]``."""
    unique: dict[str, None] = {}
    for name in map(str, names):
        candidate, count = name, 1
        while candidate in unique or (count > 1 and candidate in names):
            count += 1
            candidate = f"{name} [{count}]"
        unique[candidate] = None
    return tuple(unique)


class _Tracer(NDArrayOperatorsMixin):
    """Builds an expression from arithmetic and numpy's elementwise functions, and nothing else."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `y += 1` arrives with out=(y,), and changes y for all who hold it, as with an array.
        (result,) = options.pop("out", [_Tracer(self.expression)])
        if ufunc.__name__ not in _UFUNCS or method != "__call__" or options:
            raise ValueError(f"it uses numpy's {ufunc.__name__} in a way that has no formula")
        result.expression = _UFUNCS[ufunc.__name__](*map(_expression_of, inputs))
        return result

    def __getattr__(self, name: str) -> Callable[..., "_Tracer"]:
        # On an array of objects, np.sin calls each element's method sin().
        if name not in _UFUNCS:
            raise AttributeError(f"it uses the array attribute {name!r}")
        return partial(getattr(np, name), self)

    def __bool__(self) -> NoReturn:
        raise ValueError("it branches on a value")


def _expression_of(value: Any) -> sympy.Expr:
    """The expression for a tracer or a plain number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, _Tracer):
        return value.expression
    if isinstance(value, Real):
        return number(float(value))
    raise ValueError(f"it involves a {type(value).__name__} where one number is needed")


def _trace(library: Any, variables: list[sympy.Symbol]) -> list[_Traced]:
    """The terms of a fitted plain library whose columns are `variables`."""
    if isinstance(library, COMPOSITES):
        parts = [_trace(*member) for member in members(library, variables)]
        return [
            _multiply(factors)
            for block in blocks(library)
            for factors in product(*(parts[index] for index in block))
        ]
    if isinstance(library, ParsedLibrary):
        symbols = [*variables, *(extra.symbol for extra in library.extras.values())]
        columns = {variable(index): symbol for index, symbol in enumerate(symbols)}
        return [substituted(expression, columns) for expression in library.terms.expressions]
    if isinstance(library, pysindy.CustomLibrary):
        choose = combinations if library.interaction_only else combinations_with_replacement
        return [number(1)] * bool(library.include_bias) + [
            _trace_function(function, arguments)
            for function in library.functions
            for arguments in choose(variables, count_arguments(function))
        ]
    try:
        row = with_axes([[_Tracer(symbol) for symbol in variables]], dtype=object)
        (values,) = transform_plain(library, [row])
        return [_expression_of(value) for value in np.asarray(values)[0]]
    except Exception as error:  # a user's own class may fail on tracers in any way
        return [error] * len(library.get_feature_names([str(symbol) for symbol in variables]))


def _trace_function(function: Any, arguments: Sequence[sympy.Symbol]) -> _Traced:
    try:
        return _expression_of(function(*map(_Tracer, arguments)))
    except Exception as error:  # and so may a user's function
        return error


def _multiply(factors: Sequence[_Traced]) -> _Traced:
    failures = [factor for factor in factors if isinstance(factor, Exception)]
    return failures[0] if failures else apply("Mul", *factors)


def _check_values(terms: Terms, library: Any, sample: Floats, n_columns: int) -> None:
    with np.errstate(all="ignore"):
        columns = with_axes(sample[:, :n_columns].copy())
        expected = np.asarray(transform_plain(library, [columns])[0])
    if expected.shape != (len(sample), len(terms.names)):
        raise ValueError(
            f"feature_library maps {len(sample)} rows to the shape {expected.shape}. "
            f"It must give a row for each, with its {len(terms.names)} terms."
        )
    for name, ours, theirs in zip(terms.names, terms.evaluate(sample).T, expected.T, strict=True):
        defined = np.isfinite(theirs)
        if not defined.any():
            continue
        ours, theirs = ours[defined], theirs[defined]
        # The term's typical size stands in for its value near a zero.
        agree = np.isclose(ours, theirs, _TOLERANCE, _TOLERANCE * np.median(np.abs(theirs)))
        if not agree.all():
            row = np.argmin(agree)
            raise _untraceable(
                name,
                f"at {sample[defined][row].tolist()} the library gives {theirs[row]:.9g} and the "
                f"traced formula {ours[row]:.9g}",
            )


def _untraceable(name: str, reason: str) -> ValueError:
    return ValueError(
        f"The term {name!r} of feature_library cannot be turned into a formula: {reason}. "
        "A term must depend on the current row alone, through arithmetic and numpy's elementary "
        "functions, without comparisons. Write it so, or in a SymbolicLibrary, or use "
        "pysindy.SINDy(optimizer=BayesianSINDyOptimizer()), which takes any library."
    )
