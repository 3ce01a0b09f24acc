"""Circuits as plain lists on integer wires, and a rewrite that lets a simulator reuse ancillas."""

from __future__ import annotations

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import CircuitInstruction, Gate, Instruction, Qubit, Reset

from qiskit_d3.circuits.elementary import is_two_qubit_gate

if TYPE_CHECKING:
    from qiskit_aer.noise import QuantumError


_DERIVED_FIELDS = {"_definition", "_params"}


class Operation(NamedTuple):
    """An instruction or an error, on `wires` and `clbits` given by their numbers."""

    action: Instruction | QuantumError
    wires: tuple[int, ...]
    clbits: tuple[int, ...] = ()
    #: For a measurement, the matrix ``P(reading | state)``.
    readout_error: Any = None


def operations_of(circuit: QuantumCircuit, with_barriers: bool = False) -> list[Operation]:
    """The instructions of `circuit`, by default but for its barriers."""
    index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    return [
        Operation(
            entry.operation,
            tuple(map(index.__getitem__, entry.qubits)),
            tuple(map(index.__getitem__, entry.clbits)),
        )
        for entry in circuit.data
        if with_barriers or entry.name != "barrier"
    ]


def active_wires(circuit: QuantumCircuit) -> set[int]:
    """The wires on which anything but a barrier acts."""
    return {wire for operation in operations_of(circuit) for wire in operation.wires}


def moved(circuit: QuantumCircuit, places: dict[int, int], width: int) -> QuantumCircuit:
    """The circuit with qubit q at ``places[q]``. What acts on other qubits is left out."""
    result = QuantumCircuit(QuantumRegister(width, "q"), *circuit.cregs)
    result.global_phase = circuit.global_phase
    new = {circuit.qubits[old]: result.qubits[place] for old, place in places.items()}
    for entry in circuit.data:
        if qubits := [new[qubit] for qubit in entry.qubits if qubit in new]:
            operation = entry.operation
            if entry.name == "barrier":
                operation = type(operation)(len(qubits))
            result._append(CircuitInstruction(operation, qubits, entry.clbits))
    return result


def circuit_of(operations: list[Operation], like: QuantumCircuit) -> QuantumCircuit:
    """A circuit with the classical registers of `like`."""
    width = 1 + max(wire for operation in operations for wire in operation.wires)
    circuit = QuantumCircuit([Qubit() for _ in range(width)], *like.cregs)
    for action, wires, clbits, _ in operations:
        circuit.append(action, wires, clbits, copy=False)
    return circuit


def reuse_ancillas(
    operations: Iterable[Operation], ancillas: Collection[int], first_slot: int
) -> list[Operation]:
    """Move `ancillas` to as few wires as possible, from `first_slot` on.

    What an ancilla does alone commutes with all else. So its measurement can come right after
    its last two-qubit gate, and the wire is free again, with the same distribution of outcomes.
    An ancilla is taken to be exactly in 0 from its reset to its next gate.
    """
    listed = list(operations)
    if not (lives := _lives(listed, ancillas)):
        return [operation for operation in listed if operation.wires[0] not in ancillas]
    before, after, displaced = defaultdict(list), defaultdict(list), set[int]()
    for wire, life in lives:
        shared = [index for index in life if len(listed[index].wires) > 1]
        before[shared[0]].append((wire, [index for index in life if index < shared[0]]))
        after[shared[-1]].append((wire, [index for index in life if index > shared[-1]]))
        displaced.update(index for index in life if not shared[0] <= index <= shared[-1])
    alive = {index for _, life in lives for index in life}
    slots: dict[int, int] = {}
    rewritten = []

    def emit(index: int) -> None:
        wires = tuple(slots.get(wire, wire) for wire in listed[index].wires)
        rewritten.append(listed[index]._replace(wires=wires))

    for index, operation in enumerate(listed):
        if index in displaced or (index not in alive and operation.wires[0] in ancillas):
            continue
        for wire, early in before[index]:
            slots[wire] = next(slot for slot in count(first_slot) if slot not in slots.values())
            for other in early:
                emit(other)
        emit(index)
        for wire, late in after[index]:
            for other in late:
                emit(other)
            rewritten.append(Operation(Reset(), (slots.pop(wire),)))
    return rewritten


def _lives(operations: list[Operation], ancillas: Collection[int]) -> list[tuple[int, list[int]]]:
    """For each use of an ancilla, its operations from the first gate to the measurement."""
    lives, living = [], dict[int, list[int]]()
    for index, operation in enumerate(operations):
        for wire in operation.wires:
            if wire in living or (wire in ancillas and isinstance(operation.action, Gate)):
                living.setdefault(wire, []).append(index)
                if operation.clbits:
                    lives.append((wire, living.pop(wire)))
    return lives


def two_qubit_gates_and_depth(circuit: QuantumCircuit) -> tuple[int, int]:
    """As ``size`` and ``depth`` with `is_two_qubit_gate`, in one quicker pass."""
    gates, reached = 0, Counter[Qubit]()
    for entry in circuit.data:
        if len(qubits := entry.qubits) > 1:
            gates += (is_gate := is_two_qubit_gate(entry))
            depth = max(reached[qubit] for qubit in qubits) + is_gate
            for qubit in qubits:
                reached[qubit] = depth
    return gates, max(reached.values(), default=0)


def digest(circuit: QuantumCircuit, *more: object) -> str:
    """Tells circuits apart, with `more` that belongs to them. A circuit keeps its digest."""
    hashed = hashlib.sha256(repr(more).encode())
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    for entry in circuit.data:
        words = [entry.name, [index[qubit] for qubit in entry.qubits], *map(_spelt, entry.params)]
        if not entry.is_standard_gate():  # such as the operator of an evolution, or a condition
            fields = getattr(entry.operation, "__dict__", {})
            words += [repr(fields[name]) for name in sorted(fields.keys() - _DERIVED_FIELDS)]
        hashed.update(repr(words).encode())
    return hashed.hexdigest()[:16]


def _spelt(param: object) -> object:
    if isinstance(param, QuantumCircuit):
        return digest(param)
    return param.tolist() if isinstance(param, np.ndarray) else str(param)
