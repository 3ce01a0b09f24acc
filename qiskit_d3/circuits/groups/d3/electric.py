"""The electric term, with no Fourier transform: a link is in τ unless its trit is uniform."""

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import Angle, diagonal_phase, within
from qiskit_d3.circuits.encoding import LinkQubits
from qiskit_d3.circuits.groups.d3 import trit
from qiskit_d3.theory.layers import Energies


def irrep_phase(
    circuit: QuantumCircuit, in_tau: int, k: int, energies: Energies, dt: Angle
) -> None:
    """The middle of `electric_phase`: outside τ, the X basis of k tells trivial from sign."""
    trivial, sign, tau = energies
    with within(circuit, QuantumCircuit.h, k):
        diagonal_phase(
            circuit,
            [in_tau, k],
            lambda is_tau, odd: tau if is_tau else sign if odd else trivial,
            -dt,
        )


def electric_phase(
    circuit: QuantumCircuit, link: LinkQubits, energies: Energies, dt: Angle
) -> None:
    """``exp(−i energy dt)`` on one link, by its representation, in six CX."""
    with within(circuit, trit.uniform_basis, link):
        irrep_phase(circuit, link.nonzero, link.k, energies, dt)
