"""Group arithmetic on links, as products of reflections of the trit.

From ``(k1, h1)(k2, h2) = (k1 + k2, (−1)^k2 h1 + h2)``. Every circuit here permutes the valid codes
with no phase. A control whose `k` is None is a bare trit, which stands for a rotation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, within
from qiskit_d3.circuits.encoding import LinkQubits
from qiskit_d3.circuits.groups.d3 import trit


class Rotation(NamedTuple):
    """Two qubits that hold r^h."""

    nonzero: int
    sign: int
    k: None = None


Control = LinkQubits | Rotation


def reflection_bit(control: Control) -> list[int]:
    """The control's k qubit, if it has one."""
    return [] if control.k is None else [control.k]


def invert(circuit: QuantumCircuit, link: LinkQubits) -> None:
    """``U -> U^-1``: rotations are negated and reflections stay."""
    with within(circuit, QuantumCircuit.x, link.k):
        trit.controlled_reflect(circuit, [link.k], link, 0)


def _add(
    circuit: QuantumCircuit, control: Control, link: LinkQubits, before: list[int], after: list[int]
) -> None:
    """``h -> ±(±h + h_control)``, with signs from the parities of `before` and `after`."""
    trit.controlled_reflect(circuit, [control.nonzero, control.sign, *before], link, 0)
    trit.controlled_reflect(circuit, [control.nonzero], link, 1)
    trit.controlled_reflect(circuit, [control.sign, *after], link, 0)


def multiply_right(circuit: QuantumCircuit, control: Control, link: LinkQubits) -> None:
    """``U -> U g``, where `control` holds g."""
    _add(circuit, control, link, reflection_bit(control), [])
    if control.k is not None:
        circuit.cx(control.k, link.k)


def multiply_left(circuit: QuantumCircuit, control: Control, link: LinkQubits) -> None:
    """``U -> g U``, where `control` holds g."""
    _add(circuit, control, link, [link.k], [link.k])
    if control.k is not None:
        circuit.cx(control.k, link.k)


def conjugate(circuit: QuantumCircuit, control: Control, link: LinkQubits) -> None:
    """``U -> g U g^-1``, which is ``h -> (−1)^k_g (h + k h_g)``."""
    # Two reflections fail to commute only if both act, and their commutator is a shift by one.
    for controls, centre in (
        ([control.sign], 0),
        ([control.nonzero], 1),
        ([link.k], 0),
        ([control.nonzero], 1),
        ([link.k, control.sign, *reflection_bit(control)], 0),
    ):
        trit.controlled_reflect(circuit, controls, link, centre)


def multiply_by_constants(circuit: QuantumCircuit, link: LinkQubits, left: int, right: int) -> None:
    """``U -> left U right^-1`` for fixed elements."""
    (left_k, left_h), (right_k, right_h) = divmod(left, 3), divmod(right, 3)
    if left_h:
        # A shift by −left_h on reflections is a shift by +left_h between two negations.
        with within(circuit, trit.controlled_reflect, [link.k], link, 0):
            trit.reflect(circuit, link, 0)
            trit.reflect(circuit, link, left_h)
    if right_h:
        trit.reflect(circuit, link, right_h)
    if bool(right_h) != bool(right_k):
        trit.reflect(circuit, link, 0)
    if left_k != right_k:
        circuit.x(link.k)


def test_rotation(
    circuit: QuantumCircuit, element: int, ancillas: list[int], transform: Callable[[Control], None]
) -> None:
    """A uniform trit picks the power of the rotation, and stays uniform on eigenvalue 1."""
    with within(circuit, trit.prepare_uniform, *ancillas):
        transform(Rotation(ancillas[0], ancillas[1]))


def prepare_uniform(circuit: QuantumCircuit, link: LinkQubits) -> None:
    trit.prepare_uniform(circuit, link.nonzero, link.sign)
    circuit.h(link.k)


def prepare_flux(circuit: QuantumCircuit, link: LinkQubits) -> None:
    trit.prepare_even(circuit, link.nonzero, link.sign, -math.acos(2 / math.sqrt(6)))


def fourier(circuit: QuantumCircuit, link: LinkQubits) -> None:
    """Take each ``|j m n>`` to its entry of `IRREP_CODEWORDS`. Five CX."""
    trit.charge_basis(circuit, link)
    controlled_mirror(circuit, link.nonzero, link.k, on=0)
    circuit.cx(link.sign, link.k)
