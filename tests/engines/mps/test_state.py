"""Rows of a few qubits, against state vectors and density matrices."""

from functools import reduce

import numpy as np
import pytest
from helpers import assert_close
from qiskit.quantum_info import DensityMatrix, Kraus, Statevector, random_unitary

from qiskit_d3 import Lattice, Model
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.circuits.step import trotter_step
from qiskit_d3.engines.mps.blocks import plan_blocks
from qiskit_d3.engines.mps.operators import MatrixProductOperator, expectations
from qiskit_d3.engines.mps.pieces import BlockedPiece
from qiskit_d3.engines.mps.row import TensorRow
from qiskit_d3.engines.mps.sampling import sample
from qiskit_d3.engines.mps.state import State, Truncation
from qiskit_d3.engines.noise.channels import Channel
from qiskit_d3.engines.noise.gates import Confusion
from qiskit_d3.engines.noise.timeline import CheckMeasurement, NoisyPiece

WIRES = ((3, 0), (5,), (1, 8), (7,), (2, 10), (4,), (6, 9))
SIZE, EXACT = 11, Truncation(1000, 0)
ROWS = pytest.mark.parametrize("row", [TensorRow(WIRES, True, 3), TensorRow(WIRES, False, 3)])
DECAY = np.array([[[1, 0], [0, 0.6]], [[0, 0.8], [0, 0]]], dtype=complex)


def gates(pairs):
    return [Channel(pair, random_unitary(4, seed).data[None]) for seed, pair in enumerate(pairs)]


# Neighbours, the two ends, and wires too far apart for any window.
CIRCUIT = gates([(3, 5), (8, 7), (10, 4), (9, 0), (5, 1), (7, 2), (4, 6), (0, 7), (1, 9), (2, 5)])


def evolved(row, channels, truncation=EXACT, read=(), measurements=None, syndrome=None, seed=0):
    state, piece = State.zeros(row), NoisyPiece(channels, dict.fromkeys(read), measurements or {})
    BlockedPiece(piece, row, truncation).apply(state, np.random.default_rng(seed), syndrome)
    return state


def vector_of(state):
    amplitudes = np.trace(reduce(lambda a, b: np.tensordot(a, b, 1), state.tensors), 0, 0, -1)
    axes = [wire for wires in state.wires for wire in reversed(wires)]
    ordered = amplitudes.reshape((2,) * len(axes)).transpose(np.argsort(axes)[::-1])
    return np.sqrt(state.weight) * ordered.ravel()


def expected_vector(channels, size=SIZE):
    state = Statevector.from_int(0, 2**size)
    for wires, operators in channels:
        state = state.evolve(operators[0], list(wires))
    return state.data


@ROWS
def test_gates_at_any_distance_give_the_state_vector(row):
    channels = CIRCUIT + gates([(11, 12), (12, 3), (11, 10)])
    state = evolved(row, channels, read=[11, 12])
    assert_close(vector_of(state), expected_vector(channels, SIZE + 2), 1e-6)
    state.restore_form()
    assert_close(vector_of(state), expected_vector(channels, SIZE + 2), 1e-6)


@ROWS
def test_a_check_that_must_pass_projects(row):
    channels = [*CIRCUIT[:7], *gates([(5, 11), (11, 8)])]
    passing = Channel((11,), np.diag([1.0, 0])[None])
    state = evolved(row, [*channels, passing], measurements={9: CheckMeasurement(0, None)})
    assert_close(vector_of(state), expected_vector(channels, SIZE + 1)[: 2**SIZE], 1e-6)


@ROWS
def test_expectation_values_are_those_of_the_ring_itself(row):
    state, rng = evolved(row, CIRCUIT), np.random.default_rng(0)
    vector, operators, expected = Statevector(vector_of(state)), [], []
    for first, length in [(0, 1), (1, 3), (4, 3), (6, 2), (2, 7)]:
        positions, acted, tensors = row.stretch(first, length), vector, []
        for wires in (row.wires[position] for position in positions):
            matrix = rng.normal(size=(2 ** len(wires),) * 2)
            acted = acted.evolve(matrix, list(wires))
            tensors.append(matrix[None, None])
        operators.append(MatrixProductOperator(first, tensors))
        expected.append(np.vdot(vector.data, acted.data).real)
    assert_close(expectations(state, operators), expected, 1e-6)


@ROWS
def test_weighted_outcomes_follow_the_amplitudes_and_the_readout_error(row):
    state, count = evolved(row, CIRCUIT[:7]), 20_000
    confusion = Confusion((9, 0), 0.7 * np.eye(4) + 0.3 * np.roll(np.eye(4), 1, axis=1))
    bits, weights = sample(state, [confusion], count, np.random.default_rng(1))
    for wires in [(3, 5), (8, 7), (10, 4), (5, 1), (7, 2), (4, 6), (9, 0)]:
        expected = Statevector(vector_of(state)).probabilities(list(wires))
        if wires == confusion.wires:
            expected = expected @ confusion.matrix
        found = np.bincount(bits[wires[0]] + 2 * bits[wires[1]], weights, 4)
        assert_close(found, expected, 4 * np.linalg.norm(weights))
    assert np.linalg.norm(weights) < 2 / np.sqrt(count)


def test_decays_and_misread_checks_are_drawn_with_their_true_chances():
    row = TensorRow(((0,), (1,), (2,), (3,)), closed=True, reach=2)
    channels = gates([(0, 1), (2, 3), (1, 2), (3, 0)])
    channels += [Channel((wire,), DECAY) for wire in (1, 3)] + gates([(2, 1), (0, 4)])
    misread = np.array([[0.9, 0.1], [0.3, 0.7]])
    piece = NoisyPiece([*channels, Channel((4,), DECAY)], {}, {8: CheckMeasurement(0, misread)})
    prepared, rng = BlockedPiece(piece, row, EXACT), np.random.default_rng(2)
    found = np.zeros((300, 2, 16))
    for chances in found:
        state, syndrome = State.zeros(row), []
        prepared.apply(state, rng, syndrome)
        chances[syndrome[0]] = np.abs(vector_of(state)) ** 2
    density = DensityMatrix.from_int(0, 32)
    for wires, operators in channels:
        density = density.evolve(Kraus(list(operators)), list(wires))
    expected = misread.T @ density.probabilities().reshape(2, 16)
    assert (np.abs(found.mean(axis=0) - expected) < 4.5 * found.std(axis=0) / np.sqrt(300)).all()


def test_the_discarded_weight_is_what_the_state_loses():
    row, channels = TensorRow(WIRES, False, 2), gates([(0, 5)])
    state = evolved(row, channels, Truncation(1, 0))
    overlap = abs(np.vdot(vector_of(state), expected_vector(channels))) ** 2
    assert 0.01 < state.discarded.sum() ** 2 == pytest.approx(1 - overlap)


def test_equal_schmidt_values_are_kept_or_dropped_together():
    weights = np.array([0.6, 0.1, 0.1, 0.1, 0.1])
    assert Truncation(3, 0).keep(weights).sum() == 1
    assert Truncation(5, 0).keep(weights).sum() == 5


@pytest.mark.parametrize("periodic", [True, False])
def test_a_step_is_truncated_once_for_each_plaquette(periodic):
    model = Model(Lattice(7, 1, periodic))
    wires_of = [operation.wires for operation in operations_of(trotter_step(model, 0.3))]
    blocks = plan_blocks(TensorRow.of(model), wires_of)
    assert [len(block.positions) for block in blocks] == [3] * 7
