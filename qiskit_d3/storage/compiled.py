"""Numba's compiler, with a cache on disk that can neither stop a run nor change a number.

Numba's own cache raises where it cannot be written or is damaged. It also goes stale when code from
another file is compiled in, and then runs the old machine code.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

from qiskit_d3.phases import announce
from qiskit_d3.storage.cache import is_private, read_sealed, write_sealed


def compiled(**options: bool) -> Callable[[Callable], Any]:
    """As ``numba.njit(cache=True)``. The function may use code from its own folder only."""

    def decorate(function: Callable) -> Any:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError, KeyError):  # no folder can be written
            dispatcher._cache = _CheckedCache(function)
        return dispatcher

    return decorate


class _CheckedCache(NullCache):
    """One file for each signature. It begins with a digest of its content and of the source."""

    def __init__(self, function: Callable) -> None:
        self._store = CompileResultCacheImpl(function)
        self._folder = Path(inspect.getfile(function)).parent
        self._source = _source_digest(self._folder)

    def _path(self, signature: object, codegen: Any) -> Path:
        variant = repr([signature, codegen.magic_tuple(), numba.__version__]).encode()
        name = f"{self._store.filename_base}.{hashlib.sha256(variant).hexdigest()[:16]}.compiled"
        return Path(self._store.locator.get_cache_path(), name)

    def load_overload(self, signature: object, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):  # whatever is wrong with the file, compiling anew mends it
            path = self._path(signature, context.codegen())
            # Whoever can write beside the source can change that too.
            if path.parent.parent == self._folder or is_private(path.parent):
                return self._store.rebuild(context, pickle.loads(read_sealed(path, self._source)))
        announce("compiling the engine, once after an install")
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        with suppress(OSError, ValueError):
            if self._store.check_cachable(result):
                code = dumps(self._store.reduce(result))
                write_sealed(self._path(signature, result.codegen), self._source, code)


@cache
def _source_digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).digest()
