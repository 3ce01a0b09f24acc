"""Amplifying noise by repeating gates: G becomes G G† G."""

import math
from collections import Counter

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate


def fold(
    circuit: QuantumCircuit, scale: float, parity: int = 0, on_device: bool = False
) -> QuantumCircuit:
    """Run each gate `scale` times on average, which leaves the unitary as it is.

    One-qubit gates are folded too. The whole schedule then stretches by about `scale`, and with
    it the waiting. A fold adds two gates, so any scale but an odd one folds only some. They are
    spread evenly over the gates of each qubit and pair, and the other `parity` picks the others.
    Barriers keep a transpiler from cancelling the copies.

    Args:
        circuit: In the target's own gates, which are the only ones that the result uses.
        scale: 1 or more.
        parity: 0 or 1.
        on_device: There ``rz`` is no pulse and is not folded, and ``rzz`` has no negative angle.
    """
    if scale == 1:
        return circuit
    folded, folds_per_gate = circuit.copy_empty_like(), (scale - 1) / 2
    owed: dict[frozenset, float] = {}
    places_of_size: Counter[int] = Counter()
    for entry in circuit.data:
        folded.append(entry, copy=False)
        if not isinstance(entry.operation, Gate) or (on_device and entry.name == "rz"):
            continue
        if (place := frozenset(entry.qubits)) not in owed:
            # Places start out of step, or all would round the same way.
            owed[place] = 0.25 + 0.5 * ((parity + places_of_size[len(place)]) % 2)
            places_of_size[len(place)] += 1
        folds, owed[place] = divmod(owed[place] + folds_per_gate, 1)
        for _ in range(int(folds)):
            folded.barrier(entry.qubits)
            _append_inverse(folded, entry, on_device)
            folded.barrier(entry.qubits)
            folded.append(entry, copy=False)
    return folded


def _append_inverse(circuit: QuantumCircuit, entry: CircuitInstruction, on_device: bool) -> None:
    """The inverse as a gate of the same name, so that it has the same error."""
    first = entry.qubits[0]
    if entry.name == "sx":
        circuit.rz(math.pi, first)
        circuit.append(entry, copy=False)
        circuit.rz(-math.pi, first)
        circuit.global_phase -= math.pi / 2
    elif entry.name == "rzz" and on_device:
        circuit.x(first)
        circuit.append(entry, copy=False)
        circuit.x(first)
    else:
        circuit.append(entry.operation.inverse(), entry.qubits, copy=False)
