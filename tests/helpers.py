"""The bridge between qubit state vectors and the qudit path, and shared test inputs."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_d3 import CODEWORDS, Lattice, Model

TWO_BY_ONE = Model(Lattice(2, 1))
ONE_BY_ONE = Model(Lattice(1, 1))
OPEN_SQUARE = Model(Lattice(1, 1, periodic=False))
MATTER_LINK = Model(Lattice(1, 0, periodic=False), mass=0.5, hopping=1.0)
MATTER_LOOPS = Model(Lattice(1, 1), coupling=0.8, mass=0.3, hopping=0.7)
MATTER_LADDER = Model(Lattice(2, 1), mass=0.5, hopping=1.0)


def model_id(model):
    return f"{model.lattice}{' matter' * model.has_matter} {model.coupling:g}".replace(" ", "-")


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def random_state(size, seed=0):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=size) + 1j * rng.normal(size=size)
    return state / np.linalg.norm(state)


@cache
def code_indices(model):
    """For each qudit basis state, the index of its qubit basis state."""
    links = model.lattice.num_links
    codes = [np.array(CODEWORDS) << 3 * link for link in range(links)]
    codes += [np.arange(4) << 3 * links + 2 * site for site in range(model.num_sites)]
    return sum(np.meshgrid(*codes, indexing="ij", sparse=True)).ravel()


def encode(model, state):
    qubit_state = np.zeros(2**model.num_qubits, dtype=complex)
    qubit_state[code_indices(model)] = state
    return qubit_state


def evolve(circuit, state):
    """Apply a unitary circuit; qubits beyond those of `state` start in 0."""
    padded = np.zeros(2**circuit.num_qubits, dtype=complex)
    padded[: len(state)] = state
    if circuit.num_qubits <= 12:
        return Statevector(padded).evolve(circuit).data
    wrapped = QuantumCircuit(circuit.num_qubits)
    wrapped.set_statevector(padded)
    wrapped.compose(circuit, inplace=True)
    wrapped.save_statevector()
    wrapped.global_phase = 0  # Aer applies it before the state is set, which loses it
    result = AerSimulator(method="statevector").run(wrapped).result()
    return np.exp(1j * circuit.global_phase) * result.get_statevector().data


def without_measurements(circuit):
    unitary = QuantumCircuit(circuit.num_qubits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        if instruction.name not in ("measure", "reset", "barrier", "delay"):
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            unitary.append(instruction.operation, qubits)
    return unitary


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def assert_within_error_bars(series, expected, sigmas=4.0):
    mean, stderr = np.array(series.mean, dtype=float), np.array(series.stderr, dtype=float)
    deviation = np.abs(mean - np.array(expected[: len(mean)]))
    assert (deviation <= sigmas * stderr + 1e-9).all(), (mean, stderr, expected[: len(mean)])
