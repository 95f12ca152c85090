"""A limit of one BLAS thread that several threads can hold at once.

``threadpool_limits`` restores what it found. Of two overlapping uses the second finds the limit of
the first, and leaves it in place for good.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController

_Limits = Sequence[tuple[LibController, int]]


class _SharedLimit:
    """Set by the first thread to come, and lifted by the last to go."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_holders = 0
        self._original: _Limits = []

    @contextmanager
    def held(self, limits: _Limits) -> Iterator[None]:
        with self._lock:
            if self._n_holders == 0:
                self._original = _swap_on_new_thread(limits)
            self._n_holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_holders -= 1
                if self._n_holders == 0:
                    _swap_on_new_thread(self._original)


_shared = _SharedLimit()
if hasattr(os, "register_at_fork"):  # the holders do not follow into a child
    os.register_at_fork(after_in_child=lambda: _SharedLimit.__init__(_shared))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within this block."""
    blas = ThreadpoolController().select(user_api="blas")
    # Some builds have one limit for the process, and others one for each thread. The outer limit
    # reaches only the first kind, which leaves only the second for the inner one to change.
    with _shared.held([(library, 1) for library in blas.lib_controllers]), blas.limit(limits=1):
        yield


def _swap(limits: _Limits) -> _Limits:
    """Set these limits, and return those that they replace."""
    replaced = [(library, library.num_threads) for library, _ in limits]
    for library, n_threads in limits:
        library.set_num_threads(n_threads)
    return replaced


def _swap_on_new_thread(limits: _Limits) -> _Limits:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_swap, limits).result()
