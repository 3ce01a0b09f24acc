"""Scoring a whole distribution of outcomes, in place of one shot."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qiskit_d3.methods.setting import Setting

_GROUP = 4  # wires whose readout errors are applied in one matrix product


class Levels:
    """A setting's few distinct scores, and which of them each outcome has."""

    def __init__(self, setting: Setting, wires: Sequence[int]) -> None:
        scores = setting.all_scores(dict(enumerate(wires)), len(wires))
        (weights, by_weight), (values, by_value) = (
            np.unique(s, return_inverse=True) for s in scores
        )
        pairs, level = np.unique(by_weight * len(values) + by_value, return_inverse=True)
        self.weights, self.values = weights[pairs // len(values)], values[pairs % len(values)]
        small = level.astype(np.min_scalar_type(len(pairs)))
        self._of_outcome = np.broadcast_to(small, (2,) * len(wires)).ravel()

    def chances(self, probabilities: np.ndarray) -> np.ndarray:
        return np.bincount(self._of_outcome, probabilities, len(self.weights))


class Detector:
    """Turns a state into the probabilities of what is read, readout errors included."""

    def __init__(self, errors: Sequence[np.ndarray | None]) -> None:
        """`errors` has ``P(reading | state)`` for each wire, or None for a perfect one."""
        self._groups = []
        for first in range(0, len(errors), _GROUP):
            group = errors[first : first + _GROUP]
            if any(error is not None for error in group):
                matrices = [np.eye(2) if error is None else error.T for error in reversed(group)]
                self._groups.append((2**first, reduce(np.kron, matrices)))

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        probabilities = state.real**2 + state.imag**2
        for stride, matrix in self._groups:
            probabilities = matrix @ probabilities.reshape(-1, len(matrix), stride)
        return probabilities.ravel()
