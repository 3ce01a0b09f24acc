"""The single shots of a run on ``aer``, for analyses of one's own."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.storage.migrations import signed_npz
from qiskit_d3.tallies.sums import Key

RAW_FILE = "shots.npz"


class CircuitShots(NamedTuple):
    """The shots of one circuit, as arrays of (shot, bit).

    Attributes:
        readout: Bit i is qubit i after the setting's basis change, whatever the layout.
        syndrome: The ancillas of all checks, in their order. A shot passes if all are 0.
    """

    readout: np.ndarray
    syndrome: np.ndarray


def circuit_name(key: Key, step: int) -> str:
    name = f"{key.method}/{key.observable}/scale{key.noise_scale:g}/setting{key.setting}/step{step}"
    return f"{name}/{key.role}" if key.role else name


class RawShots:
    """The arrays ``NAME/readout`` and ``NAME/syndrome`` of each `circuit_name`."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = dict(arrays)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, RawShots)
            and self._arrays.keys() == other._arrays.keys()
            and all(np.array_equal(bits, other._arrays[k]) for k, bits in self._arrays.items())
        )

    def of_circuit(self, name: str) -> CircuitShots:
        if f"{name}/readout" not in self._arrays:
            raise InputError(f"the run has no circuit {name}")
        return CircuitShots(*(self._arrays[f"{name}/{part}"] for part in CircuitShots._fields))

    def to_bytes(self) -> bytes:
        return signed_npz(self._arrays)

    @classmethod
    def load(cls, path: Path) -> "RawShots":
        try:
            with np.load(path, allow_pickle=False) as archive:
                return cls(archive)
        except (OSError, ValueError, zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise InputError(f"cannot read the shots in {path}: {error}") from None
