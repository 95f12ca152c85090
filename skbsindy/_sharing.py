"""Changes to the whole process that several threads need at once.

A context manager restores what it found. Of two overlapping uses the second finds the change that
the first made, and leaves it in place for good. So they have to share one use.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedChange:
    """Made by the first thread to come, and undone by the last to go. It is never collected."""

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):  # the holders do not follow into a child
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._undo = ExitStack()

    @contextmanager
    def held(self, change: AbstractContextManager[Any]) -> Iterator[Any]:
        """Enter `change` unless one is in force, and yield the value of the one that is."""
        holder = object()
        with self._lock:
            if not self._holders:
                self._value = self._undo.enter_context(change)
            self._holders.add(holder)
        try:
            yield self._value
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    self._undo.close()
