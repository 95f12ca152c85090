"""Machine code on disk.

numba's own cache cannot serve: it needs a source file, misses changes in the functions that a
kernel calls, shares an index file between racing processes, and crashes on a damaged entry.
Here each kernel is one file, named by its content, checksummed, and renamed into place.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from skbsindy._version import __version__

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TOOLCHAIN = (__version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_listener: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)


def cache_directory() -> Path:
    """Where compiled kernels are kept: ``SKBSINDY_CACHE_DIR``, or the user's cache folder."""
    return Path(os.environ.get("SKBSINDY_CACHE_DIR") or platformdirs.user_cache_path("skbsindy"))


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` before the first kernel in this block that has to be compiled."""
    token = _listener.set(announce)
    try:
        yield
    finally:
        _listener.reset(token)


class KernelCache(NullCache):
    """The cache of one numba dispatcher. Any failure of the disk only costs a compilation."""

    def __init__(self, name: str, identity: str) -> None:
        self._name = name
        self._identity = identity

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """The stored compilation, or None if it is absent or damaged."""
        target_context.refresh()
        with suppress(OSError):
            stored = self._path(signature, target_context).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        if announce := _listener.get():
            _listener.set(None)
            announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a compilation, if the folder can be written."""
        payload = dumps(result._reduce())
        path = self._path(signature, result.target_context)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.draft")
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, target_context: Any) -> Path:
        processor = target_context.codegen().magic_tuple()
        key = repr((self._identity, str(signature), _TOOLCHAIN, processor))
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        return cache_directory() / f"{self._name}-{digest}.kernel"
