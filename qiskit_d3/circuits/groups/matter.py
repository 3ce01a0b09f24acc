"""Circuits for the fermions: the mass and the hopping."""

import math

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import (
    Angle,
    controlled_mirror,
    diagonal_phase,
    parity_flip,
    within,
)
from qiskit_d3.circuits.encoding import LinkQubits, SiteQubits
from qiskit_d3.circuits.groups.coding import Coding


def flag_single(circuit: QuantumCircuit, site: SiteQubits) -> None:
    """Afterwards b says that the site holds one fermion, and a is its colour."""
    circuit.cx(site.a, site.b)


def reflection_basis(circuit: QuantumCircuit, site: SiteQubits, angle: float) -> None:
    """Diagonalise a flip of the colour that has this phase. Its eigenvalue is then on qubit a."""
    flag_single(circuit, site)
    circuit.p(angle, site.a)
    controlled_mirror(circuit, site.b, site.a)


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
    circuit: QuantumCircuit,
    coding: Coding,
    link: LinkQubits,
    source: SiteQubits,
    target: SiteQubits,
    angle: Angle,
) -> None:
    """``exp(−i angle (ψ†_source U ψ_target + h.c.))`` for two different sites."""
    # Carrying the target's colour across the link leaves one plain hop per colour.
    with within(circuit, coding.transform_site, link, target, False):
        _hop_without_link(circuit, source, target, angle)


def hopping_basis(circuit: QuantumCircuit, source: SiteQubits, target: SiteQubits) -> None:
    """Turn ``ψ†_source ψ_target + h.c.`` into ``n_source − n_target``, alike for both colours."""
    mass_phase(circuit, source, math.pi / 2)
    _hop_without_link(circuit, source, target, math.pi / 4)


def hop_on_loop(
    circuit: QuantumCircuit, coding: Coding, link: LinkQubits, site: SiteQubits, angle: Angle
) -> None:
    """``exp(−i angle ψ†(U + U†)ψ)`` for a link that returns to its own site."""
    with within(circuit, coding.loop_basis, link, site):
        diagonal_phase(circuit, coding.loop_wires(link, site), coding.loop_energy, -angle)
