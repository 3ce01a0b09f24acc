"""A setting as observables that Runtime's Estimator can group in little memory."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.machine.memory import require_memory
from qiskit_d3.methods.psv.pauli import moment_observables
from qiskit_d3.methods.setting import MeasurementSetting

_CHEAP_TO_GROUP, _MOST_PROJECTORS = 1024, 3
_GROUPING_COPIES = 2  # of a (term, term, qubit) array, when Runtime groups Pauli strings


def without_readout(circuit: QuantumCircuit) -> tuple[QuantumCircuit, tuple[int, ...]]:
    """The circuit without its measurements, which an Estimator adds, and the qubits they read."""
    bare, read = QuantumCircuit(*circuit.qregs, global_phase=circuit.global_phase), {}
    for entry in circuit.data:
        if entry.clbits:
            read[entry.clbits[0]] = circuit.find_bit(entry.qubits[0]).index
        else:
            bare._append(entry)
    return bare, tuple(read[clbit] for clbit in circuit.clbits)


def observables(
    setting: MeasurementSetting, qubits: Sequence[int], width: int
) -> list[dict[str, float]]:
    """The setting's moments, where its qubit q ends on the device's ``qubits[q]``.

    Runtime groups Pauli strings pair by pair across the whole device: 4 GB for one PUB of the
    2x1 lattice. A qubit written as the projectors 0 and 1 halves the strings to group, but Runtime
    also expands each projector, so only a few pay.
    """
    moments = moment_observables(setting)
    strings = np.unique(np.concatenate([moment.paulis.z for moment in moments]), axis=0)
    terms = [dict(moment.apply_layout(list(qubits), width).to_list()) for moment in moments]
    for _ in range(_MOST_PROJECTORS):
        if len(strings) <= _CHEAP_TO_GROUP:
            break
        masks = np.eye(strings.shape[1], dtype=bool)
        merged = [np.unique(strings | mask, axis=0) for mask in masks]
        qubit = min(setting.qubits, key=lambda qubit: len(merged[qubit]))
        strings = merged[qubit]
        terms[1:] = [_as_projectors(entry, width - 1 - qubits[qubit]) for entry in terms[1:]]
    require_memory(
        _GROUPING_COPIES * len(strings) ** 2 * width,
        f"the Estimator's grouping of {len(strings):,} Pauli terms",
        "Use --psv-primitive sampler.",
    )
    return [{label: value.real for label, value in entry.items()} for entry in terms]


def _as_projectors(terms: dict[str, complex], letter: int) -> dict[str, complex]:
    """The same operator, with I = 0 + 1 and Z = 0 − 1 at one letter of its labels."""
    split: defaultdict[str, complex] = defaultdict(complex)
    for label, value in terms.items():
        before, after = label[:letter], label[letter + 1 :]
        split[f"{before}0{after}"] += value
        split[f"{before}1{after}"] += -value if label[letter] == "Z" else value
    return {label: value for label, value in split.items() if abs(value) > 1e-13}
