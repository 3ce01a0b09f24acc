"""How much memory a job may take, also inside a container or a batch queue."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from qiskit_d3.errors import TooLargeError

_SHARE = 0.8  # the rest is left to the system and to Python itself
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: By controller, as cgroups 2 and 1 name them: the limit, the usage, and the usage's file cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def usable_memory() -> int:
    """Bytes that a job may take."""
    free = min([psutil.virtual_memory().available, *_left_by_cgroups(), *_left_by_rlimits()])
    return int(_SHARE * max(free, 0))


def require_memory(size: int, job: str, advice: str = "Choose a smaller lattice.") -> None:
    """Refuse a job of `size` bytes that would not fit."""
    if size > (free := usable_memory()):
        raise TooLargeError(
            f"{job} needs about {format_bytes(size)} of memory, and {format_bytes(free)} "
            f"is free. {advice}".rstrip()
        )


def format_bytes(size: int) -> str:
    """A size in words, also beyond the range of a float."""
    for power, unit in enumerate(["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"]):
        if size < 1000 * 1024**power:
            return f"{size / 1024**power:.3g} {unit}"
    exponent, fraction = divmod(math.log10(size), 1)
    return f"{10**fraction:.1f}e{exponent:.0f} bytes"


def _left_by_cgroups() -> Iterator[int]:
    """A limit on any ancestor of this process's cgroup binds it too."""
    with suppress(OSError):  # only Linux has cgroups
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            for controller in _CGROUP_FILES.keys() & controllers.split(","):
                group = Path(own.lstrip("/"))
                for ancestor in (group, *group.parents):
                    with suppress(OSError, ValueError):  # not mounted here, or with no limit
                        folder = _CGROUP_ROOT / controller / ancestor
                        yield _left_in(folder, *_CGROUP_FILES[controller])


def _left_in(folder: Path, limit: str, usage: str, cache: str) -> int:
    left = int((folder / limit).read_text()) - int((folder / usage).read_text())
    with suppress(OSError, KeyError):
        lines = (folder / "memory.stat").read_text().splitlines()
        left += int(dict(map(str.split, lines))[cache])
    return left


def _left_by_rlimits() -> Iterator[int]:
    if not hasattr(psutil, "RLIMIT_AS"):  # only Linux and FreeBSD enforce these
        return
    process = psutil.Process()
    used = process.memory_info()
    for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        limit, _ = process.rlimit(kind)
        if limit != psutil.RLIM_INFINITY:
            yield limit - taken
