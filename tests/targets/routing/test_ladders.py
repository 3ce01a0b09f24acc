"""The stored tables of ladders, and their places on chips."""

from itertools import pairwise

import numpy as np
import pytest
import rustworkx as rx
from helpers import assert_close, encode, evolve, random_state, slow, snapshot_compiler
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qiskit_d3 import CODEWORDS, Lattice, Model, trotter_step
from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.groups.d3.steps import stored_routes
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.targets.chip import Chip
from qiskit_d3.targets.routing.rings import find_rings
from qiskit_d3.targets.routing.router import gates_by_pair
from qiskit_d3.targets.snapshots import load_snapshot
from qiskit_d3.theory.layers import Layer


@pytest.mark.parametrize(
    ("name", "lattice"),
    [
        *((name, "2x1") for name in stored_routes()),
        ("comb", "1x3"),
        slow("ring", "3x1"),
    ],
)
def test_each_table_is_the_step(name, lattice):
    model = Model(Lattice.parse(lattice), 0.7)
    state = random_state(model.dimension)
    expected = encode(model, QuditSystem(model, 0.4).step(state))
    for route in stored_routes()[name]:
        assert_close(
            evolve(route.step(model, Layer.trotter(model, 0.4)), encode(model, state)),
            expected,
        )


@pytest.mark.parametrize(
    ("device", "size"),
    [
        ("boston", 6),
        *(slow(*case) for case in [("boston", 12), ("boston", 16), ("kingston", 8), ("miami", 12)]),
    ],
)
def test_a_long_ladder_is_right_and_costs_the_same_per_plaquette(device, size):
    model = Model(Lattice(size, 1))
    compiler = snapshot_compiler(model, device)
    step = compiler.step(Layer.trotter(compiler.model, 0.9))
    assert count_two_qubit_gates(step) <= 103 * size
    assert step.depth(is_two_qubit_gate) <= 85
    for a, b in gates_by_pair(step):
        assert compiler.chip.graph.has_edge(compiler.physical[a], compiler.physical[b])

    # Undone by the plain step, a start of little entanglement must come back. Loops with equal k
    # feel the trace, and the rungs' superpositions show its phase.
    start, rng = QuantumCircuit(model.num_qubits), np.random.default_rng(1)
    for link in range(2 * size):
        code = CODEWORDS[3 + rng.integers(3)]
        start.x([qubit for bit, qubit in enumerate(link_qubits(link)) if code >> bit & 1])
        if link < size:
            start.ry(1.0, link_qubits(link).k)
    there_and_back = start.compose(step).compose(start.compose(trotter_step(model, 0.9)).inverse())
    along_ladder = [6 * (q // 3 % size) + 3 * (q // 3 < size) + q % 3 for q in range(6 * size)]
    circuit = QuantumCircuit(model.num_qubits).compose(there_and_back, along_ladder)
    for qubit in range(model.num_qubits):
        circuit.save_probabilities([qubit], label=str(qubit))
    found = AerSimulator(method="matrix_product_state").run(circuit, shots=1).result().data()
    assert_close([chances[0] for chances in found.values()], 1, 1e-7)


@pytest.mark.parametrize("length", [24, slow(72)])
def test_rings_avoid_dead_and_poor_couplers(length):
    graph = Chip(load_snapshot("boston").target).graph
    costs = dict.fromkeys(map(frozenset, graph.edge_list()), 1.0)
    poor = frozenset(find_rings(graph, length, costs)[0][:2])
    rings = find_rings(graph, length, costs | {poor: 30.0})
    assert rings
    for ring in rings:
        edges = set(map(frozenset, pairwise([*ring, ring[0]])))
        assert len(set(ring)) == length
        assert edges <= costs.keys() - {poor}


def test_a_chip_with_no_loop_has_no_ring():
    line = rx.generators.path_graph(20)
    assert find_rings(line, 12, dict.fromkeys(map(frozenset, line.edge_list()), 1.0)) == []
