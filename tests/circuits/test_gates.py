from itertools import product

import numpy as np
import pytest
from helpers import (
    MATTER_LINK,
    MATTER_LOOPS,
    OPEN_SQUARE,
    TWO_BY_ONE,
    assert_close,
    encode,
    evolve,
    model_id,
    random_state,
)
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from scipy.linalg import expm

import qiskit_d3 as d3
from qiskit_d3 import CODEWORDS, IRREP_CODEWORDS
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory import group

GATES_AND_CX = [
    (d3.FourierGate(), 5),
    (d3.InversionGate(), 3),
    (d3.LeftMultiplyGate(), 13),
    (d3.RightMultiplyGate(), 12),
    (d3.TracePhaseGate(0.3), 2),
    (d3.ElectricPhaseGate(0.5, 0.25), 6),
]


def on_codes(gate, rows=CODEWORDS):
    return Operator(gate).data[np.ix_(rows, CODEWORDS)]


def test_fourier():
    assert_close(on_codes(d3.FourierGate(), IRREP_CODEWORDS), group.FOURIER.conj().T)


def test_inversion():
    assert_close(on_codes(d3.InversionGate()), np.eye(6)[:, group.INVERSE])


@pytest.mark.parametrize(
    ("gate", "result"),
    [
        (d3.LeftMultiplyGate(), lambda g, h: group.PRODUCT[g, h]),
        (d3.RightMultiplyGate(), lambda g, h: group.PRODUCT[h, g]),
        (d3.LeftMultiplyGate(adjoint=True), lambda g, h: group.PRODUCT[group.INVERSE[g], h]),
        (d3.RightMultiplyGate(adjoint=True), lambda g, h: group.PRODUCT[h, group.INVERSE[g]]),
    ],
)
def test_multiplication_on_every_input(gate, result):
    matrix = Operator(gate).data
    for g, h in product(range(6), repeat=2):
        before, after = (CODEWORDS[g] + 8 * CODEWORDS[x] for x in (h, result(g, h)))
        assert matrix[after, before] == pytest.approx(1, abs=1e-12)


def test_phases_bind_their_parameter():
    angle = Parameter("angle")
    link_hamiltonian = d3.Model(d3.Lattice(1, 1), 1.3).link_hamiltonian()
    for gate, generator in [
        (d3.TracePhaseGate(angle), np.diag(group.TRACE)),
        (d3.ElectricPhaseGate(1.3, angle), -link_hamiltonian),
    ]:
        circuit = QuantumCircuit(3)
        circuit.append(gate, range(3))
        assert_close(on_codes(circuit.assign_parameters([0.7])), expm(0.7j * generator))


@pytest.mark.parametrize(("gate", "cx"), GATES_AND_CX, ids=lambda x: getattr(x, "name", x))
def test_cost_and_inverse(gate, cx):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    assert transpile(circuit, basis_gates=["cx", "u"], optimization_level=0).count_ops()["cx"] == cx
    assert_close(Operator(gate.inverse()).data, Operator(gate).adjoint().data)


@pytest.mark.parametrize(
    "model", [TWO_BY_ONE, OPEN_SQUARE, MATTER_LINK, MATTER_LOOPS], ids=model_id
)
def test_gauge_transformations_match_the_qudit_path(model):
    system, state = QuditSystem(model, 0.1), random_state(model.dimension)
    for element, vertex in product(range(6), range(model.lattice.num_vertices)):
        gate = d3.GaugeTransformationGate(model, element, vertex)
        moved = evolve(gate.definition, encode(model, state))
        assert_close(moved, encode(model, system.transform(element, vertex, state)))
        assert_close(evolve(gate.inverse().definition, moved), encode(model, state))
