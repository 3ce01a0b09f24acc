"""The errors that a user can mend, and the checks of arguments that raise them."""

import difflib
import importlib
import importlib.metadata
import math
import reprlib
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral, Real
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

_LEAST_LIKENESS = 0.65  # two swapped letters in three, as in dsp, leave 0.67
_MAX_NAMES_LISTED = 12
_MAX_SHOWN = 60


class InputError(ValueError):
    """A request that cannot be carried out as given. The message names the cause."""


class TooLargeError(InputError):
    """A job that would not fit this machine."""


class WorkLostError(OSError):
    """A worker or the scheduler has gone. What a run's folder holds stays valid."""


def shown(value: object) -> str:
    """A value as a message quotes it: on one short line, or else by its type."""
    if isinstance(value, str):
        return repr(value if len(value) <= _MAX_SHOWN else value[:_MAX_SHOWN] + "...")
    brief = reprlib.Repr()
    brief.maxother = 10 * _MAX_SHOWN
    text = brief.repr(value)
    if len(text) > _MAX_SHOWN or "\n" in text or text.startswith("<"):
        return f"an object of type {type(value).__name__}"
    return text


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for an unknown name. It suggests a valid one only if that is near."""
    names = list(valid)
    message = f"unknown {kind} {shown(name)}"
    nearest = _nearest(name, names) if isinstance(name, str) else None
    message += f"; did you mean {nearest!r}?" if nearest else "."
    if not nearest or len(names) <= _MAX_NAMES_LISTED:
        message += f" Valid: {', '.join(names)}."
    return InputError(message)


def _nearest(name: str, names: list[str]) -> str | None:
    """The name that was probably meant: misspelt, or else cut short."""
    name = name[:_MAX_SHOWN].lower()
    near = difflib.get_close_matches(name, names, n=1, cutoff=_LEAST_LIKENESS)
    if not near and len(name) >= 3:
        near = [valid for valid in names if valid.startswith(name)]
    return near[0] if near else None


def require_type(name: str, value: object, kind: type, example: str = "") -> None:
    """Refuse a `value` that is no `kind`. The message may give an `example` of one."""
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOUaeiou" else "a"
        hint = f", such as {example}" if example else ""
        raise InputError(f"{name} must be {article} {kind.__name__}{hint}, not {shown(value)}")


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """`value` as a Python integer, which cannot overflow as NumPy's do."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {bounds}, not {shown(value)}")


def finite_number(name: str, value: object) -> float:
    """`value` as a Python float, so that NumPy's single precision spreads no further."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name} must be a finite number, not {shown(value)}")


def finite_numbers(name: str, value: object, most: float) -> tuple[float, ...]:
    """Those of a list, or of one string with commas. None may be larger than `most`."""
    entries = value.replace("−", "-").split(",") if isinstance(value, str) else value
    numbers = []
    for entry in entries if isinstance(entries, Iterable) else [entries]:
        if isinstance(entry, str) and "_" not in entry:
            with suppress(ValueError):
                entry = float(entry)
        if abs(number := finite_number(f"each of the {name}", entry)) > most:
            raise InputError(f"each of the {name} must lie within ±{most:g}, not {number:g}")
        numbers.append(number + 0.0)
    return tuple(numbers)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # The extra's own packages are named, as they install with no copy of this project.
        packages = " ".join(f'"{package}"' for package in _packages_of(extra))
        raise InputError(
            f"this needs the package {module.partition('.')[0]}, of the extra "
            f"qiskit-d3[{extra}]. Run: python -m pip install {packages}"
        ) from error


def _packages_of(extra: str) -> list[str]:
    """The requirements of an extra, from entries such as ``dask>=1; extra == 'cluster'``."""
    packages = []
    for entry in importlib.metadata.requires("qiskit-d3") or []:
        package, _, condition = entry.partition(";")
        if f"'{extra}'" in condition.replace('"', "'"):
            packages.append(package.strip())
    return packages or [f"qiskit-d3[{extra}]"]


def describe(error: "ValidationError") -> str:
    """Pydantic's first complaint as one line."""
    problem = error.errors()[0]
    where = ".".join(map(str, problem["loc"]))
    if isinstance(cause := problem.get("ctx", {}).get("error"), ValueError):
        return f"{where}: {cause}" if where else str(cause)
    message = problem["msg"].removeprefix("Input ")
    return f"{where}: {message[0].lower()}{message[1:]}, not {shown(problem['input'])}"
