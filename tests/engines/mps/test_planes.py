"""Planes as a row that snakes, and the shorter circuits that they get."""

import numpy as np
import pytest
from helpers import assert_close, code_indices, evolve, random_state, slow
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, random_unitary

from docs.run_examples import ROOT
from qiskit_d3 import Experiment, Lattice, Model, Result, run
from qiskit_d3.circuits.elementary import built, count_two_qubit_gates
from qiskit_d3.circuits.groups.d3.steps import PLANE_READERS
from qiskit_d3.circuits.groups.plaquette import _phase, _placed
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines.mps.operators import expectations, operators_of
from qiskit_d3.engines.mps.pieces import BlockedPiece
from qiskit_d3.engines.mps.row import TensorRow
from qiskit_d3.engines.mps.state import State, Truncation
from qiskit_d3.engines.noise.channels import Channel, operators_of_gate
from qiskit_d3.engines.noise.timeline import CheckMeasurement, NoisyPiece
from qiskit_d3.engines.noiseless import ideal_curves
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.base import PLAIN
from qiskit_d3.programs.program import Program
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.layers import Layer

SQUARE = Experiment.load(ROOT / "hardware" / "square.toml")
PLANE = Experiment(
    lattice="2x2",
    boundary="open",
    engine="mps",
    dt=0.6,
    steps=2,
    seed=1,
    methods="ideal,noisy,dps,psv",
)
#: Five tensors of two qubits, of which some that lie apart may be acted on at once.
ROW = TensorRow(tuple((2 * n + 1, 2 * n) for n in range(5)), False, 1, ((0, 2, 3), (1, 4)))
EXACTLY = Truncation(64, 0.0)


def vector_of(state):
    whole = np.ones((1, 1))
    for tensor in state.tensors:
        whole = np.tensordot(whole, tensor, 1).reshape(-1, tensor.shape[-1])
    wires = [wire for held in state.wires for wire in reversed(held)]
    return whole.reshape((2,) * len(wires)).transpose(np.argsort(wires)[::-1]).ravel()


def random_gates(count, width, seed):
    rng = np.random.default_rng(seed)
    pairs = (tuple(rng.choice(width, 2, replace=False).tolist()) for _ in range(count))
    return [Channel(pair, random_unitary(4, rng).data[None]) for pair in pairs]


def dense(channels, width):
    circuit = QuantumCircuit(width)
    for wires, (matrix, *_) in channels:
        circuit.unitary(matrix, wires)
    return Statevector(circuit).data


@pytest.mark.parametrize("seed", range(3))
def test_gates_between_any_tensors_act_as_on_a_state_vector(seed):
    """An ancilla joins them, and must read 0."""
    gates, state = random_gates(25, 11, seed), State.zeros(ROW)
    reading = Channel((10,), np.diag([1, 0j])[None])
    piece = NoisyPiece([*gates, reading], {}, {len(gates): CheckMeasurement(0, None)})
    BlockedPiece(piece, ROW, EXACTLY).apply(state, np.random.default_rng(0))
    assert_close(np.sqrt(state.weight) * vector_of(state), dense(gates, 11)[:1024], 1e-6)


def test_faults_and_decays_between_tensors_have_their_true_chances():
    turn, cx = random_unitary(2, 5).data, np.eye(4)[[0, 3, 2, 1]]
    flip = np.array([np.sqrt(0.7) * np.eye(2), np.sqrt(0.3) * np.eye(2)[::-1]])
    decay = np.array([np.diag([1, np.sqrt(0.4)]), [[0, np.sqrt(0.6)], [0, 0]]])
    channels = [((0,), turn[None]), ((0, 4), cx[None]), ((4,), decay), ((0,), flip)]
    channels = [Channel(*pair) for pair in (*channels, ((4, 6), cx[None]), ((0, 6), cx[None]))]
    piece, rng = BlockedPiece(NoisyPiece(channels, {}, {}), ROW, EXACTLY), np.random.default_rng(0)
    chances = []
    for _ in range(300):
        piece.apply(state := State.zeros(ROW), rng)
        chances.append(np.abs(vector_of(state)) ** 2 @ (np.arange(1024)[:, None] >> [0, 4] & 1))
    one = abs(turn[1, 0]) ** 2
    distance = np.mean(chances, axis=0) - [0.7 * one + 0.3 * (1 - one), 0.4 * one]
    assert (abs(distance) < 4 * np.std(chances, axis=0) / np.sqrt(300)).all()


