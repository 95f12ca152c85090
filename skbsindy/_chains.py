"""Running compiled chains on threads, with a progress bar and a prompt response to Ctrl-C."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any, Self

import joblib
import numpy as np
from joblib.parallel import get_active_backend
from tqdm.auto import tqdm
from tqdm.std import TqdmDefaultWriteLock

from skbsindy._typing import Ints

STOP, DONE = 0, 1  # the slots of a chain's signals: leave at once; sweeps made so far
_POLL_SECONDS = 0.1
_QUIET_SECONDS = 2.0


def seed_sequence(random_state: Any) -> np.random.SeedSequence:
    """The root of all random streams, from any form of `random_state` that scikit-learn takes."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16)))
    if random_state is None:
        return np.random.SeedSequence()
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return np.random.SeedSequence(int(random_state))
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator, "
        f"not {random_state!r}."
    )


def thread_count(n_jobs: int | None) -> int:
    """The threads to use. None means every core, or one inside another parallel loop."""
    if n_jobs is None:
        nested = get_active_backend()[0].nesting_level or _in_dask_worker()
        return 1 if nested else joblib.cpu_count()
    return max(1, joblib.cpu_count() + 1 + n_jobs) if n_jobs < 0 else n_jobs


def _in_dask_worker() -> bool:
    # joblib does not count a Dask worker as a level of nesting.
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


def new_signals(n_chains: int) -> Ints:
    """A row for each chain, a cache line apart."""
    return np.zeros((n_chains, 16), dtype=np.int64)


def is_interactive() -> bool:
    """Whether a person is likely to be watching: a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _ProgressBar(tqdm):
    """A bar that leaves the process as it was.

    Even when disabled, tqdm's own starts a monitor thread that never ends, and makes a lock for
    processes, which fixes multiprocessing's start method.
    """

    monitor_interval = 0


_ProgressBar.set_lock(TqdmDefaultWriteLock.th_lock)


class ChainRunner:
    """A pool of threads for kernels that count their sweeps in, and obey, an array of signals."""

    def __init__(self, n_jobs: int | None, verbose: bool | str) -> None:
        self._pool = ThreadPoolExecutor(thread_count(n_jobs), thread_name_prefix="skbsindy")
        automatic = verbose == "auto"
        self._bar = _ProgressBar(
            desc="Sampling",
            total=0,
            unit=" sweeps",
            leave=False,
            miniters=0,  # with no monitor, a bar that skipped updates could stall
            delay=_QUIET_SECONDS if automatic else 0,
            disable=not (is_interactive() if automatic else verbose),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._bar.close()

    def run(
        self, chains: Sequence[Callable[[Ints], Any]], n_sweeps: int, signals: Ints | None = None
    ) -> list[Any]:
        """Call each chain with its row of the signals, and return the results in order."""
        signals = new_signals(len(chains)) if signals is None else signals
        signals[:] = 0
        before = self._bar.n
        self._bar.total += n_sweeps * len(chains)
        try:
            futures = [self._pool.submit(*job) for job in zip(chains, signals, strict=True)]
            unfinished = set(futures)
            while unfinished:
                unfinished = wait(unfinished, timeout=_POLL_SECONDS).not_done
                self._bar.update(before + int(signals[:, DONE].sum()) - self._bar.n)
            return [future.result() for future in futures]
        finally:
            signals[:, STOP] = 1
