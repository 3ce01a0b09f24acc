"""What a chunk of work returns. Tallies add, so chunks may run anywhere and in any order."""

import io
import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from qiskit_d3.tallies.estimates import GRAM_SHAPE

#: Three kinds are no samples. ``single_shot`` is the tally that a device's shots would have on
#: average. The weight of ``fault_chance`` is the chance that a circuit has any fault, which is the
#: share of a trajectory that is sampled at all. In ``truncation``, the value is the error that an
#: MPS made by dropping small singular values.
Kind = Literal["exact", "shots", "trajectories", "single_shot", "fault_chance", "truncation"]


class Label(NamedTuple):
    """Names one of a method's measurements. A `role` tells apart those of one noise scale."""

    noise_scale: float = 1
    role: str = ""


#: The measurement that every method has: the quench itself, under the noise as it is.
MAIN = Label()


class Key(NamedTuple):
    """Whose samples a tally sums."""

    method: str
    observable: str
    kind: Kind
    noise_scale: float = 1
    setting: int = 0
    role: str = ""

    @property
    def label(self) -> Label:
        return Label(self.noise_scale, self.role)

    @property
    def estimate(self) -> "Key":
        """The key that all settings of one estimate have in common."""
        return self._replace(setting=0)


#: By tally and time point: for each of its circuits, the tally of each batch of shots in turn.
Batches = dict[tuple[Key, int], list[np.ndarray]]
#: Into how many stretches of time a circuit's shots are split at least, to show any drift.
STRETCHES = 8
#: The shots of each circuit, by its task's name and its time point.
Shares = dict[tuple[str, int], int]


class Marginal(NamedTuple):
    """What some `qubits` read after a `setting`. What the chances lack of 1 has failed a check."""

    setting: str
    step: int
    qubits: tuple[int, ...]
    chances: np.ndarray
    #: A sample, as (outcome, qubit). None for all outcomes, with bit i of its number for qubit i.
    outcomes: np.ndarray | None = None


class Tallies:
    """For each `Key`, one Gram matrix per time point. `raw` keeps single shots, on request."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.grams: dict[Key, np.ndarray] = {}
        #: Under readout errors, sums as (time point, qubit, its true bit, 5): of 1, of the chance
        #: to misread, and of the slopes of (w, Re v, Im v) against that. All kinds are ``shots``.
        self.slopes: dict[Key, np.ndarray] = {}
        #: By name, arrays of (shot, bit) in the order of their chunks.
        self.raw: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        #: Those of one chunk, if it asks for them. They do not add.
        self.marginals: list[Marginal] = []

    def __getitem__(self, key: Key) -> np.ndarray:
        """The key's array, to add to."""
        if key not in self.grams:
            self.grams[key] = np.zeros((self.steps + 1, *GRAM_SHAPE))
        return self.grams[key]

    @classmethod
    def sum_of(cls, parts: Sequence["Tallies"]) -> "Tallies":
        total = cls(parts[0].steps)
        for part in parts:
            total.add(part)
        return total

    def add_slopes(self, key: Key, step: int, sums: np.ndarray) -> None:
        self.slopes.setdefault(key, np.zeros((self.steps + 1, *sums.shape)))[step] += sums

    def add(self, other: "Tallies") -> None:
        for key, sums in other.slopes.items():
            self.slopes[key] = self.slopes.get(key, 0) + sums
        for key, grams in other.grams.items():
            self[key][...] += grams
        for name, parts in other.raw.items():
            self.raw[name] += parts

    def raw_arrays(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(parts) for name, parts in self.raw.items()}

    def by_setting(self) -> dict[Key, np.ndarray]:
        """Arrays of (time point, setting, 4, 4), by `Key.estimate`."""
        groups = defaultdict(list)
        for key in sorted(self.grams):
            groups[key.estimate].append(self.grams[key])
        return {key: np.stack(grams, axis=1) for key, grams in groups.items()}

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        grams = np.reshape(list(self.grams.values()), (-1, self.steps + 1, *GRAM_SHAPE))
        arrays: dict[str, Any] = {"keys": json.dumps(list(self.grams)), "grams": grams}
        arrays.update(self.raw_arrays())
        if self.slopes:
            arrays["slopes"] = json.dumps(list(self.slopes))
            arrays |= {f"slopes{n}": sums for n, sums in enumerate(self.slopes.values())}
        if self.marginals:
            arrays["marginals"] = json.dumps([marginal[:3] for marginal in self.marginals])
        for number, marginal in enumerate(self.marginals):
            arrays[f"chances{number}"] = marginal.chances
            if marginal.outcomes is not None:
                arrays[f"outcomes{number}"] = marginal.outcomes
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tallies":
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        keys, grams = json.loads(str(arrays.pop("keys"))), arrays.pop("grams")
        tallies = cls(grams.shape[1] - 1)
        for n, (setting, step, qubits) in enumerate(json.loads(str(arrays.pop("marginals", [])))):
            chances, outcomes = arrays.pop(f"chances{n}"), arrays.pop(f"outcomes{n}", None)
            tallies.marginals.append(Marginal(setting, step, tuple(qubits), chances, outcomes))
        for number, key in enumerate(json.loads(str(arrays.pop("slopes", [])))):
            tallies.slopes[Key(*key)] = arrays.pop(f"slopes{number}")
        tallies.raw.update({name: [array] for name, array in arrays.items()})
        tallies.grams = {Key(*key): entry for key, entry in zip(keys, grams, strict=True)}
        return tallies
