"""Reading single settings the way people write them."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from qiskit_d3.errors import InputError, shown, unknown
from qiskit_d3.theory.lattice import Lattice


def normal_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text, not {shown(value)}")
    return value.strip().lower()


def number(value: object) -> object:
    """Pydantic reads a number in quotes. It would also read true as 1, and "1_5" as 15."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
        raise InputError(f"expected a number, not {shown(value)}")
    if isinstance(value, str) and "," in value:
        raise InputError(
            f"{shown(value)} has a comma; use a decimal point and no thousands separator"
        )
    return value.replace("−", "-").strip() if isinstance(value, str) else value


def one_of(kind: str, names: Iterable[str]) -> Callable[[object], str]:
    """A reader of one of `names`, in any letter case and with ``_`` for ``-``."""

    def read(value: object) -> str:
        name = text(value).replace("_", "-")
        if name not in names:
            raise unknown(kind, name, names)
        return name

    return read


def name_list(value: object) -> list[str]:
    """Any collection of names, or one comma string, as names with no spaces."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        entries = [text(entry) for entry in value]
    else:
        entries = [text(value)]
    if isinstance(value, set | frozenset):
        entries.sort()  # a set's own order changes from one process to the next
    parts = [_closed_up(part, "+:") for entry in entries for part in entry.split(",")]
    if not any(parts):
        raise InputError("the list is empty")
    return [part for part in parts if part]


def lattice_name(value: object) -> str:
    lattice = Lattice.parse(text(value), periodic=False)
    return f"{lattice.nx}x{lattice.ny}"


def with_lattice_spelt_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with a `Lattice` turned into the keys ``lattice`` and ``boundary``."""
    lattice = settings.get("lattice")
    if not isinstance(lattice, Lattice):
        return dict(settings)
    boundary = "periodic" if lattice.periodic else "open"
    if text(settings.get("boundary", boundary)) != boundary:
        raise InputError(f"the lattice is {lattice}, but boundary is {shown(settings['boundary'])}")
    return {**settings, "lattice": f"{lattice.nx}x{lattice.ny}", "boundary": boundary}


def schedule_text(value: object) -> str:
    """A schedule's name or text. A list holds one round per entry."""
    if isinstance(value, list | tuple):
        value = ";".join(",".join(name_list(entry)) if entry else "" for entry in value)
    return _closed_up(text(value), ",;:@")


def _closed_up(words: str, signs: str) -> str:
    """Without the spaces at either end and round any of the `signs`."""
    return "".join(piece.strip() for piece in re.split(f"([{signs}])", words))
