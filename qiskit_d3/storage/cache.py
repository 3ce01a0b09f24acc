"""Keeping the results of set-up on disk, in a way that can neither stop a run nor change a number.

A file is named by all that decides its content: a key, our source, and the libraries' versions.
One that is damaged or cannot be written only costs the time to compute it again.
"""

import hashlib
import os
import pickle
import platform
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

from platformdirs import user_cache_path

from qiskit_d3.storage.saving import write_atomically

#: Names the folder. If it is empty, nothing is kept.
VARIABLE = "QISKIT_D3_CACHE"

_LIBRARIES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "rustworkx", "numba")
_WORTH_KEEPING = 0.01  # seconds
_MOST_BYTES = 500 << 20
_MOST_REMEMBERED = 4

_latest: dict[str, Any] = {}

T = TypeVar("T")


def cached(key: object, compute: Callable[[], T], worth: float | None = None) -> T:
    """What `compute` returns, which ``repr(key)`` must decide.

    It is kept if it has a key, and took longer than the seconds that are `worth` it.
    """
    if key is None or not (folder := _folder()):
        return compute()
    seal = hashlib.sha256(_installation() + repr(key).encode()).digest()
    path = folder / f"{seal.hex()[:32]}.kept"
    with suppress(Exception):  # whatever is wrong with the file, computing anew mends it
        if _is_ours(path.stat()):  # the folder may once have been open
            return pickle.loads(read_sealed(path, seal))
    start, value = time.monotonic(), compute()
    if time.monotonic() - start > (_WORTH_KEEPING if worth is None else worth):
        with suppress(OSError, ValueError, TypeError, AttributeError, pickle.PicklingError):
            _prepare(path.parent)
            write_sealed(path, seal, pickle.dumps(value))
    return value


def remembered(key: object, compute: Callable[[], T]) -> T:
    """As `cached`, in this process's memory, which holds only the latest few."""
    if (name := repr(key)) not in _latest:
        if len(_latest) >= _MOST_REMEMBERED:
            del _latest[next(iter(_latest))]
        _latest[name] = compute()
    return _latest[name]


def _folder() -> Path | None:
    """None if the user has turned the cache off or has no home, or if others can write to it."""
    try:
        named = os.environ[VARIABLE] if VARIABLE in os.environ else user_cache_path("qiskit-d3")
        folder = Path(named).expanduser() if named else None
    except (RuntimeError, KeyError):
        return None
    if folder and not is_private(folder):
        warnings.warn(
            f"others can write to {folder}, so nothing is kept there. Use chmod 700 on it, or "
            f"name another folder in {VARIABLE}.",
            stacklevel=1,
        )
        return None
    return folder


def is_private(folder: Path) -> bool:
    """Whether no other user can put a file there. To load a pickle is to run its code."""
    try:
        status = folder.stat()
    except OSError:
        return True  # there is nothing to load, and it will be made private
    return _is_ours(status) and not (os.name == "posix" and status.st_mode & 0o022)


def _is_ours(status: os.stat_result) -> bool:
    return os.name != "posix" or status.st_uid in (0, os.getuid())


def write_sealed(path: Path, seal: bytes, content: bytes) -> None:
    """The file begins with a digest of `seal` and `content`."""
    write_atomically(path, hashlib.sha256(seal + content).digest() + content, durable=False)


def read_sealed(path: Path, seal: bytes) -> bytes:
    """Raises `ValueError` if the file is damaged, or has another seal."""
    stored, size = path.read_bytes(), hashlib.sha256().digest_size
    if stored[:size] != hashlib.sha256(seal + stored[size:]).digest():
        raise ValueError(f"{path} is damaged or out of date")
    return stored[size:]


@cache
def _installation() -> bytes:
    package = Path(__file__).parents[1]
    sources = sorted([*package.rglob("*.py"), *package.rglob("*.json")])
    versions = [platform.python_version(), platform.machine()]
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions += [library, version(library)]
    return hashlib.sha256(
        b"".join(map(Path.read_bytes, sources)) + repr(versions).encode()
    ).digest()


@cache
def _prepare(folder: Path) -> None:
    """For this user alone, as its files are unpickled. The oldest make room for new ones."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    files, total = {path: path.stat() for path in folder.glob("*.kept")}, 0
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        if (total := total + files[path].st_size) > _MOST_BYTES:
            path.unlink(missing_ok=True)
