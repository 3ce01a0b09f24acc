"""Correcting misread bits, for any method.

Circuits: that method's own, and a *calibration* for each of its settings: all qubits are put in 0,
and then in 1, and read where that setting reads them. This gives each qubit's *misreads*: the
chance that its 0 reads as 1, and that its 1 reads as 0.

Outcomes: each is scored so that misreads cancel on average (`scores`). The calibration's own
sampling error reaches the estimate through the `slopes` of the scores, and its `sensitivity` to
those.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qiskit_d3.methods.base import Measurement, Method, ReadoutOnly
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.tallies.sums import MAIN, Label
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
