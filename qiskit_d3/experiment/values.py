"""Reading single settings the way people write them."""

import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.noise import Noise


def normal_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text, not {value!r}")
    return value.strip().lower()


def number(value: object) -> object:
    """Pydantic reads a number in quotes. It would also read true as 1, and "1_5" as 15."""
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
        raise InputError(f"expected a number, not {value!r}")
    if isinstance(value, str) and "," in value:
        raise InputError(f"{value!r} has a comma; use a decimal point and no thousands separator")
    return value.replace("−", "-").strip() if isinstance(value, str) else value


def one_of(kind: str, names: Iterable[str]) -> Callable[[object], str]:
    def read(value: object) -> str:
        name = text(value).replace("_", "-")
        if name not in names:
            raise unknown(kind, name, names)
        return name

    return read


def name_list(value: object) -> list[str]:
    """A list of names or one comma string, as names with no spaces."""
    entries = value if isinstance(value, list | tuple) else [value]
    parts = [part.strip() for entry in entries for part in text(entry).split(",")]
    names = [re.sub(r"\s*([+:])\s*", r"\1", part) for part in parts if part]
    if not names:
        raise InputError("the list is empty")
    return names


def lattice_name(value: object) -> str:
    lattice = Lattice.parse(text(value), periodic=False)
    return f"{lattice.nx}x{lattice.ny}"


def schedule_text(value: object) -> str:
    """A schedule's name or text. A list holds one round per entry."""
    if isinstance(value, list | tuple):
        value = ";".join(",".join(name_list(entry)) if entry else "" for entry in value)
    return re.sub(r"\s*([,;:@])\s*", r"\1", text(value))


def is_aer_model(value: object) -> bool:
    # Whoever holds a NoiseModel has imported Aer; no one else should pay for that import.
    aer = sys.modules.get("qiskit_aer.noise")
    return aer is not None and isinstance(value, aer.NoiseModel)


def noise(value: object) -> Any:
    return value if is_aer_model(value) else str(Noise.parse(text(value)))


def stored_noise(value: Any) -> str:
    """A noise's name; for an Aer model, a digest that tells it from any other."""
    if isinstance(value, str):
        return value
    errors = [
        {key: entry for key, entry in error.items() if key != "id"}
        for error in value.to_dict(serializable=True)["errors"]
    ]
    described = json.dumps(errors, sort_keys=True, default=repr)
    return f"custom:{hashlib.sha256(described.encode()).hexdigest()[:16]}"
