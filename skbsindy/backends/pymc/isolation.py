"""Using PyMC without a lasting change to the process."""

import logging
import multiprocessing
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from skbsindy import _arviz

# PyTensor switches its global configuration back and forth as it builds and compiles a graph.
_turn = threading.RLock()


@contextmanager
def isolated() -> Iterator[None]:
    """One thread at a time, with no running commentary. The estimator reports on convergence."""
    _arviz.imported()  # before PyMC imports it, with no regard for an unwritable home
    import pymc

    logger = logging.getLogger(pymc.__name__)
    with _turn, np.errstate(all="ignore"):
        level, start_method = logger.level, multiprocessing.get_start_method(allow_none=True)
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)
            if start_method is None:  # PyMC fixes it, after which the program could not choose
                multiprocessing.set_start_method(None, force=True)
