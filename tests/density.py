"""Exact values from Aer's own density-matrix method, on the circuits of the engine ``aer``."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
    thermal_relaxation_error,
)
from scipy.linalg import expm

from qiskit_d3 import Experiment
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve

#: One link between two sites: seven qubits, with no symmetry between them.
LINK = Experiment(
    lattice="1x0",
    boundary="open",
    mass=0.5,
    dt=0.6,
    steps=2,
    checks="3@0;4@1",
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
).replace(methods="noisy,dps,psv")


def noise_model(kind):
    """A model for each kind of error that a user may bring."""
    model, (x, z) = NoiseModel(), (np.array([[0, 1], [1, 0]]), np.diag([1, -1]))
    if kind == "relaxation":
        one, other = (
            thermal_relaxation_error(1, 1.5, 0.004),
            thermal_relaxation_error(1, 0.4, 0.002),
        )
        model.add_all_qubit_quantum_error(one.tensor(other), "cx")
        model.add_all_qubit_quantum_error(amplitude_damping_error(0.002, 0.2), "u")
    if kind == "coherent":
        turn = expm(-0.02j * (np.kron(x, z) + np.kron(z, z)))
        model.add_all_qubit_quantum_error(coherent_unitary_error(turn), "cz")
    if kind == "readout":
        model.add_all_qubit_quantum_error(pauli_error([("II", 0.995), ("XZ", 0.005)]), "cz")
        model.add_all_qubit_quantum_error(depolarizing_error(0.001, 1), "sx")
        model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.15, 0.85]]))
        model.add_readout_error(np.eye(4) * 0.9 + np.roll(np.eye(4), 1, axis=1) * 0.1, [4, 1])
    if kind == "measure-reset":
        model.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
        model.add_all_qubit_quantum_error(amplitude_damping_error(0.05, 0.3), "measure")
        model.add_all_qubit_quantum_error(pauli_error([("I", 0.9), ("X", 0.1)]), "reset")
    return model


def by_aers_density_matrix(experiment):
    """For each method, the first observable and the acceptance after the last step."""
    engine, sums = make_engine(resolve(experiment.replace(engine="aer", keep_shots=True))), {}
    for task in engine.program.tasks:
        measured, wires, model = engine._circuit(task, experiment.steps)
        passed = _passing_probabilities(measured, wires, model)
        bits = {q: (np.arange(len(passed)) >> q & 1).astype(np.uint8) for q in range(len(wires))}
        for key, setting in task.settings.items():
            scores = [np.sum(passed * part).real for part in setting.score(bits)]
            sums.setdefault(key.method, []).append(scores)
    means = {method: np.mean(scores, axis=0) for method, scores in sums.items()}
    return {method: (value / weight, weight) for method, (weight, value) in means.items()}


def _passing_probabilities(measured, wires, model):
    """A failed check sets one more qubit, in place of a classical bit."""
    errors = model or NoiseModel()
    circuit, failed = QuantumCircuit(measured.num_qubits + 1), measured.num_qubits
    confusion = getattr(errors._default_readout_error, "probabilities", np.eye(2))
    for entry in measured.data:
        qubits = [measured.find_bit(qubit).index for qubit in entry.qubits]
        if entry.name != "measure":
            circuit.append(entry.operation, qubits)
            continue
        if "measure" in errors._default_quantum_errors:
            circuit.append(errors._default_quantum_errors["measure"], qubits)
        if qubits[0] not in wires:
            circuit.append(_flag_a_reading_of_one(confusion), [qubits[0], failed])
    circuit.save_probabilities([*wires, failed])
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    result = simulator.run(circuit, shots=1).result().data()["probabilities"]
    passed = result[: 2 ** len(wires)].reshape((2,) * len(wires)).T
    groups = {
        group: error for group, error in errors._local_readout_errors.items() if len(group) > 1
    }
    for qubit in set(range(len(wires))).difference(*groups):
        passed = np.moveaxis(np.tensordot(passed, confusion, (qubit, 0)), -1, qubit)
    for (low, high), error in groups.items():
        joint = np.tensordot(passed, error.probabilities.reshape(2, 2, 2, 2), ([high, low], [0, 1]))
        passed = np.moveaxis(joint, [-2, -1], [high, low])
    return passed.T.ravel()


def _flag_a_reading_of_one(confusion):
    on_flag = [(0, np.eye(2)), (1, [[0, 0], [1, 0]]), (1, [[0, 0], [0, 1]])]
    return Kraus(
        [
            np.sqrt(confusion[state, reading]) * np.kron(flag, np.diag(np.eye(2)[state]))
            for state in (0, 1)
            for reading, flag in on_flag
        ]
    )
