"""Memory for vectors."""

import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

#: The system maps larger arrays anew each time, which can take longer than the work on them.
_BYTES_WORTH_REUSING = 1 << 25


class Spares:
    """Keeps the memory of large vectors that are no longer needed, for the next of their size."""

    def __init__(self) -> None:
        self._by_size: defaultdict[int, list[np.ndarray]] = defaultdict(list)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Meanwhile `empty_vectors` draws on these."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def take(self, size: int) -> np.ndarray:
        free = self._by_size[size]
        memory = free.pop() if free else np.empty(size, dtype=np.uint8)
        lent = np.frombuffer(memory.data, dtype=np.uint8)  # every view of it keeps it alive
        weakref.finalize(lent, free.append, memory)
        return lent


_in_use: ContextVar[Spares | None] = ContextVar("spares", default=None)


def empty_vectors(count: int, length: int, dtype: np.dtype) -> np.ndarray:
    """They start on a cache line, so that no load of lanes straddles two."""
    size, spares = count * length * dtype.itemsize, _in_use.get()
    if spares and size >= _BYTES_WORTH_REUSING:
        raw = spares.take(size + 64)
    else:
        raw = np.empty(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(count, length)
