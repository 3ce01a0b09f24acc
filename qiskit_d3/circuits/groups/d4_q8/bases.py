"""The basis changes of a D4 or Q8 link that are tried.

In the X basis of c, a fixed multiplication is a Pauli operator on a and b: X alone if c reads 0,
and with a Z or two if it reads 1.
"""

import math
from collections.abc import Iterator
from itertools import product

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, diagonal_phase, within
from qiskit_d3.circuits.groups.d4_q8.arithmetic import all_set

_A, _C, _B = range(3)
#: The basis in which a or b is read, if c reads 0 and if it reads 1.
_BASES = ("ZZ", "XX", "XZ", "XY")


def link_catalogue() -> Iterator[QuantumCircuit]:
    for sum_on in (None, (_A, _B), (_B, _A)):
        start = QuantumCircuit(3)
        if sum_on:
            start.cx(*sum_on)
        yield start
        for bit in (_A, _B):  # conjugation flips c where this bit is 1, so the trace stays readable
            controlled_mirror(circuit := start.copy(), bit, _C)
            yield circuit
        start = start.copy()
        start.h(_C)
        for entangled, *bases in product((False, True), _BASES, _BASES):
            circuit = start.copy()
            if entangled:
                diagonal_phase(circuit, [_A, _B, _C], all_set, math.pi)
            for qubit, basis in zip((_A, _B), bases, strict=True):
                _turn(circuit, qubit, basis)
            yield circuit


def _turn(circuit: QuantumCircuit, qubit: int, basis: str) -> None:
    if basis == "XZ":
        controlled_mirror(circuit, _C, qubit, on=0)
    elif basis != "ZZ":
        if basis == "XY":
            exchange_x_and_y(circuit, _C, qubit)
        circuit.h(qubit)


def exchange_x_and_y(circuit: QuantumCircuit, control: int, target: int) -> None:
    """The mirror (X + Y)/√2 on `target`, if `control` is 1."""
    with within(circuit, QuantumCircuit.rz, -math.pi / 4, target):
        circuit.cx(control, target)
