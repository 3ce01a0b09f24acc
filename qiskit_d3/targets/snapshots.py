"""The calibration snapshots of IBM's devices, which come with Runtime."""

import hashlib
import json
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from qiskit_d3.errors import InputError, import_extra, unknown

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

_PROVIDER = "qiskit_ibm_runtime.fake_provider"


def snapshot_name(name: str) -> str:
    """``boston``, for ``ibm_boston`` and ``fake_boston`` too."""
    return name.strip().lower().removeprefix("fake_").removeprefix("ibm_")


def load_snapshot(name: str) -> "BackendV2":
    """The calibration snapshot of an IBM device, such as ``boston``, as a backend.

    Raises:
        InputError: If there is no such snapshot, or the extra ``ibm`` is not installed.
    """
    return _load(snapshot_name(name), snapshot_digest(name))


@cache
def _load(name: str, content: str) -> "BackendV2":
    return _class_of(name)()


def has_snapshot(name: str) -> bool:
    return snapshot_name(name) in _classes()


def _classes() -> dict[str, type["BackendV2"]]:
    provider = import_extra(_PROVIDER, "ibm")
    return {
        entry.removeprefix("Fake").removesuffix("V2").lower(): getattr(provider, entry)
        for entry in dir(provider)
        if entry.startswith("Fake") and "Backend" not in entry
    }


def _class_of(name: str) -> type["BackendV2"]:
    if name not in (known := _classes()):
        raise unknown("device", name, known)
    return known[name]


def snapshot_digest(name: str) -> str:
    """Of the snapshot's files. Runtime's ``refresh`` rewrites them, and changes no version."""
    files = sorted(_folder_of(snapshot_name(name)).glob("*.json"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


@cache
def gates_of_snapshot(name: str) -> list[str]:
    """Their names, read with no Qiskit. There are none if `load_snapshot` will refuse the name."""
    try:
        configuration = next(_folder_of(snapshot_name(name)).glob("conf*.json"))
    except InputError:
        return []
    return json.loads(configuration.read_bytes())["basis_gates"]


def _folder_of(name: str) -> Path:
    """Importing Runtime takes seconds, which a run that finds all in the cache can save."""
    if "qiskit_ibm_runtime" not in sys.modules and (spec := find_spec("qiskit_ibm_runtime")):
        usual = Path(spec.origin or "").with_name("fake_provider") / "backends" / name
        if name.isalnum() and usual.is_dir():
            return usual
    return Path(_class_of(name).dirname)
