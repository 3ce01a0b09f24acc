"""Scoring the shots of a run that corrects its readout, by the calibration among them."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.methods.readout import CALIBRATION
from qiskit_d3.methods.readout.scores import corrected
from qiskit_d3.methods.setting import Setting
from qiskit_d3.programs.tasks import Task
from qiskit_d3.tallies.sums import Key


class Misreads:
    """What the calibration circuits have read, from circuits' tasks, time points and bits.

    Attributes:
        notes: Why a setting could not be corrected.
    """

    def __init__(self, readings: Iterable[tuple[Task, int, np.ndarray]]) -> None:
        #: The shots, and then how many of them read each qubit as 1.
        self._counts: dict[tuple[Key, int], np.ndarray] = defaultdict(lambda: np.zeros(1))
        self.notes: list[str] = []
        for task, step, bits in readings:
            for key in task.settings if task.evolution.calibrates else ():
                self._counts[key, step] = self._counts[key, step] + np.append(
                    len(bits), bits.sum(0)
                )

    def of(self, key: Key, step: int) -> np.ndarray | None:
        """Those of the setting of this tally. None until both of its circuits have run."""
        first = key._replace(**CALIBRATION._asdict())
        found = [
            self._counts.get((first._replace(setting=2 * key.setting + b), step)) for b in (0, 1)
        ]
        zeros, ones = found
        if zeros is None or ones is None:
            return None
        return np.column_stack([zeros[1:] / zeros[0], 1 - ones[1:] / ones[0]])

    def scoring(self, key: Key, setting: Setting, step: int) -> Setting | None:
        """`setting`, corrected if it asks for that. None if it cannot be."""
        if not setting.corrects_readout:
            return setting
        if (misreads := self.of(key, step)) is None:
            return None
        try:
            return corrected(setting, misreads)
        except InputError as error:
            if (note := f"{key.method} has no value at step {step}: {error}.") not in self.notes:
                self.notes.append(note)
            return None
