"""Circuits as plain lists of CZ and one-qubit matrices, which is how the router handles them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.targets.synthesis.native import in_elementary_gates

#: Angles closer than this count as equal. Qiskit's own passes would drop a dt of 1e-5.
TOLERANCE = 1e-10

ONE = np.eye(2, dtype=complex)
X = np.array([[0, 1], [1, 0]], dtype=complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1]).astype(complex)
H = (X + Z) / math.sqrt(2)


class Gate(NamedTuple):
    """`matrix` on one wire, or CZ on two."""

    wires: tuple[int, ...]
    matrix: np.ndarray = ONE


#: The one-qubit gates on a pair's first and second wire.
OneQubitLayer = tuple[np.ndarray, np.ndarray]


def on_pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The 4x4 matrix of a layer, in Qiskit's order."""
    return (second[:, None, :, None] * first[None, :, None, :]).reshape(4, 4)


def rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    """``exp(−i angle axis / 2)``, for a Pauli matrix `axis`."""
    return math.cos(angle / 2) * ONE - 1j * math.sin(angle / 2) * axis


def cx(control: int, target: int) -> list[Gate]:
    return [Gate((target,), H), Gate((control, target)), Gate((target,), H)]


def swap(a: int, b: int) -> list[Gate]:
    return [*cx(a, b), *cx(b, a), *cx(a, b)]


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    return [Gate(gate.wires, gate.matrix.conj().T) for gate in reversed(gates)]


def gates_of(circuit: QuantumCircuit) -> list[Gate]:
    """The gates of a unitary circuit with no free parameter. Barriers and delays are left out."""
    circuit = in_elementary_gates(circuit)
    wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    gates = [Gate((0,), np.exp(1j * circuit.global_phase) * ONE)]
    for entry in circuit.data:
        wires = tuple(wire_of[qubit] for qubit in entry.qubits)
        if entry.name == "cx":
            gates += cx(*wires)
        elif entry.name == "cz":
            gates.append(Gate(wires))
        elif entry.name not in ("barrier", "delay"):
            gates.append(Gate(wires, entry.matrix))
    return gates
