"""Group arithmetic on links. Every circuit here but the Fourier transform permutes with no phase.

In a product ``g1 g2``, all three bits add up, and c gains ``a1 (a2 + b2)``. If the group is
`twisted`, which Q8 is, c also gains ``b1 b2``.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, diagonal_phase, prepare_real, within
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.lattice import Plaquette

#: The qubits that hold a, c and b. A bit that is 0 for certain has None, and bits may share a
#: qubit.
Control = tuple[int | None, int | None, int | None]
_MINUS_ONE = 2


def _gather(circuit: QuantumCircuit, qubits: list[int]) -> None:
    for qubit in qubits[1:]:
        circuit.cx(qubit, qubits[0])


def _add_products(
    circuit: QuantumCircuit, pairs: Iterable[tuple[int | None, int | None]], target: int
) -> None:
    """Flip `target` by the product of each pair of bits. Pairs that share a bit share a Toffoli."""
    partners: defaultdict[int, set[int]] = defaultdict(set)
    for shared, other in pairs:
        if shared is not None and other is not None:
            partners[shared] ^= {other}
    for shared, others in partners.items():
        if parity := sorted(others):
            with within(circuit, _gather, parity), within(circuit, QuantumCircuit.h, target):
                diagonal_phase(circuit, [shared, parity[0], target], all_set, math.pi)


def all_set(*bits: int) -> int:
    return math.prod(bits)


def _add(circuit: QuantumCircuit, control: Control, link: LinkQubits) -> None:
    for bit, target in zip(control, link, strict=True):
        if bit is not None:
            circuit.cx(bit, target)


def multiply_left(
    circuit: QuantumCircuit, control: Control, link: LinkQubits, twisted: bool
) -> None:
    (ga, _, gb), (a, c, b) = control, link
    _add_products(circuit, [(ga, a), (ga, b), (gb if twisted else None, b)], c)
    _add(circuit, control, link)


def multiply_right(
    circuit: QuantumCircuit, control: Control, link: LinkQubits, twisted: bool
) -> None:
    (ga, _, gb), (a, c, b) = control, link
    _add_products(circuit, [(a, ga), (a, gb), (b, gb if twisted else None)], c)
    _add(circuit, control, link)


def conjugate(circuit: QuantumCircuit, control: Control, link: LinkQubits) -> None:
    """Two elements anticommute if ``a1 b2 + b1 a2`` is 1, and else commute."""
    (ga, _, gb), (a, c, b) = control, link
    _add_products(circuit, [(ga, b), (gb, a)], c)


def invert(circuit: QuantumCircuit, link: LinkQubits, twisted: bool) -> None:
    """The inverse of U is −U if U² = −1, and else U."""
    a, c, b = link
    with within(circuit, QuantumCircuit.x, b):
        _add_products(circuit, [(a, b)], c)
    if twisted:
        circuit.cx(b, c)


def multiply_by_constants(
    circuit: QuantumCircuit, link: LinkQubits, left: int, right: int, group: Group
) -> None:
    """The bits' map is affine, so the images of 1, r and s give it. At most two CX."""
    images, (a, c, b) = group.link_permutation(left, right), link
    for element, qubit in ((1, a), (4, b)):
        if (images[element] ^ images[0]) & _MINUS_ONE:
            circuit.cx(qubit, c)
    for bit, qubit in enumerate(link):
        if images[0] >> bit & 1:
            circuit.x(qubit)


def test_eigenvalue(
    circuit: QuantumCircuit, element: int, ancillas: list[int], transform: Callable[[Control], None]
) -> None:
    """A Hadamard test of the element. At order four, a second ancilla tests its square, −1."""
    for tested, ancilla in zip((element, _MINUS_ONE), ancillas, strict=False):
        a, c, b = (ancilla if tested >> bit & 1 else None for bit in range(3))
        with within(circuit, QuantumCircuit.h, ancilla):
            transform((a, c, b))


def prepare_uniform(circuit: QuantumCircuit, link: LinkQubits) -> None:
    circuit.h(list(link))


def prepare_flux(circuit: QuantumCircuit, link: LinkQubits) -> None:
    _, c, _ = link
    circuit.ry(-math.pi / 2, c)


def close_plaquette(
    circuit: QuantumCircuit, plaquette: Plaquette, f: np.ndarray, twisted: bool
) -> None:
    """The top link becomes ``F left^-1 bottom right``, where F has the amplitudes f.

    Unless F is central, its c is uniform. So only for a central F must the products be right.
    """
    bottom, right, top, left = map(link_qubits, plaquette)
    prepare_real(circuit, top, f)
    for side in (left, bottom, right):
        _add(circuit, side, top)
    for (a, _, b), (other_a, _, other_b) in ((left, top), (bottom, right)):
        _add_products(
            circuit, [(a, other_a), (a, other_b), (b if twisted else None, other_b)], top[1]
        )


def fourier(circuit: QuantumCircuit, link: LinkQubits, twisted: bool) -> None:
    """The X basis of c tells τ from the rest. In τ, a is in a Y eigenstate, and b is definite."""
    a, c, b = link
    circuit.h(c)
    diagonal_phase(circuit, [c, a], all_set, -math.pi / 2)
    circuit.h(a)
    if twisted:
        diagonal_phase(circuit, [c, b], all_set, -math.pi / 2)
    controlled_mirror(circuit, c, b, on=0)
