"""The magnetic term. A plaquette needs only the class of its product, never the product."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qiskit_d3.circuits.d3.tables import append_table, around, class_phase, trace_of_mismatch, wire
from qiskit_d3.circuits.elementary import Angle, diagonal_phase, within
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.theory.lattice import Lattice, Plaquette, parallel_layers
from qiskit_d3.theory.layers import Layer

#: After `copy_class`, the trace for each value of the two ancillas (the first is bit 0).
TRACE_OF_CLASS = (-1.0, 0.0, 2.0, 0.0)


@dataclass(frozen=True)
class ClassReader:
    """A reversible table after which ``trace(*bits)`` of a few `wires` is a plaquette's trace.

    The table may leave signs, and treats unused codes as it likes: its inverse always follows.
    """

    compute: str
    wires: str
    trace: Callable[..., float] = trace_of_mismatch


# Tr(U0 U1 U2^-1 U3^-1) compares U0 U1 with U3 U2.
_FOUR_LINKS = ClassReader(
    "X k1 s0, X k2 s3,"
    # Add the trits of each product: n1 and n2 say whether the sums are nonzero, and s1 ^ s0 and
    # s2 ^ s3 give their signs.
    "H n1 s1, Z ~s0 s1, H n1 s1, X n0 s0, H n0 n1, Z ~s1 n1, H n0 n1,"
    "H n2 s2, Z ~s3 s2, H n2 s2, X n3 s3, H n3 n2, Z ~s2 n2, H n3 n2,"
    # Leave n1 = s1 = 0 if the sums are equal, and put the parity of all four k on k0.
    "X s3 s0, X s2 s1, X n2 n1, H s0 s1, Z n2 s1, H s0 s1,"
    "X k1 k0, X k2 k3, X k3 k0",
    wires="k0 n1 s1",
)

# Tr(U0 U1 U0^-1 U2^-1) is 0 unless k1 = k2. Then it is 2 if y + k1 h0 = 0, and −1 if not, where
# y = h1 − (−1)^k0 h2.
_THREE_LINKS = ClassReader(
    # k2 becomes k1 ^ k2, and s2 the sign of (−1)^k0 h2.
    "X k1 k2, X k0 s2,"
    # Subtract: n1 says whether y is nonzero, and s1 ^ s2 whether y = h0.
    "H n1 s1, Z s2 s1, H n1 s1, X n2 s2, X ~s0 s2, H n2 n1, Z ~s1 n1, H n2 n1,"
    # s1 = 0 if y is 0 or has the other sign than h0.
    "H s2 s1, Z n1 s1, H s2 s1,"
    # n1 = 0 if y and k1 h0 are both zero or both not.
    "H n0 n1, Z k1 n1, H n0 n1",
    wires="k2 s1 n1",
)

# Tr(U0 U1 U0^-1 U1^-1): the links commute if and only if k1 h0 = k0 h1. Unless both are rotations,
# link 1 is left with the bits in which the two sides differ.
_TWO_LINKS = ClassReader(
    "H ~k0 n0, Z n1 n0, H ~k0 n0, H k1 n1, Z n0 n1, H k1 n1,"
    "H ~k0 s0, Z s1 s0, H ~k0 s0, H k1 s1, Z s0 s1, H k1 s1",
    wires="k0 k1 n1 s1",
    trace=lambda k0, k1, *differs: -1 if (k0 or k1) and any(differs) else 2,
)


def _compare(sign: str, nonzero: str) -> str:
    """The end of `_THREE_LINKS` on links 3 and 2, against the trit (`nonzero`, `sign`)."""
    return around(
        f"X {sign} s2, H n2 n3, Z ~s3 n3, H n2 n3,"
        "H s2 s3, Z n3 s3, H s2 s3,"
        f"H {nonzero} n3, Z k3 n3, H {nonzero} n3",
        "phase k2 s3 n3",
    )


# Both plaquettes of the periodic 2x1 lattice. With y(k) = h3 − (−1)^k h2, they test
# y(k0) + k3 h0 = 0 and y(k1) − (−1)^k1 k3 h1 = 0. So the start of `_THREE_LINKS` is done once,
# switched from k0 to k1, and undone; those three pieces multiply to the identity, signs included.
_TWO_BY_ONE = ",".join(
    [
        "X k3 k2, X k0 s2, H n3 s3, Z s2 s3, H n3 s3, X n2 s2",
        _compare("~s0", "n0"),
        "X k0 s2, H n3 s3, Z k0 s3, Z k1 s3, H n3 s3",
        _compare("s1", "n1"),
        "X n2 s2, H n3 s3, Z k1 s3, Z s2 s3, H n3 s3, X k3 k2",
    ]
)


def _qubits_of(links: Sequence[int]) -> list[int]:
    return [qubit for link in links for qubit in link_qubits(link)]


def two_by_one_qubits(lattice: Lattice) -> list[int] | None:
    """If `lattice` is the periodic 2x1 or its mirror image, its qubits in the order of 2x1."""
    links = {Lattice(2, 1): (0, 1, 2, 3), Lattice(1, 2): (2, 3, 0, 1)}.get(lattice)
    return _qubits_of(links) if links else None


def _reader(plaquette: Plaquette) -> tuple[ClassReader, list[int], list[int]]:
    """The reader for the shape of `plaquette`, the qubits that it acts on, and those it fills."""
    bottom, right, top, left = plaquette
    links: tuple[int, ...]
    if bottom == top and right == left:
        reader, links = _TWO_LINKS, (bottom, right)
    elif bottom == top:
        reader, links = _THREE_LINKS, (bottom, right, left)
    elif right == left:
        reader, links = _THREE_LINKS, (right, top, bottom)  # the inverse has the same trace
    else:
        reader, links = _FOUR_LINKS, plaquette
    qubits = _qubits_of(links)
    return reader, qubits, [qubits[wire(name)] for name in reader.wires.split()]


def plaquette_phase(circuit: QuantumCircuit, plaquette: Plaquette, layer: Layer) -> None:
    """The layer's magnetic factor on one plaquette."""
    reader, qubits, wires = _reader(plaquette)
    with within(circuit, append_table, reader.compute, qubits):
        class_phase(circuit, wires, layer, reader.trace)


