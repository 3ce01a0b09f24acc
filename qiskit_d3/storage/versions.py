"""Each stored file says which version wrote it."""

import io
import zipfile
from collections.abc import Mapping
from importlib.metadata import version

import numpy as np

PACKAGE = "qiskit-d3"


def versions(*libraries: str) -> dict[str, str]:
    """The key ``versions`` of a JSON file: ours, and those of `libraries`."""
    return {name: version(name) for name in (PACKAGE, *libraries)}


def signature() -> str:
    """For the comment of an archive, which has no place for a key."""
    return f"{PACKAGE} {version(PACKAGE)}"


def signed_npz(arrays: Mapping[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.comment = signature().encode()
    return buffer.getvalue()
