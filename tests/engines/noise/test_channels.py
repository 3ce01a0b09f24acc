"""Channels against Aer's errors, and a device's noise against Aer's own model of it."""

import numpy as np
import pytest
from helpers import assert_close
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, SuperOp, random_quantum_channel
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    PauliError,
    QuantumError,
    depolarizing_error,
    reset_error,
    thermal_relaxation_error,
)

from qiskit_d3 import Experiment
from qiskit_d3.engines import make_engine
from qiskit_d3.engines.noise.channels import Relaxation, nearest_to_paulis, operators_of_error
from qiskit_d3.experiment import resolve
from qiskit_d3.targets.snapshots import load_snapshot


@pytest.mark.parametrize(
    "error",
    [
        thermal_relaxation_error(1, 1.7, 0.1).tensor(reset_error(0.1, 0.2)),
        QuantumError(Kraus(random_quantum_channel(4, seed=1))).compose(depolarizing_error(0.1, 2)),
        PauliError(["II", "XZ"], [0.3, 0.7]),
    ],
    ids=["relaxation", "kraus", "pauli"],
)
def test_the_operators_are_the_errors(error):
    operators = operators_of_error(error)
    assert_close(SuperOp(Kraus(list(operators))).data, error.to_quantumchannel().data)
    sizes = np.linalg.norm(operators, axis=(1, 2))
    assert sizes[0] == sizes.max()


def test_rounding_does_not_order_the_faults():
    """It differs with the machine and its threads, and a seed must draw the same faults on all."""
    operators = operators_of_error(depolarizing_error(0.01, 2))
    blurred = operators * np.random.default_rng(0).normal(1, 1e-15, size=(16, 1, 1))
    assert_close(nearest_to_paulis(blurred), operators)


def test_depolarizing_faults_are_unitary():
    for operator in operators_of_error(depolarizing_error(0.1, 2)):
        square = operator.conj().T @ operator
        assert_close(square, square[0, 0] * np.eye(4))


@pytest.mark.parametrize(("t1", "t2"), [(1, 0.3), (1, 1.6), (1, 2), (np.inf, 1)])
def test_relaxation_is_aers(t1, t2):
    wait = Relaxation(t1, t2, 0.2)
    assert_close(
        SuperOp(Kraus(list(wait.operators()))).data, wait.for_aer().to_quantumchannel().data
    )


def test_device_noise_is_that_of_aers_own_model():
    """Our errors, moved about with their ancillas, against ``NoiseModel.from_backend``."""
    engine = make_engine(
        resolve(
            Experiment(
                noise="device:jakarta", lattice="1x1", methods="noisy", engine="aer", twirling="off"
            )
        )
    )
    compiler, (task,) = engine.program.compiler, engine.program.tasks

    def final_state(circuit, qubits, **options):
        bare = QuantumCircuit(circuit.qubits)
        for entry in circuit.data:
            if entry.name != "measure":
                bare.append(entry)
        bare.save_probabilities(qubits)
        simulator = AerSimulator(method="density_matrix", **options)
        return simulator.run(bare, shots=1).result().data()["probabilities"]

    circuit, wires = engine.program.assemble(task, 1)
    qubits = [compiler.physical[wire] for wire in wires]
    model = NoiseModel.from_backend(load_snapshot("jakarta"))
    scheduled = compiler.on_device(compiler.schedule(circuit))
    theirs = final_state(scheduled, qubits, noise_model=model).reshape((2,) * 6)
    for bit, qubit in enumerate(qubits):
        confusion = model._local_readout_errors[(qubit,)].probabilities
        theirs = np.moveaxis(np.tensordot(theirs, confusion, (5 - bit, 0)), -1, 5 - bit)
    assert_close(final_state(engine._circuit(task, 1)[0], wires), theirs.ravel(), 1e-9)