def magnetic_phase(circuit: QuantumCircuit, lattice: Lattice, layer: Layer) -> None:
    """The layer's magnetic factor. Plaquettes that share no link run side by side."""
    if qubits := two_by_one_qubits(lattice):
        append_table(circuit, _TWO_BY_ONE, qubits, layer)
        return
    for side_by_side in parallel_layers(lattice.plaquettes, uses=set):
        for plaquette in side_by_side:
            plaquette_phase(circuit, plaquette, layer)


def copy_class(circuit: QuantumCircuit, plaquette: Plaquette, ancillas: list[int]) -> None:
    """Flag a reflection on one clean ancilla and the identity on another.

    Nothing but the class may reach them: anything more would break gauge invariance.
    """
    reader, qubits, wires = _reader(plaquette)

    def flip_where(trace: int) -> Callable[..., float]:
        return lambda *bits: (reader.trace(*bits[:-1]) == trace) * (1 - 2 * bits[-1])

    with (
        within(circuit, append_table, reader.compute, qubits),
        within(circuit, QuantumCircuit.h, ancillas),
    ):
        for trace, ancilla in zip((0, 2), ancillas, strict=True):
            diagonal_phase(circuit, [*wires, ancilla], flip_where(trace), math.pi / 2)


def trace_phase(circuit: QuantumCircuit, link: LinkQubits, angle: Angle) -> None:
    """``exp(i angle Tr U)`` on one link."""
    diagonal_phase(circuit, [link.k, link.nonzero], trace_of_mismatch, angle)
