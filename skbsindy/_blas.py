"""A limit of one BLAS thread that several threads can hold at once."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController

from skbsindy._sharing import SharedChange

_Limits = Sequence[tuple[LibController, int]]
_shared = SharedChange()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within this block."""
    blas = ThreadpoolController().select(user_api="blas")
    # Some builds have one limit for the process, and others one for each thread. The outer limit
    # reaches only the first kind, which leaves only the second for the inner one to change.
    with _shared.held(_process_limit(blas.lib_controllers)), blas.limit(limits=1):
        yield


@contextmanager
def _process_limit(libraries: Sequence[LibController]) -> Iterator[None]:
    original = _swap_on_new_thread([(library, 1) for library in libraries])
    try:
        yield
    finally:
        _swap_on_new_thread(original)


def _swap(limits: _Limits) -> _Limits:
    """Set these limits, and return those that they replace."""
    replaced = [(library, library.num_threads) for library, _ in limits]
    for library, n_threads in limits:
        library.set_num_threads(n_threads)
    return replaced


def _swap_on_new_thread(limits: _Limits) -> _Limits:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_swap, limits).result()
