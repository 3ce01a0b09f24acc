"""The router and the rewriting of blocks, on random circuits."""

import math

import numpy as np
import pytest
import rustworkx as rx
from helpers import assert_close, assert_equal_up_to_a_phase
from qiskit import QuantumCircuit
from qiskit.circuit.library import PermutationGate
from qiskit.quantum_info import Operator, random_unitary

from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.targets.routing.router import Router, gates_by_pair
from qiskit_d3.targets.synthesis.blocks import forms_of, matrix_of
from qiskit_d3.targets.synthesis.gates import gates_of
from qiskit_d3.targets.synthesis.native import NativeGates
from qiskit_d3.targets.synthesis.pulses import polished

IBM = NativeGates(["cz", "rz", "sx", "x"])
GRAPHS = {"line": rx.generators.path_graph(6), "ring": rx.generators.cycle_graph(6)}


def random_circuit(seed):
    """Mostly Clifford gates, so that many commute or cancel."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(6, global_phase=0.3)
    for _ in range(30):
        a, b = rng.choice(6, 2, replace=False).tolist()
        getattr(circuit, rng.choice(["cx", "cz", "cz"]))(a, b)
        getattr(circuit, rng.choice(["h", "x", "x", "t", "sx", "z"]))(a)
    return circuit


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("return_home", [False, True])
def test_routing_keeps_the_unitary(graph, return_home):
    edges = set(map(tuple, map(sorted, GRAPHS[graph].edge_list())))
    router = Router(6, dict.fromkeys(edges, 1.0), 1.0)
    for seed, effort in enumerate([0, 10**4, 10**4]):  # even a beam of one state must end
        circuit = random_circuit(seed)
        routed = router.route(gates_of(circuit), return_home=return_home, effort=effort)
        result = polished(routed.gates, 6)
        assert gates_by_pair(result).keys() <= edges
        if return_home:
            assert routed.wires == list(range(6))
        result.append(PermutationGate(routed.wires), range(6))
        assert_close(Operator(result).data, Operator(circuit).data)


def test_separate_parts_stay_where_they_lie():
    circuit = QuantumCircuit(9)
    circuit.cx([0, 6], [2, 8])
    router = Router(9, dict.fromkeys(rx.generators.path_graph(9).edge_list(), 1.0), 1.0)
    assert all(
        not {3, 4, 5} & set(pair)
        for pair in gates_by_pair(polished(router.route(gates_of(circuit)).gates, 9))
    )


@pytest.mark.parametrize(
    ("angles", "with_cz", "with_rzz"),
    [
        ((0, 0, 0), 0, 0),
        ((math.pi / 2, 0, 0), 1, 1),
        ((0, 0, -0.4), 2, 1),
        ((0, 2.9, 0), 2, 1),
        ((1e-7, 0, 0), 2, 1),
        ((math.pi / 2, math.pi / 2, 0), 2, 2),
        ((0.3, 0, 1.1), 2, 2),
        ((math.pi / 2,) * 3, 3, 3),
        ((0.3, -0.7, 1.1), 3, 3),
    ],
)
def test_a_block_takes_its_fewest_gates(angles, with_cz, with_rzz):
    circuit = QuantumCircuit(2)
    for qubit in range(2):
        circuit.unitary(random_unitary(2, seed=qubit), [qubit])
    for rotate, angle in zip((circuit.rxx, circuit.ryy, circuit.rzz), angles, strict=True):
        rotate(angle, 0, 1)
    for allowed, count in ((False, with_cz), (True, with_rzz)):
        result = polished(gates_of(circuit), 2, allowed)
        assert count_two_qubit_gates(result) == count
        assert_close(Operator(result).data, Operator(circuit).data)
        assert all(0 < e.params[0] <= math.pi / 2 for e in result.data if e.name == "rzz")


def test_a_swap_takes_in_the_rotations_around_it():
    circuit = QuantumCircuit(2)
    circuit.ry(0.3, [0, 1])
    circuit.swap(0, 1)
    circuit.rx(0.5, [0, 1])
    pulses = IBM.translate(polished(gates_of(circuit), 2)).count_ops()["sx"]
    assert pulses == 6 < IBM.translate(circuit).count_ops()["sx"]


@pytest.mark.parametrize("seed", range(3))
def test_a_block_is_rewritten_though_rounding_has_added_up_in_it(seed):
    exact = random_unitary(4, seed).data
    rounded = exact + 1e-11 * np.random.default_rng(seed).normal(size=(4, 4))
    assert_close(matrix_of(forms_of(rounded)[0].layers), exact, 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_decide_the_pulses(seed):
    """Each processor rounds in its own way, and must compile the same circuit."""
    rng, exact = np.random.default_rng(seed), gates_of(random_circuit(seed))
    rounded = [g._replace(matrix=g.matrix + 2e-16 * rng.normal(size=(2, 2))) for g in exact]
    router = Router(6, dict.fromkeys(GRAPHS["line"].edge_list(), 1.0), 1.0)
    routed = (router.route(gates, effort=1000).gates for gates in (exact, rounded))
    first, second = (polished(gates, 6).data for gates in routed)
    assert [(e.name, e.qubits) for e in first] == [(e.name, e.qubits) for e in second]
    for ours, theirs in zip(first, second, strict=True):
        assert_equal_up_to_a_phase(ours.matrix.ravel(), theirs.matrix.ravel())
