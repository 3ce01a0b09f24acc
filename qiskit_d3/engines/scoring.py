"""Scoring a whole distribution of outcomes, in place of one shot."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from qiskit_d3.engines.noise.channels import embed
from qiskit_d3.engines.noise.gates import Confusion
from qiskit_d3.engines.noise.timeline import Ending
from qiskit_d3.methods.readout.scores import slopes_of_marginal
from qiskit_d3.methods.setting import MeasurementSetting
from qiskit_d3.storage.compiled import compiled
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Marginal

_GROUP = 4  # neighbouring wires whose readout errors are applied in one matrix product

OUTCOMES = Key("", "", "exact")
#: Slopes only give the size of an error, so the first so many trajectories will do for them.
TRAJECTORIES_FOR_SLOPES = 32


class ScoreTable:
    """A setting's few distinct scores, and which of them each outcome has."""

    def __init__(self, setting: MeasurementSetting, wires: Sequence[int]) -> None:
        scores = np.broadcast_arrays(*setting.all_scores(dict(enumerate(wires)), len(wires)))
        # Under PSV nearly all outcomes score nothing. They come first, and need no sorting.
        scoring = (scores[0] != 0) | (scores[1] != 0)
        (weights, by_weight), (values, by_value) = (
            np.unique(part[scoring], return_inverse=True) for part in scores
        )
        pairs, number = np.unique(by_weight * len(values) + by_value, return_inverse=True)
        self.weights = np.append(0.0, weights[pairs // max(len(values), 1)])
        self.values = np.append(0.0, values[pairs % max(len(values), 1)])
        small = np.zeros(scoring.shape, np.promote_types(np.min_scalar_type(len(pairs)), np.uint16))
        small[scoring] = number + 1
        self.of_outcome = np.broadcast_to(small, (2,) * len(wires)).flatten()

    def chances(self, probabilities: np.ndarray, of_outcome: np.ndarray) -> np.ndarray:
        """The chance of each score, for each row of `probabilities`, whose outcomes have these."""
        chances = np.zeros((len(probabilities), 4, len(self.weights)))
        _add_by_score(probabilities, of_outcome, chances)
        return chances.sum(axis=1)

    def tally(self, chances: np.ndarray, shots: float = 1) -> np.ndarray:
        """The mean tally of `shots` shots. What the `chances` lack of that failed a check."""
        tally = gram(self.weights, self.values, chances)
        tally[0, 0] = shots
        return tally


@compiled(nogil=True)
def _add_by_score(probabilities: np.ndarray, of_outcome: np.ndarray, chances: np.ndarray) -> None:
    # Four sums for each score, so that neighbouring outcomes need not wait for one another.
    for row in range(len(probabilities)):
        for outcome in range(len(of_outcome)):
            chances[row, outcome & 3, of_outcome[outcome]] += probabilities[row, outcome]


class Detector:
    """Turns the probabilities of basis states into those of what is read."""

    def __init__(self, confusions: Sequence[Confusion], width: int) -> None:
        self._width = width
        self._joint = [confusion for confusion in confusions if len(confusion.wires) > 1]
        self._groups: dict[int, np.ndarray] = {}
        for (wire, *others), matrix in confusions:
            if not others:
                first = wire - wire % _GROUP
                widened = embed(matrix.T, [wire - first], min(_GROUP, width - first))
                self._groups[first] = widened @ self._groups.get(first, np.eye(len(widened)))

    def read(self, probabilities: np.ndarray) -> np.ndarray:
        """For an array of (distribution, outcome)."""
        shape, dtype = probabilities.shape, probabilities.dtype
        for first, matrix in self._groups.items():
            if first == 0:
                probabilities = probabilities.reshape(-1, len(matrix)) @ matrix.T.astype(dtype)
            else:
                probabilities = matrix.astype(dtype) @ probabilities.reshape(
                    -1, len(matrix), 2**first
                )
        for wires, matrix in self._joint:
            axes, last = [-1 - wire for wire in reversed(wires)], range(-len(wires), 0)
            moved = np.moveaxis(probabilities.reshape(-1, *(2,) * self._width), axes, last)
            confused = moved.reshape(-1, len(matrix)) @ matrix.astype(dtype)
            probabilities = np.moveaxis(confused.reshape(moved.shape), last, axes)
        return np.ascontiguousarray(probabilities).reshape(shape)


class Scorer:
    """All that scores the outcomes of one ending."""

    def __init__(self, ending: Ending) -> None:
        self._perfect_readout = not (ending.confusions or ending.misreads)
        bit_of = {wire: bit for bit, wire in enumerate(sorted(ending.wires))}
        confusions = [
            Confusion(tuple(bit_of[w] for w in wires), matrix)
            for wires, matrix in ending.confusions
        ]
        self.detector, bits = Detector(confusions, len(bit_of)), [bit_of[w] for w in ending.wires]
        self.scores = {key: ScoreTable(setting, bits) for key, setting in ending.settings.items()}
        self._ending, self._with_outcomes = ending, False

    @cached_property
    def with_outcomes(self) -> "Scorer":
        """A copy whose `chances` also have those of every outcome, under `OUTCOMES`."""
        scorer = copy(self)
        scorer._with_outcomes = True
        return scorer

    def marginal(self, point: int, read: np.ndarray) -> Marginal:
        """From the chances of `OUTCOMES`."""
        qubits = tuple(np.argsort(self._ending.wires).tolist())
        return Marginal(self._ending.name, point, qubits, read)

    def slopes(self, marginal: Marginal) -> dict[Key, np.ndarray]:
        """For each tally that has misreads."""
        return {
            key: slopes_of_marginal(self._ending.settings[key], misreads, marginal)
            for key, misreads in self._ending.misreads.items()
        }

    def chances(self, probabilities: np.ndarray) -> dict[Key, np.ndarray]:
        """For each tally, an array of (distribution, score)."""
        read = self.detector.read(probabilities)
        found = {
            key: scores.chances(read, scores.of_outcome) for key, scores in self.scores.items()
        }
        return found | {OUTCOMES: read} if self._with_outcomes else found

    @cached_property
    def scoring_outcomes(self) -> np.ndarray | None:
        """The outcomes that add to any tally. None with readout errors, as then any may."""
        if not self._perfect_readout:
            return None
        return np.flatnonzero(np.any([s.of_outcome for s in self.scores.values()], axis=0))

    def chances_of_scoring(self, probabilities: np.ndarray) -> dict[Key, np.ndarray]:
        """As `chances`, from the probabilities of the `scoring_outcomes` alone."""
        return {
            key: scores.chances(probabilities, scores.of_outcome[self.scoring_outcomes])
            for key, scores in self.scores.items()
        }
