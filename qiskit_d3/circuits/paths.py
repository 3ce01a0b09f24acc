"""The product of the links along a path, formed on one link's qubits."""

from collections.abc import Sequence

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import append_inverse
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.theory.paths import Move


def multiply_along(
    circuit: QuantumCircuit, coding: Coding, moves: Sequence[Move], target: LinkQubits
) -> None:
    """``T -> T U(moves)``, where `target` holds T and is none of the moves' links."""
    for link, forward in moves:
        if forward:
            coding.multiply_right(circuit, link_qubits(link), target)
        else:
            append_inverse(circuit, coding.multiply_right, link_qubits(link), target)


def copy_product(
    circuit: QuantumCircuit, coding: Coding, moves: Sequence[Move], target: LinkQubits
) -> None:
    """Write ``U(moves)`` on three clean qubits. The first factor is only a copy."""
    if not moves:
        return
    first, *rest = moves
    circuit.cx(list(link_qubits(first.link)), list(target))
    if not first.forward:
        coding.invert(circuit, target)
    multiply_along(circuit, coding, rest, target)
