"""Amplifying noise by repeating gates: G becomes G G† G."""

import math
from collections import Counter

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate

#: Each next one is as far as it can be from those before.
_PHASES = (0, 1 / 2, 1 / 4, 3 / 4)


def num_turns(scale: float) -> int:
    """How many foldings it takes to treat all gates alike, or nearly."""
    if scale % 1:
        return len(_PHASES)
    return 1 if scale % 2 else 2


def fold(
    circuit: QuantumCircuit, scale: float, turn: int = 0, on_device: bool = False
) -> QuantumCircuit:
    """Run each gate `scale` times on average, which leaves the unitary as it is.

    One-qubit gates are folded too. The whole schedule then stretches by about `scale`, and with
    it the waiting. A fold adds two gates, so any scale but an odd one folds only some. They are
    spread evenly over the gates of each qubit and pair, and each `turn` picks others.
    Barriers keep a transpiler from cancelling the copies.

    Args:
        circuit: In the target's own gates, which are the only ones that the result uses.
        scale: 1 or more.
        turn: From 0 to one less than `num_turns`.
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
            owed[place] = (_PHASES[places_of_size[len(place)] % 4] + _PHASES[turn] + 1 / 8) % 1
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
