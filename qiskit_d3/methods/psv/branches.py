"""Resets and measurements, after which an exact Estimator follows one branch at random."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit

from qiskit_d3.errors import InputError
from qiskit_d3.methods.pubs.circuits import PADDING, add_qubits, reads_clbits, spare_qubits

_RESETS = ("reset", "initialize")
_CHANNELS = ("kraus", "quantum_channel")


def without_dead_ends(circuit: QuantumCircuit, data: Sequence[int]) -> QuantumCircuit:
    """The circuit less the last resets and measurements of other qubits, which the data ignores."""
    needed: set[object] = {circuit.qubits[qubit] for qubit in data}
    # Spare qubits are about to serve as ancillas, and must still be reset.
    needed |= {circuit.qubits[qubit] for qubit in spare_qubits(circuit)}
    if reads_clbits(circuit):
        needed.update(circuit.clbits)
    kept = []
    for entry in reversed(circuit.data):
        wires = {*entry.qubits, *entry.clbits}
        if entry.name in ("reset", "measure") and not wires & needed:
            continue
        if entry.name not in PADDING:
            needed |= wires
        kept.append(entry)
    trimmed = circuit.copy_empty_like()
    for entry in reversed(kept):
        trimmed.append(entry, copy=False)
    return trimmed


def may_branch(circuit: QuantumCircuit, started: bool = False) -> bool:
    """Whether the circuit holds anything but unitaries, and resets of qubits still in 0."""
    used = set(circuit.qubits) if started else set()
    for entry in circuit.data:
        if _branches(entry, used):
            return True
        if entry.name not in (*PADDING, "reset"):
            used.update(entry.qubits)
    return False


def _branches(entry: CircuitInstruction, used: set[Qubit]) -> bool:
    if entry.is_control_flow():
        return any(may_branch(block, started=True) for block in entry.operation.blocks)
    if entry.name in _RESETS:
        return any(qubit in used for qubit in entry.qubits)
    return bool(entry.clbits) or entry.name in _CHANNELS


def purified(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same mixed state, as part of a pure one: new qubits take what is measured or reset."""
    if reads_clbits(circuit):
        raise InputError("purify cannot follow control flow that depends on a measurement")
    pure, used = circuit.copy_empty_like(), set[Qubit]()
    for entry in circuit.data:
        if entry.name in _CHANNELS or (entry.is_control_flow() and _branches(entry, used)):
            raise InputError(f"purify cannot make a gate of this circuit's {entry.name}")
        if _branches(entry, used):
            witnesses = add_qubits(pure, len(entry.qubits), "d3_witness")
            if entry.clbits:
                pure.cx(entry.qubits, witnesses)
                continue
            pure.swap(entry.qubits, witnesses)
            if entry.name == "reset":
                continue
        pure.append(entry)
        if entry.name not in (*PADDING, "reset"):
            used.update(entry.qubits)
    return pure
