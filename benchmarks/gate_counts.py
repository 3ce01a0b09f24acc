"""Our 2x1 step against other ways to build it."""

import numpy as np
import pytket
from pytket import passes
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import DiagonalGate
from qiskit.quantum_info import Operator, Statevector
from timing import print_table

import qiskit_d3 as d3
from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.theory.group import D3

MODEL, DT = d3.Model(d3.Lattice(2, 1)), 0.25
ANGLE = MODEL.coupling * DT


def optimised(circuit: QuantumCircuit) -> QuantumCircuit:
    options = {"optimization_level": 3, "seed_transpiler": 1, "qubits_initially_zero": False}
    return transpile(circuit, basis_gates=["cx", "u"], **options)


def textbook(generic: bool) -> QuantumCircuit:
    """The paper's circuit: multiply, trace, unmultiply; Fourier, phase, inverse Fourier.

    The primitives are ours, or with `generic` bare matrices for Qiskit to synthesise.
    """
    circuit = QuantumCircuit(MODEL.num_qubits)

    def add(gate: object, *links: int) -> None:
        qubits = [qubit for link in links for qubit in link_qubits(link)]
        circuit.append(Operator(gate).to_instruction() if generic else gate, qubits)

    for a, b, c, d in MODEL.lattice.plaquettes:
        left, left_inverse = d3.LeftMultiplyGate(), d3.LeftMultiplyGate(adjoint=True)
        product = [(d3.InversionGate(), d), (left_inverse, c, d), (left, b, d), (left, a, d)]
        for gate, *links in product:
            add(gate, *links)
        add(d3.TracePhaseGate(ANGLE), d)
        for gate, *links in reversed(product):
            add(gate.inverse(), *links)
    phases = np.ones(8, dtype=complex)
    phases[list(d3.IRREP_CODEWORDS)] = np.exp(
        -1j * DT * np.repeat(MODEL.electric_energies, (1, 1, 4))
    )
    for link in range(MODEL.lattice.num_links):
        for gate in (d3.FourierGate(), DiagonalGate(phases), d3.FourierGate(adjoint=True)):
            add(gate, link)
    return circuit


def generic_diagonals() -> QuantumCircuit:
    """Each plaquette as one diagonal, and each electric term as one matrix."""
    phases = np.ones((8, 8, 8), dtype=complex)
    for a, b, c in np.ndindex(6, 6, 6):
        product = D3.product[D3.product[D3.product[a, b], D3.inverse[a]], D3.inverse[c]]
        phases[tuple(d3.CODEWORDS[g] for g in (c, b, a))] = np.exp(1j * ANGLE * D3.trace[product])
    circuit = QuantumCircuit(MODEL.num_qubits)
    for a, b, _, c in MODEL.lattice.plaquettes:
        circuit.append(
            DiagonalGate(phases.ravel()), [*link_qubits(a), *link_qubits(b), *link_qubits(c)]
        )
    for link in range(MODEL.lattice.num_links):
        circuit.unitary(Operator(d3.ElectricPhaseGate(MODEL.coupling, DT)), link_qubits(link))
    return circuit


def best_of_pytket(circuit: QuantumCircuit) -> tuple[int, int]:
    """The fewest CX from pytket's strongest passes, each run three times over."""
    start = pytket.Circuit(circuit.num_qubits)
    for action, wires, *_ in operations_of(circuit):
        kind = {"cx": pytket.OpType.CX, "u": pytket.OpType.U3}[action.name]
        start.add_gate(kind, [float(angle) / np.pi for angle in action.params], list(wires))
    peephole, results = passes.FullPeepholeOptimise(), []
    for recipe in (
        [peephole],
        [passes.CliffordSimp(), peephole],
        [passes.GreedyPauliSimp(), peephole],
    ):
        candidate = start.copy()
        for step in recipe * 3:
            passes.RebaseTket().apply(candidate)
            step.apply(candidate)
        results.append((candidate.n_2qb_gates(), candidate.depth_2q()))
    return min(results)


def cost(circuit: QuantumCircuit) -> tuple[int, int]:
    """CX and depth, once the circuit has been shown to be the step."""
    state = Statevector(d3.initial_state(MODEL)).evolve(d3.trotter_step(MODEL, 0.9))
    fidelity = abs(state.evolve(circuit).inner(state.evolve(d3.trotter_step(MODEL, DT))))
    np.testing.assert_allclose(fidelity, 1, atol=1e-7)
    return count_two_qubit_gates(circuit), circuit.depth(is_two_qubit_gate)


if __name__ == "__main__":
    structured = optimised(textbook(generic=False))
    print_table(
        ["2x1 step", "CX", "two-qubit depth"],
        [
            [
                "textbook circuit, Qiskit's generic synthesis",
                *cost(optimised(textbook(generic=True))),
            ],
            ["generic diagonals and link matrices", *cost(optimised(generic_diagonals()))],
            ["textbook circuit from our gates, Qiskit level 3", *cost(structured)],
            ["the same, pytket's best", *best_of_pytket(structured)],
            ["qiskit-d3", *cost(d3.trotter_step(MODEL, DT))],
        ],
    )
