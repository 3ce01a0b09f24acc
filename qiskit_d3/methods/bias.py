"""The bias that a method leaves, estimated with no knowledge of the true value.

A calibration says how many faults a shot meets, and the acceptance says how many of them
verification has caught. Each of the others, if it is near the observable, moves that by a share of
its range. The shares below were chosen on the cases of ``benchmarks/total_errors.py``.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_d3.methods.base import Method
from qiskit_d3.methods.rescaling import TWIN
from qiskit_d3.methods.verification import Verification
from qiskit_d3.tallies.estimates import Estimate
from qiskit_d3.tallies.sums import MAIN
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables.base import Observable

#: That of a machine which states no errors.
TYPICAL_NOISE = "depolarizing:0.003"
#: In layers: the faults of PSV's basis change.
_BASIS_CHANGE = 0.6
#: By whether there are checks and a projector: the faults that a round of checks adds, in layers,
#: and how many faults pass for each one that is caught, in case the chip is worse than stated.
_ADDED_AND_PASSING = {
    (False, False): (0, 1.2),
    (False, True): (0, 1 / 3),
    (True, False): (0.3, 1 / 4),
    (True, True): (0.5, 1 / 3),
}
#: The paper's checks add no fault, and its noise leaves no unused code.
_PASSING_PERFECT_CHECKS = 0.03
#: What a fault moves a value by: shares of its distance from a scrambled state's, and of its range.
_OF_THE_SIGNAL, _OF_THE_RANGE = 0.6, 0.15
#: The share of the range that is left of each fault after rescaling, and of each pair after ZNE.
_LEFT_BY_RESCALING, _LEFT_BY_ZNE = 0.1, 0.035
_LEAST_SOUND_SHARE = 0.01


@dataclass(frozen=True)
class StatedFaults:
    """Those that a calibration or a noise gives the circuit of the `start`, and one `layer`."""

    start: float
    layer: float

    def times(self, factor: float) -> "StatedFaults":
        return StatedFaults(factor * self.start, factor * self.layer)


class Faults(NamedTuple):
    """Those that are `stated`, for a circuit of so many `layers`."""

    stated: StatedFaults
    layers: int
    #: If not, they are the paper's: one event scrambles all links, and measuring adds none.
    on_gates: bool


def bias_of(method: Method, estimate: Estimate, observable: Observable, faults: Faults) -> float:
    """The size to expect, for an `estimate` that has a value."""
    assert estimate.mean is not None
    if observable.is_violation:  # the theory has none
        return estimate.mean
    span = observable.span
    uncaught = _uncaught(method.requests()[MAIN].verification, estimate, observable, faults)
    if estimate.extrapolation_error is not None:
        # The curves may agree and yet all be wrong, as when the noise decays to another state.
        bias = math.hypot(estimate.extrapolation_error / 2, _LEFT_BY_ZNE * uncaught**2 * span)
    elif TWIN in method.requests():
        bias = _LEFT_BY_RESCALING * uncaught * span
    else:
        signal = estimate.mean - observable.mixed_value
        bias = uncaught * math.hypot(_OF_THE_SIGNAL * signal, _OF_THE_RANGE * span)
    return min(bias, span)


def _uncaught(
    verification: Verification, estimate: Estimate, observable: Observable, faults: Faults
) -> float:
    """How many faults a shot that is kept has met, near one term of the observable."""
    model, measured = observable.model, observable.scored[0]
    everywhere = model.lattice.num_vertices
    added, passing = _ADDED_AND_PASSING[bool(verification.checks), bool(verification.projector)]
    layers, near = float(faults.layers), 1.0
    if faults.on_gates:
        layers += added * layers + (_BASIS_CHANGE if verification.projector else 0)
        near = max(len(term.vertices(model)) for term in measured.terms) / everywhere
    verified = measured.translates[0].verified_vertices(verification.radius)
    by_chance = _passing_by_chance(verification, model, verified)
    if verification.checks and not faults.on_gates:
        by_chance, passing = 0.0, _PASSING_PERFECT_CHECKS
    caught = 0.0
    if by_chance < 1:
        sound = (estimate.acceptance - by_chance) / (1 - by_chance)
        if verification.checks and not verification.projector:
            # Each round drops scrambled shots again, so the acceptance has no floor.
            sound = max(estimate.acceptance, 0) ** (1 / (1 - by_chance))
        caught = -math.log(np.clip(sound, _LEAST_SOUND_SHARE, 1)) * everywhere / len(verified)
    stated = faults.stated.start + layers * faults.stated.layer
    return near * max(stated - caught, passing * caught)


def _passing_by_chance(verification: Verification, model: Model, vertices: list[int]) -> float:
    """The share of scrambled shots that the final readout of these `vertices` accepts."""
    if not verification.verifies:
        return 1.0
    if verification.projector and len(vertices) == model.lattice.num_vertices:
        return model.physical_dimension / 2**model.num_qubits
    links = {link for vertex in vertices for link in model.lattice.links_at[vertex]}
    valid = (model.group.order / 8) ** len(links)
    return valid * model.group.order ** -len(vertices) if verification.projector else valid
