"""The trace of a plaquette in D4 and Q8: 0 unless the v add up to 0, and then ±2."""

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import Angle, diagonal_phase
from qiskit_d3.circuits.encoding import LinkQubits
from qiskit_d3.circuits.groups.coding import ClassReader


def _trace(a: int, b: int, c: int) -> float:
    return 0 if a or b else 2 * (-1) ** c


def class_readers(twisted: bool) -> dict[int, ClassReader]:
    # Where the four b add up to 0, Q8's b0 b1 + b3 b2 is (b0 + b2)(b1 + b2).
    twist = "H b0 c1, Z b1 c1, Z b2 c1, H b0 c1," if twisted else ""
    return {
        # Tr(U0 U1 U0^-1 U1^-1)
        2: ClassReader("", "a0 b0 a1 b1", lambda a0, b0, a1, b1: 2 * (-1) ** (a0 * b1 + b0 * a1)),
        # Tr(U0 U1 U0^-1 U2^-1): conjugate link 1, and compare it with link 2.
        3: ClassReader(
            "H a1 c1, Z b0 c1, H a1 c1, H b1 c1, Z a0 c1, H b1 c1, X a1 a2, X b1 b2, X c1 c2",
            "a2 b2 c2",
            _trace,
        ),
        # Tr(U0 U1 U2^-1 U3^-1) compares U0 U1 with U3 U2.
        4: ClassReader(
            "H a0 c1, Z a1 c1, Z b1 c1, H a0 c1, H a3 c2, Z a2 c2, Z b2 c2, H a3 c2,"
            f"X b2 b0, {twist} X b3 b1, X b0 b1,"
            "X a0 a1, X a3 a2, X a2 a1, X c0 c1, X c3 c2, X c2 c1",
            "a1 b1 c1",
            _trace,
        ),
    }


def trace_phase(circuit: QuantumCircuit, link: LinkQubits, angle: Angle) -> None:
    a, c, b = link
    diagonal_phase(circuit, [a, b, c], _trace, angle)
