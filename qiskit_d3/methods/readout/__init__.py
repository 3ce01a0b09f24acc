"""Correcting misread bits, for any method.

Circuits: that method's own, and a *calibration* for each of its settings: all qubits are put in 0,
and then in 1, and read where that setting reads them. This gives each qubit's *misreads*: the
chance that its 0 reads as 1, and that its 1 reads as 0.

Outcomes: each is scored so that misreads cancel on average (`scores`). The calibration's own
sampling error reaches the estimate through the slopes of the scores, and its `Sensitivity` to
those.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, product, takewhile

import numpy as np

from qiskit_d3.methods.base import Measurement, Method, ReadoutOnly
from qiskit_d3.tallies.estimates import Estimate, Moments, gradient, joined, sample_counts
from qiskit_d3.tallies.sums import MAIN, Key, Kind, Label, Tallies
from qiskit_d3.theory.observables import Observable

READOUT_CALIBRATION = Label(role="calibration")
#: Where shots are spread evenly, a calibration circuit gets this share of another's on top.
CALIBRATION_SHARE = 1 / 8
#: A corrected score is one table over the outcomes of all its qubits.
MOST_CORRECTED_QUBITS = 20


@dataclass(frozen=True)
class ReadoutCorrected:
    """The `inner` method, with corrected scores. One calibration serves all its measurements."""

    inner: Method

    def requests(self) -> Mapping[Label, Measurement]:
        requests = {
            label: Measurement(evolution, replace(verification, corrects_readout=True))
            for label, (evolution, verification) in self.inner.requests().items()
        }
        evolution, verification = requests[MAIN]
        return requests | {
            READOUT_CALIBRATION: Measurement(evolution.with_variant(ReadoutOnly()), verification)
        }

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        """The calibration's weight and value are what it adds to the acceptance and to the mean."""
        estimate = self.inner.estimate(moments, observable)
        if READOUT_CALIBRATION not in moments or estimate.stderr is None:
            return estimate
        of_acceptance, of_mean, _ = np.sqrt(
            moments[READOUT_CALIBRATION].covariance.diagonal().clip(min=0)
        )
        return replace(
            estimate,
            stderr=math.hypot(estimate.stderr, of_mean),
            acceptance_stderr=math.hypot(estimate.acceptance_stderr, of_acceptance),
        )


class Sensitivity:
    """That of one method's estimates of one observable.

    Flipping one bit of each outcome in turn gives the *slope* of a mean score against that qubit's
    misreads. Times the misreads, slopes give the bias of a method that does not correct them. Times
    their sampling errors, they give what a calibration adds to the error bar of one that does.

    Args:
        name: The method's.
        grams: From `Tallies.by_setting`. The means are taken from those of this `kind`.
    """

    def __init__(
        self,
        name: str,
        method: Method,
        observable: Observable,
        tallies: Tallies,
        grams: Mapping[Key, np.ndarray],
        kind: Kind,
    ) -> None:
        self._method, self._observable = method, observable
        labels = [label for label in method.requests() if label != READOUT_CALIBRATION]
        keys = {
            (label, part): Key(name, str(scored), "shots", label.noise_scale, role=label.role)
            for label, (part, scored) in product(labels, enumerate(observable.scored))
        }
        self._grams = {at: grams.get(key._replace(kind=kind)) for at, key in keys.items()}
        #: For each measurement and scored part, those of each setting.
        self._slopes = {at: _by_setting(tallies.slopes, key) for at, key in keys.items()}

    @property
    def is_known(self) -> bool:
        """Whether any bit is misread, and the outcomes could show the effect."""
        return all(self._slopes.values())

    def bias(self, step: int) -> float | None:
        """How far the misreads have moved the estimate, to first order."""
        if (found := self._influences(step)) is None:
            return None
        return float(sum((misreads * moves[..., 1]).sum() for misreads, moves in found))

    def calibration_tallies(self, step: int, shots: np.ndarray) -> np.ndarray:
        """For each calibration circuit: what its `shots` would add to the acceptance and the mean.

        A circuit with infinite shots gets the mean tally of one.
        """
        tallies, taken = np.zeros((len(shots), 4, 4)), np.where(np.isinf(shots), 1, shots)
        tallies[:, :2, :2] = 1
        for number, (misreads, moves) in enumerate(self._influences(step) or []):
            for bit, circuit in enumerate((2 * number, 2 * number + 1)):
                # A misread that no shot has shown may still happen.
                chance = np.maximum(misreads[:, bit], 0.5 / (shots[circuit] + 1))
                own = len(shots) * moves[:, bit]  # as circuits are averaged
                tallies[circuit, 1:3, 1:3] += own.T * chance * (1 - chance) @ own
        return taken[:, None, None] * tallies

    def _influences(self, step: int) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """For each setting: its misreads, and how each moves the acceptance and the mean."""
        if not self.is_known or (gradients := self._gradients(step)) is None:
            return None
        found = []
        for own in zip(*self._slopes.values(), strict=False):
            means = [sums[step, ..., 1:] / sums[step, ..., :1].clip(min=1e-300) for sums in own]
            moves = [mean[..., 1:] @ own for mean, own in zip(means, gradients, strict=True)]
            found.append((means[0][..., 0], np.sum(moves, axis=0)))
        return [(misreads, moves / len(found)) for misreads, moves in found]

    def _gradients(self, step: int) -> list[np.ndarray] | None:
        """Those of the acceptance and the mean, against each mean (w, Re v, Im v)."""
        if any(own is None or not sample_counts(own[step]).all() for own in self._grams.values()):
            return None
        grams = {at: own[step] for at, own in self._grams.items() if own is not None}

        def moved(at: tuple[Label, int], shift: np.ndarray) -> np.ndarray:
            shifted = grams[at].copy()
            shifted[:, 0, 1:] += np.outer(sample_counts(shifted), shift)
            return self._estimate(grams | {at: shifted})

        gradients = [
            gradient(partial(moved, at), np.zeros(3), abs(Moments.exact(own).weight) or 1)
            for at, own in grams.items()
        ]
        return gradients if np.isfinite(gradients).all() else None

    def _estimate(self, grams: Mapping[tuple[Label, int], np.ndarray]) -> np.ndarray:
        parts = range(len(self._observable.scored))
        moments = {
            label: Moments.exact(joined([grams[label, part] for part in parts]))
            for label, _ in grams
        }
        estimate = self._method.estimate(moments, self._observable)
        return np.array([estimate.acceptance, estimate.mean], dtype=float)


def _by_setting(slopes: Mapping[Key, np.ndarray], first: Key) -> list[np.ndarray]:
    keys = (first._replace(setting=number) for number in count())
    return [slopes[key] for key in takewhile(slopes.__contains__, keys)]
