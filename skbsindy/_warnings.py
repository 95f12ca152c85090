"""Warnings that point at the user's line, and filters that survive calls on several threads."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from skbsindy._sharing import SharedChange

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_PACKAGE = Path(__file__).parent
_watch = SharedChange()


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Like ``warnings.warn``, with the stack level of the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def leaves_no_filters(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Clear away the warning filters that overlapping calls of such functions leave behind.

    pandas, scikit-learn, numba and others use ``warnings.catch_warnings``, which saves and restores
    the state of the whole process. If two threads' blocks overlap, the later one restores the
    filters of the earlier one, for good.
    """

    @wraps(function)
    def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        with _watch.held(_clearing_after_overlap()) as threads:
            threads.add(threading.get_ident())
            return function(*args, **kwargs)

    return guarded


@contextmanager
def _clearing_after_overlap() -> Iterator[set[int]]:
    threads: set[int] = set()
    filters, show = list(warnings.filters), warnings.showwarning
    write = getattr(warnings, "_showwarnmsg_impl", None)
    was_recording = _is_recording()
    try:
        yield threads
    finally:
        # One thread's blocks nest, so any change is then the program's own.
        if len(threads) > 1:
            # Nothing is put back: a filter that has gone was in a block that has since ended.
            kept = [each for each in filters if each in warnings.filters]
            warnings.filters[:] = kept  # type: ignore[index]
            if _is_recording() and not was_recording:
                vars(warnings).update(_showwarnmsg_impl=write, showwarning=show)


def _is_recording() -> bool:
    """Whether all warnings go to a list, as in numba's ``catch_warnings(record=True)``."""
    write = getattr(warnings, "_showwarnmsg_impl", None)
    return isinstance(getattr(write, "__self__", None), list)
