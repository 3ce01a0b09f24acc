"""The bridge between qubit state vectors and the qudit path, and shared test inputs."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_d3 import Lattice, Model, initial_state, trotter_step
from qiskit_d3.circuits import groups
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.target import device_compiler, snapshot_calibration
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import parse_observable

TWO_BY_ONE = Model(Lattice(2, 1))
THREE_BY_ONE = Model(Lattice(3, 1))
ONE_BY_ONE = Model(Lattice(1, 1))
OPEN_SQUARE = Model(Lattice(1, 1, periodic=False))
MATTER_LINK = Model(Lattice(1, 0, periodic=False), mass=0.5, hopping=1.0)
MATTER_LOOPS = Model(Lattice(1, 1), coupling=0.8, mass=0.3, hopping=0.7)
MATTER_CHAIN = Model(Lattice(2, 0, periodic=False), mass=0.5)
MATTER_SQUARE = Model(Lattice(1, 1, periodic=False), mass=0.5, hopping=1.0)
MATTER_LADDER = Model(Lattice(2, 1), mass=0.5, hopping=1.0)


def in_other_groups(*models):
    return [replace(model, group=group) for model in models for group in ("D4", "Q8")]


def without_progress(errors):
    """The lines of standard error that are no phase and no share."""
    return [
        line for line in errors.splitlines() if not re.fullmatch(r"running \d+%.*|.* \.{3}", line)
    ]


def release(*values):
    """A slow test's parameters with the longest statistics, for ``make test-release``."""
    return pytest.param(*values, marks=pytest.mark.release)


def slow(*values):
    """A test's parameters that only ``make test-slow`` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def model_id(model):
    """A test's name for a model, and for any other parameter its text."""
    if not isinstance(model, Model):
        return str(model)
    matter = " matter" if model.has_matter else ""
    group = "" if model.group.name == "D3" else f"{model.group} "
    return f"{group}{model.lattice}{matter} {model.coupling:g}".replace(" ", "-")


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def random_state(size, seed=0):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=size) + 1j * rng.normal(size=size)
    return state / np.linalg.norm(state)


code_indices = cache(groups.code_indices)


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


def assert_agree(first, second):
    for method, curves in first.series.items():
        for name, series in curves.items():
            other = second.curve(method, name)
            stderr = list(np.hypot(series.stderr, other.stderr))
            assert_within_error_bars(series.model_copy(update={"stderr": stderr}), other.mean)


def assert_equal_up_to_a_phase(actual, expected, tolerance=1e-9):
    overlap = np.vdot(expected, actual)
    assert_close(actual * abs(overlap) / overlap, expected, tolerance)


@cache
def spoiled_state(model):
    """Physical, gauge-violating and leaked parts of similar size."""
    system = QuditSystem(model, 0.1)
    physical = system.project(random_state(model.dimension, seed=2))
    state = random_state(2**model.num_qubits) + encode(model, physical / np.linalg.norm(physical))
    return state / np.linalg.norm(state)


def spoiled_circuit(model, seed=0):
    rng = np.random.default_rng(seed)
    circuit = initial_state(model).compose(trotter_step(model, 0.9))
    for qubit in range(model.num_qubits):
        circuit.u(*rng.normal(scale=0.3, size=3), qubit)
        circuit.rzx(rng.normal(scale=0.3), qubit, (qubit + 4) % model.num_qubits)
    return circuit


def projected(model, state, name, vertices=None):
    system = QuditSystem(model, 0.1)
    kept = system.project(state[code_indices(model)], vertices)
    acceptance = np.vdot(kept, kept).real
    return system.expectation(parse_observable(name, model), kept).real / acceptance, acceptance


def mean_scores(settings, state):
    totals = []
    for setting in settings:
        probabilities = np.abs(evolve(setting.circuit, state)) ** 2
        outcomes = np.arange(len(probabilities))
        bits = {qubit: (outcomes >> qubit & 1).astype(np.uint8) for qubit in setting.qubits}
        totals.append([np.sum(probabilities * scores) for scores in setting.score(bits)])
    return np.mean(totals, axis=0)


def snapshot_compiler(model, name):
    return device_compiler(model, snapshot_calibration(name))


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def settings_of(experiment, method, observable=None):
    """The method's measurement settings; by default, of the first observable."""
    measurements = resolve(experiment.replace(methods=method)).measurements
    return measurements.main(method).verification.settings(observable or measurements.measured[0])
