"""Fresh working memory inside a graph that numba compiles.

Nutpie calls one compiled function from several threads, so each call needs memory of its own.
"""

from collections.abc import Callable

import numba
import numpy as np

from skbsindy._typing import Floats, Ints
from skbsindy.compilation import Struct


def memory_maker(struct: Struct, tape: Floats) -> Callable[[], Ints]:
    """A compiled function that returns a deep copy of a struct, in one array that begins with it.

    The struct's `tape` gets room but is not copied: it is long, and written before it is read.
    """
    arrays = dict(sorted(struct.arrays.items(), key=lambda item: item[1] is tape))
    places, sizes = np.array(list(arrays)), [each.size for each in arrays.values()]
    *offsets, length = np.cumsum([len(struct.words), *sizes])
    contents = [each.ravel().view(np.int64) for each in arrays.values() if each is not tape]
    template = np.concatenate([struct.words, *contents])
    template[places] = template.itemsize * np.array(offsets)

    @numba.njit
    def new_memory() -> Ints:
        memory = np.empty(length, np.int64)
        for index, word in enumerate(template):
            memory[index] = word
        for place in places:
            memory[place] += np.int64(memory.ctypes.data)
        return memory

    return new_memory


@numba.njit
def release(memory: Ints) -> None:
    """Mark the end of its use. numba would free it as soon as its address had been taken."""
