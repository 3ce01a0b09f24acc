"""The quench: its initial state and one Trotter step."""

import math

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression

from qiskit_d3.circuits import matter, trit
from qiskit_d3.circuits.elementary import (
    Angle,
    built,
    diagonal_phase,
    within,
    without_inverse_pairs,
)
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits, site_qubits
from qiskit_d3.circuits.plaquette import magnetic_phase
from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model, electric_energies


def initial_state(model: Model) -> QuantumCircuit:
    """Prepare every link in the trivial representation; with matter, fill the odd sites."""
    circuit = QuantumCircuit(model.num_qubits, name="initial_state")
    for link in map(link_qubits, range(model.lattice.num_links)):
        trit.prepare_uniform(circuit, link.nonzero, link.sign)
        circuit.h(link.k)
    for vertex in filter(model.lattice.is_odd, range(model.num_sites)):
        circuit.x(list(site_qubits(model, vertex)))
    return circuit


def irrep_phase(circuit: QuantumCircuit, in_tau: int, k: int, coupling: float, dt: Angle) -> None:
    """The middle of `electric_phase`: outside τ, the X basis of k tells trivial from sign."""
    trivial, sign, tau = electric_energies(coupling)
    with within(circuit, QuantumCircuit.h, k):
        diagonal_phase(
            circuit,
            [in_tau, k],
            lambda is_tau, odd: tau if is_tau else sign if odd else trivial,
            -dt,
        )


def electric_phase(circuit: QuantumCircuit, link: LinkQubits, coupling: float, dt: Angle) -> None:
    """``exp(−i H_E dt)`` on one link, in six CX.

    No full Fourier transform is needed: a link is in τ unless its trit is uniform.
    """
    with within(circuit, trit.uniform_basis, link):
        irrep_phase(circuit, link.nonzero, link.k, coupling, dt)


def _matter_factor(circuit: QuantumCircuit, model: Model, dt: Angle) -> None:
    for vertex in range(model.num_sites):
        matter.mass_phase(circuit, site_qubits(model, vertex), model.staggered_mass(vertex) * dt)
    if not model.hopping:
        return
    for index, (source, target) in enumerate(model.lattice.links):
        link, site = link_qubits(index), site_qubits(model, source)
        if source == target:
            matter.hop_on_loop(circuit, link, site, model.hopping * dt)
        else:
            matter.hop(circuit, link, site, site_qubits(model, target), model.hopping * dt)


def trotter_step(model: Model, dt: Angle) -> QuantumCircuit:
    """One step, ``exp(−i H_E dt) exp(−i H_B dt)``, in CX and one-qubit gates.

    `dt` is a number or a ``Parameter``. With matter, the mass term and then each link's hopping
    term come between the two factors. The circuit is exact on the valid codes, global phase
    included, and uses no ancilla.
    """
    if not isinstance(dt, ParameterExpression) and not math.isfinite(dt):
        raise InputError(f"dt must be a finite number or a Parameter, not {dt!r}")
    circuit = QuantumCircuit(model.num_qubits, name="trotter_step")
    magnetic_phase(circuit, model.lattice, model.coupling * dt)
    _matter_factor(circuit, model, dt)
    electric = built(3, electric_phase, link_qubits(0), model.coupling, dt)
    for link in range(model.lattice.num_links):
        circuit.compose(electric, link_qubits(link), inplace=True)
    return without_inverse_pairs(circuit)
