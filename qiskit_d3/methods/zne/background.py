"""What fully scrambled shots add to a method's weight and value.

A shot with many faults is as good as random, and a small share of random outcomes still passes
verification: 49 of 4096 for PSV on 2x1. Once the acceptance nears that share, this background
bends the curve against the noise. It follows from the settings alone, with no calibration.
"""

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.methods.base import Method
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import MAIN
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting

_MOST_BITS = 18


def scrambled_score(setting: "MeasurementSetting") -> np.ndarray:
    """The mean of (w, Re v, Im v) over equally likely outcomes; over a sample, if they are many."""
    outcomes, qubits = np.arange(1 << min(len(setting.qubits), _MOST_BITS)), setting.qubits
    bits = defaultdict[int, np.ndarray](lambda: np.zeros((), dtype=np.uint8))  # checks pass
    rng = np.random.default_rng(0)
    for place, qubit in enumerate(qubits):
        drawn = outcomes >> place & 1 if place < _MOST_BITS else rng.integers(2, size=len(outcomes))
        bits[qubit] = drawn.astype(np.uint8)
    weights, values = setting.score(bits)
    return np.array([np.mean(weights), np.mean(values.real), np.mean(values.imag)])


class ScrambledScores(dict[Observable, np.ndarray]):
    """One method's `scrambled_score` of each observable, found once."""

    def score(self, method: Method, observable: Observable) -> np.ndarray:
        """A connected part has no score of its own."""
        if len(observable.scored) > 1:
            return np.zeros(3)
        if observable not in self:
            settings = method.requests()[MAIN].verification.settings(observable)
            self[observable] = np.mean([*map(scrambled_score, settings)], axis=0)
        return self[observable]

    def value(self, method: Method, observable: Observable) -> float:
        """What the method finds in a scrambled state."""
        weight, weighted, _ = self.score(method, observable)
        return float(weighted / weight) if weight > 0 else 0.0


def without_scrambled(moments: Moments, background: np.ndarray) -> Moments:
    """The moments of the shots that are not scrambled, if a scrambled one has the `background`.

    The others pass with the weight 1, so the mean weight w tells their share:
    ``w = share + (1 − share) background[0]``. With no noise, nothing is taken out.
    """
    if background[0] > 1 - 1e-9:  # every outcome passes, so the weight tells nothing
        return moments
    linear = np.eye(3)
    linear[:, 0] = np.append(1, background[1:]) / (1 - background[0])
    mean, covariance = linear @ (moments.mean - background), linear @ moments.covariance @ linear.T
    return replace(moments, mean=mean, covariance=covariance)
