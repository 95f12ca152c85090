"""The work of one fit, and the bound on it.

Work is in nominal seconds: CPU time as counted from solver steps and the like, and not read off a
clock. So a seed fixes the result on any machine. The parts that compute `spend`, and the loops that
could go on for long ask what is `remaining`.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Meter:
    """What a fit may spend and has spent, and whether its search had to stop for that."""

    limit: float
    spent: float = 0.0
    search_was_cut: bool = False


_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def bounded(seconds: float) -> Iterator[Meter]:
    """Count the work of this thread against a bound."""
    meter = Meter(seconds)
    token = _METER.set(meter)
    try:
        yield meter
    finally:
        _METER.reset(token)


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Let one stage spend no more than this."""
    meter = _meter()
    whole, meter.limit = meter.limit, meter.spent + min(seconds, remaining())
    try:
        yield
    finally:
        meter.limit = whole


def share(fraction: float) -> AbstractContextManager[None]:
    """Let one stage have only this much of what remains, so that later stages get some too."""
    return at_most(fraction * remaining())


@contextmanager
def rough_share(fraction: float) -> Iterator[None]:
    """A `share` for a stage that need not finish, so that stopping it is not reported."""
    meter = _meter()
    was_cut = meter.search_was_cut
    with share(fraction):
        yield
    meter.search_was_cut = was_cut


@contextmanager
def unbounded() -> Iterator[None]:
    """Count the work of a short stage, but let it finish even if nothing remains."""
    with bounded(math.inf) as stage:
        yield
    spend(stage.spent)


def spend(seconds: float) -> None:
    """Count work that has been done."""
    _meter().spent += seconds


def remaining() -> float:
    """What may still be spent."""
    meter = _meter()
    return max(0.0, meter.limit - meter.spent)


def search_must_stop() -> bool:
    """Whether nothing remains. Ask only with work left to do, since a yes is reported."""
    meter = _meter()
    is_spent = meter.spent >= meter.limit
    meter.search_was_cut |= is_spent
    return is_spent


def reopen_search() -> bool:
    """Whether a search has had to stop. That is forgotten, since it is about to be made again."""
    meter = _meter()
    was_cut, meter.search_was_cut = meter.search_was_cut, False
    return was_cut


def _meter() -> Meter:
    return _METER.get() or Meter(math.inf)
