"""What a method is: the measurements that it asks for, and its estimate from their moments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_d3.methods.verification import Verification
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.tallies.sums import MAIN, Label
from qiskit_d3.theory.observables import Observable

#: So small a share of a variance that no estimate finds its data too poor. It scales exactly.
_TINY = 2.0**-200


class Evolution(NamedTuple):
    """What happens to the qubits before they are read. Several methods may share one."""

    noisy: bool
    checked: bool
    noise_scale: float
    #: Which part of the gates is folded. A scale's foldings get equal shots, and add to one tally.
    folding: int = 0
    #: If not, every time point reads the initial state.
    has_layers: bool = True
    #: If so, nothing runs but a calibration of the readout that would follow this evolution.
    calibrates: bool = False
    #: For a twin, whose layers turn by nearly no angle: the name of the state that it stays in.
    twin: str = ""

    def __str__(self) -> str:
        noise = "noisy" if self.noisy else "ideal"
        start = "" if self.has_layers else "-start"
        start += f"-twin-{self.twin}" if self.twin else ""
        checks = "+checks" if self.checked else ""
        folding = f"#{self.folding}" if self.folding else ""
        calibration = "-calibration" if self.calibrates else ""
        return f"{noise}{start}{checks}{calibration}*{self.noise_scale}{folding}"


#: With no check and no folded gate.
PLAIN = Evolution(noisy=True, checked=False, noise_scale=1)


class Measurement(NamedTuple):
    """An evolution, and how its shots are read and scored. Equal circuits share their shots."""

    evolution: Evolution
    verification: Verification


class Method(Protocol):
    def requests(self) -> Mapping[Label, Measurement]:
        """The measurements that it needs. One has the label `MAIN`."""

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        """From the moments of those measurements, which are independent."""


@dataclass(frozen=True)
class Verified:
    """The mean over the shots of one measurement, each weighted by its `verification`."""

    verification: Verification
    noisy: bool = True

    def requests(self) -> Mapping[Label, Measurement]:
        evolution = PLAIN._replace(noisy=self.noisy, checked=self.verification.checks is not None)
        return {MAIN: Measurement(evolution, self.verification)}

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        violation_scale = observable.violation_scale if observable.is_violation else None
        return moments[MAIN].estimate(observable.outcome_gap, violation_scale)


def variance(
    method: Method, moments: Mapping[Label, Moments], observable: Observable
) -> float | None:
    """The estimate's variance, to first order in the covariances. None if it has no value."""
    slight = {label: Moments(own.mean, _TINY * own.covariance) for label, own in moments.items()}
    stderr = method.estimate(slight, observable).stderr
    return None if stderr is None else stderr**2 / _TINY


def gain(method: Method, label: Label, observable: Observable) -> float:
    """How much of an error in the measurement `label` reaches the estimate, under weak noise."""
    usual = Moments(np.array([1, math.pi / 4, 0]), np.zeros((3, 3)))  # of no special value
    uncertain = replace(usual, covariance=np.diag([0.0, 1.0, 0.0]))
    moments = dict.fromkeys(method.requests(), usual) | {label: uncertain}
    alone = variance(Verified(Verification()), {MAIN: uncertain}, observable)
    return math.sqrt((variance(method, moments, observable) or 0.0) / (alone or 1.0))
