"""Reading a local observable at every place in one run, each verified by itself.

The estimate is ``Σ_p <O_p Π_p> / Σ_p <Π_p>``, where Π_p verifies the neighbourhood of the place p.
A shot's weight and value are those sums, so the error bar holds the correlations between places.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from qiskit import QuantumCircuit

from qiskit_d3.circuits.operations import active_wires
from qiskit_d3.methods.setting import MeasurementSetting
from qiskit_d3.theory.lattice import parallel_layers


def mean_settings(by_place: Sequence[list[MeasurementSetting]]) -> list[MeasurementSetting]:
    """The settings of the mean over places.

    Places share a circuit if they have the same one, or if theirs use different qubits.

    Args:
        by_place: The settings of each place. All have equally many.
    """
    if len(by_place) == 1:
        return by_place[0]
    if len({tuple(setting.name for setting in settings) for settings in by_place}) == 1:
        layers = [list(by_place)]
    else:
        layers = parallel_layers(by_place, uses=_qubits_used)
    # Estimates average over settings, and a place is in only one layer of those.
    share = len(layers) / len(by_place)
    return [_together(parts, share) for layer in layers for parts in zip(*layer, strict=True)]


def _qubits_used(settings: list[MeasurementSetting]) -> set[int]:
    return {q for setting in settings for q in (*setting.qubits, *active_wires(setting.circuit))}


def _together(parts: Sequence[MeasurementSetting], share: float) -> MeasurementSetting:
    """One setting that scores `share` times the sum of `parts`."""
    circuits = {part.name: part.circuit for part in parts}
    name, circuit = parts[0].name, parts[0].circuit
    if len(circuits) > 1:
        name += "-and-" + hashlib.sha256(" ".join(circuits).encode()).hexdigest()[:8]
        circuit = QuantumCircuit(max(own.num_qubits for own in circuits.values()))
        for own in circuits.values():
            circuit.compose(own, range(own.num_qubits), inplace=True)
    return replace(parts[0], name=name, circuit=circuit, share=share).with_parts(parts)
