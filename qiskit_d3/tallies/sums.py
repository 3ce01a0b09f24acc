"""What a chunk of work returns. Tallies add, so chunks may run anywhere and in any order."""

import io
import json
from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from qiskit_d3.tallies.estimates import GRAM_SHAPE

#: ``single_shot`` is no data of its own: it is the tally that a device's shots would have on
#: average, kept beside trajectories to say how many shots they are worth.
Kind = Literal["exact", "shots", "trajectories", "single_shot"]


class Key(NamedTuple):
    """Whose samples a tally sums."""

    method: str
    observable: str
    kind: Kind
    noise_scale: float = 1
    setting: int = 0

    @property
    def estimate(self) -> "Key":
        """The key that all settings of one estimate have in common."""
        return self._replace(setting=0)


class Tallies:
    """For each `Key`, one Gram matrix per time point."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.grams: dict[Key, np.ndarray] = {}

    def __getitem__(self, key: Key) -> np.ndarray:
        """The key's array, to add to."""
        if key not in self.grams:
            self.grams[key] = np.zeros((self.steps + 1, *GRAM_SHAPE))
        return self.grams[key]

    def add(self, other: "Tallies") -> None:
        for key, grams in other.grams.items():
            self[key][...] += grams

    def by_setting(self) -> dict[Key, np.ndarray]:
        """Arrays of (time point, setting, 4, 4), by `Key.estimate`."""
        groups = defaultdict(list)
        for key in sorted(self.grams):
            groups[key.estimate].append(self.grams[key])
        return {key: np.stack(grams, axis=1) for key, grams in groups.items()}

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        grams = np.reshape(list(self.grams.values()), (-1, self.steps + 1, *GRAM_SHAPE))
        np.savez_compressed(buffer, keys=json.dumps(list(self.grams)), grams=grams)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tallies":
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            keys, grams = json.loads(str(archive["keys"])), archive["grams"]
        tallies = cls(grams.shape[1] - 1)
        tallies.grams = {Key(*key): entry for key, entry in zip(keys, grams, strict=True)}
        return tallies
