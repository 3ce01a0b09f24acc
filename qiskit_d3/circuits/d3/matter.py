"""Circuits for the fermions: the charge transformation, the mass and the hopping."""

import math

from qiskit import QuantumCircuit

from qiskit_d3.circuits.d3.arithmetic import Control
from qiskit_d3.circuits.elementary import (
    Angle,
    append_inverse,
    controlled_mirror,
    diagonal_phase,
    parity_flip,
    within,
)
from qiskit_d3.circuits.encoding import LinkQubits, SiteQubits

_THIRD_TURN = 2 * math.pi / 3


def _flag_single(circuit: QuantumCircuit, site: SiteQubits) -> None:
    """Afterwards b says that the site holds one fermion, and a is its colour."""
    circuit.cx(site.a, site.b)


def _rotate_colour(circuit: QuantumCircuit, control: Control, site: SiteQubits) -> None:
    """After `_flag_single`: the phase ω^h on colour a and ω^−h on colour b."""
    with within(circuit, QuantumCircuit.cx, control.sign, site.a):
        diagonal_phase(
            circuit,
            [control.nonzero, site.b, site.a],
            lambda nonzero, single, a: nonzero * single * (2 * a - 1),
            _THIRD_TURN,
        )


def reflection_basis(circuit: QuantumCircuit, site: SiteQubits, centre: int) -> None:
    """Turn the charge transformation of ``s r^centre`` into ±Z on qubit a."""
    _flag_single(circuit, site)
    circuit.p(_THIRD_TURN * centre, site.a)
    controlled_mirror(circuit, site.b, site.a)


def transform_site(circuit: QuantumCircuit, control: Control, site: SiteQubits, odd: bool) -> None:
    """Apply the charge transformation of the element that `control` holds."""
    with within(circuit, _flag_single, site):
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
    circuit.p(_THIRD_TURN * h, site.a)
    circuit.p(-_THIRD_TURN * h, site.b)
    if k:
        with within(circuit, reflection_basis, site, 0):
            circuit.z(site.a)
        circuit.global_phase += math.pi * odd


def mass_phase(circuit: QuantumCircuit, site: SiteQubits, angle: Angle) -> None:
    """``exp(−i angle (n_a + n_b))``."""
    circuit.p(-angle, list(site))


def _exchange(circuit: QuantumCircuit, first: int, second: int, angle: Angle) -> None:
    """``exp(−i angle (XX + YY) / 2)`` in two CX."""
    with (
        within(circuit, QuantumCircuit.sx, [first, second]),
        within(circuit, QuantumCircuit.cx, first, second),
    ):
        circuit.rx(angle, first)
        circuit.rz(angle, second)


def _cancel_strings(circuit: QuantumCircuit, low: SiteQubits, high: SiteQubits) -> None:
    """Conjugation by this removes the Jordan–Wigner strings of both colours' hops."""
    parity_flip(circuit, [low.b], high.a)
    if between := range(low.b + 1, high.a):
        # The string over the sites between them flips the sign of either hop, as does Z_a Z_b.
        for qubit in between[:-1]:
            circuit.cx(qubit, qubit + 1)
        parity_flip(circuit, list(high), between[-1])


def _hop_without_link(
    circuit: QuantumCircuit, source: SiteQubits, target: SiteQubits, angle: Angle
) -> None:
    """``exp(−i angle (ψ†_source ψ_target + h.c.))``."""
    low, high = sorted([source, target])
    with within(circuit, _cancel_strings, low, high):
        _exchange(circuit, low.a, high.a, angle)
        _exchange(circuit, low.b, high.b, angle)


def hop(
    circuit: QuantumCircuit, link: LinkQubits, source: SiteQubits, target: SiteQubits, angle: Angle
) -> None:
    """``exp(−i angle (ψ†_source U ψ_target + h.c.))`` for two different sites."""
    # Carrying the target's colour across the link leaves one plain hop per colour.
    with within(circuit, transform_site, link, target, False):
        _hop_without_link(circuit, source, target, angle)


def hopping_basis(circuit: QuantumCircuit, source: SiteQubits, target: SiteQubits) -> None:
    """Turn ``ψ†_source ψ_target + h.c.`` into ``n_source − n_target``, alike for both colours."""
    mass_phase(circuit, source, math.pi / 2)
    _hop_without_link(circuit, source, target, math.pi / 4)


def loop_basis(circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits) -> None:
    """Diagonalise the link's reflection on the site, by ``s r^h = r^h s r^−h``."""
    _flag_single(circuit, site)
    append_inverse(circuit, _rotate_colour, link, site)
    controlled_mirror(circuit, site.b, site.a)


def loop_energy(nonzero: int, k: int, single: int, a: int) -> float:
    """``ψ†(U + U†)ψ`` after `loop_basis`, which leaves `single` on the site's qubit b."""
    if k:
        return 2 * single * (1 - 2 * a)
    return (2 - 3 * nonzero) * (1 if single else 2 * a)


def hop_on_loop(circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits, angle: Angle) -> None:
    """``exp(−i angle ψ†(U + U†)ψ)`` for a link that returns to its own site."""
    with within(circuit, loop_basis, link, site):
        diagonal_phase(circuit, [link.nonzero, link.k, site.b, site.a], loop_energy, -angle)


def copy_loop_sign(
    circuit: QuantumCircuit, link: LinkQubits, site: SiteQubits, ancilla: int
) -> None:
    """Flag on a clean ancilla that a loop link's reflection acts as −1 on the site's one fermion.

    That is all of ``ψ†(U + U†)ψ`` that the link's trace and the occupation do not tell.
    """
    with within(circuit, loop_basis, link, site), within(circuit, QuantumCircuit.h, ancilla):
        qubits = [link.k, site.b, site.a, ancilla]
        diagonal_phase(circuit, qubits, lambda *bits: math.prod(bits), math.pi)
