"""The errors that a user can mend, and helpers that word them."""

import difflib
import importlib
import math
from collections.abc import Iterable
from types import ModuleType

import psutil

_MEMORY_SHARE = 0.8  # the rest is left to the system and to Python itself


class InputError(ValueError):
    """A request that cannot be carried out as given. The message names the cause."""


class TooLargeError(InputError):
    """A job that would not fit this machine."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
    choices = f" Valid: {', '.join(names)}." if len(names) <= 10 else ""
    return InputError(f"unknown {kind} {name!r}; did you mean {nearest!r}?{choices}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package {module}. In a checkout of qiskit-d3, run: "
            f'pip install ".[{extra}]"'
        ) from error


def usable_memory() -> int:
    """Bytes that a job may take."""
    return int(_MEMORY_SHARE * psutil.virtual_memory().available)


def require_memory(size: int, job: str, advice: str = "Choose a smaller lattice.") -> None:
    """Refuse a job of `size` bytes that would not fit."""
    if size > (free := usable_memory()):
        raise TooLargeError(
            f"{job} needs about {format_bytes(size)} of memory, and {format_bytes(free)} "
            f"is free. {advice}"
        )


def format_bytes(size: int) -> str:
    """A size in words, also beyond the range of a float."""
    for power, unit in enumerate(["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"]):
        if size < 1000 * 1024**power:
            return f"{size / 1024**power:.3g} {unit}"
    exponent, fraction = divmod(math.log10(size), 1)
    return f"{10**fraction:.1f}e{exponent:.0f} bytes"
