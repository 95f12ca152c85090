"""The options that numba compiles with.

Those that rest on its private names only save time, so each is dropped if its name has moved.
"""

from typing import Any

_DOCUMENTED = {
    "error_model": "numpy",
    # Not "nnan" or "ninf": NaN marks a missing value, and -inf a solution that blew up.
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
}


def kernel_options(*, allocates: bool) -> dict[str, Any]:
    """The options of a function that Python calls."""
    private = _recognised(_nrt=allocates, no_cfunc_wrapper=True) | _pipeline("KernelCompiler")
    return _DOCUMENTED | private | {"nogil": True}


def part_options(*, forceinline: bool) -> dict[str, Any]:
    """The options of a function that only kernels call."""
    private = _recognised(
        _nrt=False, forceinline=forceinline, no_cfunc_wrapper=True, no_cpython_wrapper=True
    )
    return _DOCUMENTED | private | _pipeline("SubroutineCompiler")


def describe(options: dict[str, Any]) -> str:
    """The options as text that is the same in every process."""
    return repr({name: sorted(on) if isinstance(on, set) else on for name, on in options.items()})


def _recognised(**options: bool) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _pipeline(name: str) -> dict[str, Any]:
    try:
        from skbsindy.compilation import linking
    except ImportError:
        return {}
    return {"pipeline_class": getattr(linking, name)}