@pytest.mark.parametrize(
    "settings",
    [
        slow(
            {"lattice": "2x3", "fitted_layers": 2, "time_points": "2", "truncation_tolerance": 1e-6}
        ),
        {"initial": "loop:0:ruld", "order": 2, "steps": 1},
        slow({"group": "Q8", "steps": 1}),
        slow({"boundary": "periodic", "steps": 1, "observables": "plaquette:1"}),
        {"lattice": "1x5", "boundary": "periodic", "dt": 0.25},
    ],
    ids=str,
)
def test_with_no_noise_it_equals_the_sector(settings):
    names = "plaquette:1,mean_plaquette,electric_energy"
    result = run(PLANE.replace(methods="ideal", observables=names).replace(**settings))
    for name, exact in result.exact.items():
        curve = result.curve("ideal", name)
        assert (
            np.abs(np.subtract(curve.mean, exact)) <= np.add(curve.truncation_error, 1e-6)
        ).all()
        assert_close(curve.mean, exact, 0.01 * max(map(abs, exact)))


def test_the_stated_error_covers_a_bond_that_is_too_small():
    loop = PLANE.replace(initial="loop:0:rruulldd", order=2, steps=1, observables="plaquette:1")
    result = run(loop.replace(methods="ideal", max_bond=64))
    curve = result.curve("ideal")
    assert 0.005 < abs(curve.mean[1] - result.exact["plaquette:1"][1]) < curve.truncation_error[1]


@pytest.mark.parametrize(
    "settings",
    [
        {"fitted_layers": 2, "dt": 0.8},
        slow({"order": 2, "observables": "electric_energy:3", "time_points": "1"}),
        slow({"group": "D4", "fitted_layers": 2, "dt": 0.8}),
    ],
    ids=str,
)
def test_shortened_circuits_give_the_whole_layers_values(settings):
    """They lose the gates that the start does not feel, and those outside the light cone."""
    setup = resolve(PLANE.replace(methods="psv", time_points="2", psv_radius=0).replace(**settings))
    program, row = Program(setup, Compiler(setup.model)), TensorRow.of(setup.model)
    order = program.order(PLAIN, program.deepest, program.tasks[0].setting)
    assert count_two_qubit_gates(order.last_step[0].circuit) < count_two_qubit_gates(
        program.step(0)
    )
    state = State.zeros(row)
    for piece in order.pieces[:-1]:
        gates = [
            Channel(o.wires, operators_of_gate(o.action)) for o in operations_of(piece.circuit)
        ]
        prepared = BlockedPiece(NoisyPiece(gates, {}, {}), row, Truncation(64, 1e-8))
        prepared.apply(state, np.random.default_rng(0))
    (observable,) = setup.measurements.measured
    found = expectations(state, operators_of(observable, row))
    assert_close(found, ideal_curves(setup)[str(observable)], 1e-3)


@pytest.mark.parametrize(("reader", "links"), [(0, (0, 1, 2, 3)), (1, (2, 1, 0, 3))])
def test_a_plaquette_is_diagonal_on_all_codes_and_right_on_the_valid_ones(reader, links):
    model, layer = Model(Lattice(1, 1, periodic=False)), Layer((0.3, 1.1, -0.5), (0, 0, 0))
    plaquette = [model.lattice.plaquettes[0][n] for n in links]
    circuit = built(12, _phase, model.group, _placed(PLANE_READERS[reader], plaquette), layer)
    ratios = evolve(circuit, state := random_state(4096)) / state
    assert_close(abs(ratios), 1)
    assert_close(ratios[code_indices(model)], QuditSystem(model, 1).step(np.ones(1296), layer))


@pytest.mark.parametrize(
    "lattice", [Lattice(3, 2, False), Lattice(2, 5, False), Lattice(9, 2, False)]
)
def test_a_cut_of_a_strip_crosses_two_plaquettes(lattice):
    assert TensorRow.of(Model(lattice)).width == 2


def test_no_circuit_of_the_example_has_over_55_cx_for_a_plaquette_and_layer():
    program = Program(setup := resolve(SQUARE), Compiler(setup.model))
    for task in program.tasks:
        pieces = program.order(task.evolution, program.deepest, task.setting).pieces
        assert sum(count_two_qubit_gates(piece.circuit) for piece in pieces) <= 55 * 6 * 2


def test_the_notebook_shows_the_example_as_it_ships():
    stored = Result.load(ROOT / "notebooks" / "square-result.json")
    assert stored.experiment == SQUARE.stored()


@pytest.mark.slow
@pytest.mark.release
def test_under_noise_it_equals_state_vectors():
    experiment = Experiment(lattice="2x2", dt=0.6, steps=1, time_points="1", seed=1, psv_radius=0)
    experiment = experiment.replace(noise="depolarizing:0.002", methods="leakage")
    experiment = experiment.replace(observables="mean_plaquette", leakage_radius=0)
    ours = run(
        experiment.replace(engine="mps", shots=10, max_bond=36, truncation_tolerance=5e-5),
        workers=1,
    )
    theirs = run(experiment.replace(engine="aer-trajectories", shots=4), workers=1)
    for name in ("mean_plaquette", "acceptance"):
        a, b = (result.to_numpy("leakage", name) for result in (ours, theirs))
        assert abs(a.mean - b.mean) < 3.5 * np.hypot(a.stderr, b.stderr)
