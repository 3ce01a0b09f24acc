"""A circuit with the pulses that Runtime's twirling adds, to predict its time and its faults.

Runtime sorts two-qubit gates into layers. Before a layer, each of its qubits is *dressed*: a random
Pauli gate and all one-qubit gates since its last layer become one rotation, which always takes two
pulses. Here that is one ``u`` gate, without the Pauli gate, whose effect is to average the errors.
Barriers part the layers, and Runtime then removes them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Qubit
from qiskit.circuit.library import UGate
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_d3.targets.suppression import Suppression

DRESSING = "u"
PULSES_PER_DRESSING = 2

_angles = OneQubitEulerDecomposer("U").angles
_IDENTITY = np.eye(2, dtype=complex)


def dressed(
    circuit: QuantumCircuit, suppression: Suppression, in_use: Collection[Qubit] = ()
) -> tuple[QuantumCircuit, dict[Qubit, np.ndarray]]:
    """The twirled circuit, and the rotations that are left for a later piece's dressings.

    Args:
        circuit: A piece, or a whole circuit.
        suppression: It twirls gates, measurements or both.
        in_use: The qubits that earlier pieces have acted on.
    """
    result, pending, active = circuit.copy_empty_like(), dict[Qubit, np.ndarray](), set(in_use)

    def dress(qubits: Iterable[Qubit]) -> None:
        for qubit in qubits:
            rotation = UGate(*_angles(pending.pop(qubit, _IDENTITY)))
            result._append(CircuitInstruction(rotation, [qubit]))

    for others, gates in _layers(circuit):
        for entry in (entry for entry in others if entry.name != "barrier"):
            if suppression.twirl_gates and entry.is_standard_gate():
                (qubit,) = entry.qubits
                pending[qubit] = entry.matrix @ pending.get(qubit, _IDENTITY)
                continue
            if entry.clbits:
                dress(entry.qubits)
            result._append(entry)
        qubits = {qubit for entry in gates for qubit in entry.qubits}
        active |= qubits
        box = [q for q in circuit.qubits if q in (active if suppression.twirl_waits else qubits)]
        if gates and suppression.twirl_gates:
            fence = CircuitInstruction(Barrier(len(box)), box)
            result._append(fence)
            dress(box)
            gates = [fence, *gates, fence]
        for entry in gates:
            result._append(entry)
    return result, pending


def _layers(
    circuit: QuantumCircuit,
) -> list[tuple[list[CircuitInstruction], list[CircuitInstruction]]]:
    """Two-qubit gates in the earliest layer that can hold them, each after all else before it."""
    layers: defaultdict[int, tuple[list, list]] = defaultdict(lambda: ([], []))
    free_from: defaultdict[Qubit, int] = defaultdict(int)
    for entry in circuit.data:
        number = max(free_from[qubit] for qubit in entry.qubits)
        is_pair = len(entry.qubits) == 2 and entry.name != "barrier"
        layers[number][is_pair].append(entry)
        free_from.update(dict.fromkeys(entry.qubits, number + is_pair))
    return [layers[number] for number in sorted(layers)]
