"""Scoring shots, be they an engine's, a backend's, or kept ones that are read again."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.methods.readout import READOUT_CALIBRATION
from qiskit_d3.methods.readout.scores import corrected, slopes_of_shots
from qiskit_d3.methods.setting import Scores, Shots
from qiskit_d3.programs.tasks import Task
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Tallies


class ShotScorer:
    """Scores the shots of tasks, with the misreads that the `calibrations` among them have found.

    Attributes:
        notes: Why a setting could not be corrected.
    """

    def __init__(self, calibrations: Iterable[tuple[Task, int, Shots]] = ()) -> None:
        self.notes: list[str] = []
        #: By tally and time point: the shots, and how many of them read each qubit as 1.
        self._shots, self._ones = Counter[tuple[Key, int]](), dict[tuple[Key, int], np.ndarray]()
        for task, step, shots in calibrations:
            for key in task.settings:
                self._shots[key, step] += len(shots.bits)
                self._ones[key, step] = self._ones.get((key, step), 0) + shots.bits.sum(axis=0)

    def score(
        self,
        task: Task,
        step: int,
        shots: Shots,
        tallies: Tallies,
        stated: np.ndarray | None = None,
    ) -> dict[Key, Scores]:
        """Add `shots` to `tallies`, and return each shot's scores.

        A setting that is to be corrected is left out until its calibration has run. For any other,
        the `stated` misreads give the slopes that tell their bias.
        """
        found = {}
        for key, setting in task.settings.items():
            misreads = stated
            if setting.corrects_readout:
                if (misreads := self._misreads(key, step)) is None:
                    continue
                try:
                    setting = corrected(setting, misreads)
                except InputError as error:
                    self._note(f"{key.method} has no value at step {step}: {error}.")
                    continue
            found[key] = setting.scores_of(shots)
            tallies[key][step] += gram(*found[key])
            if misreads is not None:
                tallies.add_slopes(key, step, slopes_of_shots(setting, misreads, shots))
        return found

    def _misreads(self, key: Key, step: int) -> np.ndarray | None:
        """Those of this tally's setting. None until both of its calibration circuits have run."""
        calibration = key._replace(**READOUT_CALIBRATION._asdict())
        in_0, in_1 = ((calibration._replace(setting=2 * key.setting + b), step) for b in (0, 1))
        if not (self._shots[in_0] and self._shots[in_1]):
            return None
        return np.column_stack(
            [self._ones[in_0] / self._shots[in_0], 1 - self._ones[in_1] / self._shots[in_1]]
        )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
