"""How D4 and Q8 act on the fermions."""

import math

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, diagonal_phase, parity_flip, within
from qiskit_d3.circuits.encoding import LinkQubits, SiteQubits
from qiskit_d3.circuits.groups.d4_q8.arithmetic import Control, all_set
from qiskit_d3.circuits.groups.d4_q8.bases import exchange_x_and_y
from qiskit_d3.circuits.groups.matter import flag_single, reflection_basis


def _quarter_turn(circuit: QuantumCircuit, control: int, site: SiteQubits, sense: int) -> None:
    """After `flag_single`: ``exp(i sense π Z / 2)`` on the colour of one fermion."""
    diagonal_phase(
        circuit,
        [control, site.b, site.a],
        lambda on, single, colour: on * single * (1 - 2 * colour),
        sense * math.pi / 2,
    )


def transform_site(
    circuit: QuantumCircuit, control: Control, site: SiteQubits, odd: bool, twisted: bool
) -> None:
    a, c, b = control
    with within(circuit, flag_single, site):
        if c is not None:
            parity_flip(circuit, [c], site.b)
        if a is not None:
            _quarter_turn(circuit, a, site, -1)
        if b is not None and twisted:
            with within(circuit, QuantumCircuit.h, site.a):
                _quarter_turn(circuit, b, site, 1)
        elif b is not None:
            with within(circuit, controlled_mirror, site.b, site.a):
                parity_flip(circuit, [b], site.a)
            if odd:
                circuit.z(b)


def transform_site_by_constant(
    circuit: QuantumCircuit, site: SiteQubits, element: int, odd: bool, twisted: bool
) -> None:
    k, h = divmod(element, 4)
    circuit.p(math.pi / 2 * (k * twisted + h), site.a)
    circuit.p(math.pi / 2 * (k * twisted - h), site.b)
    if k:
        with within(circuit, reflection_basis, site, 0):
            circuit.z(site.a)
        circuit.global_phase += math.pi * (odd and not twisted)


def carry_colour(circuit: QuantumCircuit, link: LinkQubits, colour: int, twisted: bool) -> None:
    """``τ(U) = s^b (iZ)^a (−1)^c`` on one qubit. Two CX."""
    a, c, b = link
    circuit.z(c)
    circuit.s([a, b] if twisted else a)
    parity_flip(circuit, [a], colour)
    circuit.cx(b, colour)


def loop_basis(circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits, twisted: bool) -> None:
    """Diagonalise the link's reflection, ±σx or ±σy, on one fermion. Q8 has no reflection."""
    a, _, _ = link
    flag_single(circuit, site)
    if not twisted:
        exchange_x_and_y(circuit, a, site.a)
        controlled_mirror(circuit, site.b, site.a)


def loop_wires(link: LinkQubits, site: SiteQubits) -> list[int]:
    a, c, b = link
    return [a, b, site.b, site.a, c]


def loop_energy(a: int, b: int, single: int, colour: int, c: int, twisted: bool) -> float:
    """After `loop_basis`."""
    if b and not twisted:
        return 2 * single * (-1) ** (colour + c + a)
    return 0 if a or b else 2 * (-1) ** c * (1 if single else 2 * colour)


def copy_loop_sign(
    circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits, ancilla: int, twisted: bool
) -> None:
    if twisted:
        return
    a, c, b = link
    with (
        within(circuit, loop_basis, link, site, twisted),
        within(circuit, QuantumCircuit.cx, [a, c], site.a),
        within(circuit, QuantumCircuit.h, ancilla),
    ):
        diagonal_phase(circuit, [b, site.b, site.a, ancilla], all_set, math.pi)
