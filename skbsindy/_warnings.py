"""Warnings that point at the user's line, however deep in the package they arise."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parent


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Like ``warnings.warn``, with the stack level of the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
