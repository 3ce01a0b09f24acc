"""The magnetic term. A plaquette needs only the class of its product, never the product."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from qiskit import QuantumCircuit

from qiskit_d3.circuits import arithmetic
from qiskit_d3.circuits.elementary import Angle, cheap_toffoli, diagonal_phase, within
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.theory.lattice import Plaquette

#: After `copy_class`, the trace for each value of the two ancillas (the first is bit 0).
TRACE_OF_CLASS = (-1.0, 0.0, 2.0, 0.0)


@dataclass(frozen=True)
class ClassReader:
    """A reversible circuit after which ``trace(*bits)`` of a few `wires` is a plaquette's trace.

    The circuit acts on the plaquette's distinct links, and may leave phases.
    """

    compute: QuantumCircuit
    wires: tuple[int, ...]
    trace: Callable[..., float]


def _trace_of_mismatch(k_differs: int, *h_differs: int) -> float:
    """Tr(a b^-1), given the bits in which a and b differ."""
    return 0 if k_differs else -1 if any(h_differs) else 2


def _comparison(circuit: QuantumCircuit, first: LinkQubits, second: LinkQubits) -> ClassReader:
    circuit.cx(list(second), list(first))
    return ClassReader(circuit, (first.k, first.nonzero, first.sign), _trace_of_mismatch)


@cache
def _four_links() -> ClassReader:
    """Tr(a b c^-1 d^-1): compare ab with dc."""
    a, b, c, d = map(link_qubits, range(4))
    circuit = QuantumCircuit(12)
    arithmetic.multiply_right(circuit, b, a)
    arithmetic.multiply_right(circuit, c, d)
    return _comparison(circuit, a, d)


@cache
def _three_links() -> ClassReader:
    """Tr(a b a^-1 c^-1): compare a b a^-1 with c."""
    a, b, c = map(link_qubits, range(3))
    circuit = QuantumCircuit(9)
    arithmetic.conjugate(circuit, a, b)
    return _comparison(circuit, b, c)


@cache
def _two_links() -> ClassReader:
    """Tr(a b a^-1 b^-1): the links commute if and only if k_b h_a = k_a h_b."""
    a, b = map(link_qubits, range(2))
    circuit = QuantumCircuit(6)
    for a_bit, b_bit in ((a.nonzero, b.nonzero), (a.sign, b.sign)):
        with within(circuit, QuantumCircuit.x, a.k):
            cheap_toffoli(circuit, a.k, [b_bit], a_bit)
        cheap_toffoli(circuit, b.k, [a_bit], b_bit)
    return ClassReader(
        circuit,
        (a.k, b.k, b.nonzero, b.sign),
        lambda a_k, b_k, *differs: -1 if (a_k or b_k) and any(differs) else 2,
    )


def class_reader(plaquette: Plaquette) -> tuple[ClassReader, list[int]]:
    """The reader for the shape of `plaquette`, and the qubits that it acts on."""
    bottom, right, top, left = plaquette
    links: tuple[int, ...]
    if bottom == top and right == left:
        reader, links = _two_links(), (bottom, right)
    elif bottom == top:
        reader, links = _three_links(), (bottom, right, left)
    elif right == left:
        reader, links = _three_links(), (right, top, bottom)  # the inverse has the same trace
    else:
        reader, links = _four_links(), plaquette
    return reader, [qubit for link in links for qubit in link_qubits(link)]


def _compute(circuit: QuantumCircuit, reader: ClassReader, qubits: list[int]) -> None:
    circuit.compose(reader.compute, qubits, inplace=True)


def plaquette_phase(circuit: QuantumCircuit, plaquette: Plaquette, angle: Angle) -> None:
    """``exp(i angle Tr U_plaquette)``."""
    reader, qubits = class_reader(plaquette)
    with within(circuit, _compute, reader, qubits):
        diagonal_phase(circuit, [qubits[wire] for wire in reader.wires], reader.trace, angle)


def copy_class(circuit: QuantumCircuit, plaquette: Plaquette, ancillas: list[int]) -> None:
    """Flag a reflection on one clean ancilla and the identity on another.

    Nothing but the class may reach them: anything more would break gauge invariance.
    """
    reader, qubits = class_reader(plaquette)
    wires = [qubits[wire] for wire in reader.wires]

    def flip_where(trace: int) -> Callable[..., float]:
        return lambda *bits: (reader.trace(*bits[:-1]) == trace) * (1 - 2 * bits[-1])

    with within(circuit, _compute, reader, qubits), within(circuit, QuantumCircuit.h, ancillas):
        for trace, ancilla in zip((0, 2), ancillas, strict=True):
            diagonal_phase(circuit, [*wires, ancilla], flip_where(trace), math.pi / 2)


def trace_phase(circuit: QuantumCircuit, link: LinkQubits, angle: Angle) -> None:
    """``exp(i angle Tr U)`` on one link."""
    diagonal_phase(circuit, [link.k, link.nonzero], _trace_of_mismatch, angle)
