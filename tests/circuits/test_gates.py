from functools import partial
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
    in_other_groups,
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
from qiskit_d3.theory.group import GROUPS

each_group = pytest.mark.parametrize("name", GROUPS)
GATES_AND_CX = [
    (gate(group=name), cx)
    for gate, counts in [
        (d3.FourierGate, (5, 3, 5)),
        (d3.InversionGate, (3, 6, 7)),
        (d3.LeftMultiplyGate, (13, 11, 17)),
        (d3.RightMultiplyGate, (12, 11, 17)),
        (partial(d3.TracePhaseGate, 0.3), (2, 4, 4)),
        (partial(d3.ElectricPhaseGate, 0.5, 0.25), (6, 6, 6)),
    ]
    for name, cx in zip(GROUPS, counts, strict=True)
]


def on_codes(gate, name, rows=None):
    return Operator(gate).data[np.ix_(rows or d3.codewords(name), d3.codewords(name))]


def test_d3_is_the_default():
    assert (d3.codewords(), d3.irrep_codewords()) == (CODEWORDS, IRREP_CODEWORDS)
    assert d3.FourierGate().name == "d3_fourier"
    assert d3.FourierGate() == d3.FourierGate(group="d3") != d3.FourierGate(group="D4")


@each_group
def test_fourier(name):
    matrix = on_codes(d3.FourierGate(group=name), name, d3.irrep_codewords(name))
    assert_close(matrix, GROUPS[name].fourier.conj().T)


@each_group
def test_inversion(name):
    group = GROUPS[name]
    assert_close(on_codes(d3.InversionGate(group=name), name), np.eye(group.order)[group.inverse])


@each_group
@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("gate", [d3.LeftMultiplyGate, d3.RightMultiplyGate])
def test_multiplication_on_every_input(gate, adjoint, name):
    group, codes = GROUPS[name], d3.codewords(name)
    matrix = Operator(gate(adjoint=adjoint, group=name)).data
    for g, h in product(range(group.order), repeat=2):
        factor = group.inverse[g] if adjoint else g
        result = group.product[(factor, h) if gate is d3.LeftMultiplyGate else (h, factor)]
        before, after = (codes[g] + 8 * codes[x] for x in (h, result))
        assert matrix[after, before] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "electric"),
    [*product(GROUPS, ["transfer"]), ("D3", "laplacian:1,2"), ("D4", "laplacian:1,3,4,6")],
)
def test_phases_bind_their_parameter(name, electric):
    angle = Parameter("angle")
    model = d3.Model(d3.Lattice(1, 1), 1.3, group=name, electric=electric)
    for gate, generator in [
        (d3.TracePhaseGate(angle, group=name), np.diag(model.group.trace)),
        (
            d3.ElectricPhaseGate(1.3, angle, group=name, electric=electric),
            -model.link_hamiltonian(),
        ),
    ]:
        for sign, each in ((1, gate), (-1, gate.inverse())):
            circuit = QuantumCircuit(3)
            circuit.append(each, range(3))
            matrix = on_codes(circuit.assign_parameters([0.7]), name)
            assert_close(matrix, expm(sign * 0.7j * generator))


@pytest.mark.parametrize(("gate", "cx"), GATES_AND_CX, ids=lambda x: getattr(x, "name", x))
def test_cost_and_inverse(gate, cx):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    assert transpile(circuit, basis_gates=["cx", "u"], optimization_level=0).count_ops()["cx"] == cx
    assert_close(Operator(gate.inverse()).data, Operator(gate).adjoint().data)


@pytest.mark.parametrize(
    "model",
    [
        TWO_BY_ONE,
        OPEN_SQUARE,
        MATTER_LINK,
        MATTER_LOOPS,
        *in_other_groups(MATTER_LINK, MATTER_LOOPS),
    ],
    ids=model_id,
)
def test_gauge_transformations_match_the_qudit_path(model):
    system, state = QuditSystem(model, 0.1), random_state(model.dimension)
    for element, vertex in product(range(model.group.order), range(model.lattice.num_vertices)):
        gate = d3.GaugeTransformationGate(model, element, vertex)
        moved = evolve(gate.definition, encode(model, state))
        assert_close(moved, encode(model, system.transform(element, vertex, state)))
        assert_close(evolve(gate.inverse().definition, moved), encode(model, state))
