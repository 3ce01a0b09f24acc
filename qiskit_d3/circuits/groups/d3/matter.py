"""How D3 acts on the fermions."""

import math

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import (
    append_inverse,
    controlled_mirror,
    diagonal_phase,
    parity_flip,
    within,
)
from qiskit_d3.circuits.encoding import LinkQubits, SiteQubits
from qiskit_d3.circuits.groups.d3.arithmetic import Control
from qiskit_d3.circuits.groups.matter import flag_single, reflection_basis

THIRD_TURN = 2 * math.pi / 3


def _rotate_colour(circuit: QuantumCircuit, control: Control, site: SiteQubits) -> None:
    """After `flag_single`: the phase ω^h on colour a and ω^−h on colour b."""
    with within(circuit, QuantumCircuit.cx, control.sign, site.a):
        diagonal_phase(
            circuit,
            [control.nonzero, site.b, site.a],
            lambda nonzero, single, a: nonzero * single * (2 * a - 1),
            THIRD_TURN,
        )


def transform_site(circuit: QuantumCircuit, control: Control, site: SiteQubits, odd: bool) -> None:
    """Apply the charge transformation of the element that `control` holds."""
    with within(circuit, flag_single, site):
        _rotate_colour(circuit, control, site)
        if control.k is not None:
            with within(circuit, controlled_mirror, site.b, site.a):
                parity_flip(circuit, [control.k], site.a)
            if odd:
                circuit.z(control.k)


def transform_site_by_constant(
    circuit: QuantumCircuit, site: SiteQubits, element: int, odd: bool
) -> None:
    """Apply the charge transformation of a fixed element."""
    k, h = divmod(element, 3)
    circuit.p(THIRD_TURN * h, site.a)
    circuit.p(-THIRD_TURN * h, site.b)
    if k:
        with within(circuit, reflection_basis, site, 0):
            circuit.z(site.a)
        circuit.global_phase += math.pi * odd


def carry_colour(circuit: QuantumCircuit, link: LinkQubits, colour: int) -> None:
    """``τ(U) = X^k diag(ω^h, ω^−h)`` on one qubit, where h = nonzero + sign. Five CX."""
    for bit in (link.nonzero, link.sign):
        circuit.rz(-THIRD_TURN, colour)
        circuit.cx(bit, colour)
        circuit.rz(THIRD_TURN, colour)
        circuit.cx(bit, colour)
    circuit.cx(link.k, colour)


def loop_basis(circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits) -> None:
    """Diagonalise the link's reflection on the site, by ``s r^h = r^h s r^−h``."""
    flag_single(circuit, site)
    append_inverse(circuit, _rotate_colour, link, site)
    controlled_mirror(circuit, site.b, site.a)


def loop_wires(link: LinkQubits, site: SiteQubits) -> list[int]:
    return [link.nonzero, link.k, site.b, site.a]


def loop_energy(nonzero: int, k: int, single: int, a: int) -> float:
    """``ψ†(U + U†)ψ`` after `loop_basis`, which leaves `single` on the site's qubit b."""
    if k:
        return 2 * single * (1 - 2 * a)
    return (2 - 3 * nonzero) * (1 if single else 2 * a)


def copy_loop_sign(
    circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits, ancilla: int
) -> None:
    """Flag on a clean ancilla that a loop link's reflection acts as −1 on the site's one fermion.

    That is all of ``ψ†(U + U†)ψ`` that the link's trace and the occupation do not tell.
    """
    with within(circuit, loop_basis, link, site), within(circuit, QuantumCircuit.h, ancilla):
        qubits = [link.k, site.b, site.a, ancilla]
        diagonal_phase(circuit, qubits, lambda *bits: math.prod(bits), math.pi)
