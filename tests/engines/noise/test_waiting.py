"""The waiting error of depolarizing noise."""

import numpy as np
import pytest
from helpers import assert_close
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Kraus, random_unitary

from qiskit_d3 import Experiment, resources, run
from qiskit_d3.engines.noise import gate_noise
from qiskit_d3.experiment import resolve

WAITING = Experiment(
    lattice="1x1",
    noise="depolarizing:0,0,0,0.004",
    dt=0.6,
    steps=2,
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
)


def test_it_is_a_z_on_every_qubit_after_every_layer():
    """The layers are written out here; in the circuit, the last gate of each comes late."""
    layers = [[(0, 1), (2, 3)], [(1, 2), (3, 4)], [(2, 1)], [(2, 4), (0, 1)]]
    turns = iter(random_unitary(2, seed) for seed in range(20))
    dephase = Kraus([np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])])
    circuit, expected = QuantumCircuit(6), DensityMatrix.from_label("+" * 6)
    for pairs in layers:
        gates, after = QuantumCircuit(6), QuantumCircuit(6)
        for pair in pairs:
            gates.cx(*pair)
            after.unitary(next(turns), pair[1:])
        circuit.compose(gates.compose(after), inplace=True)
        expected = expected.evolve(gates)
        for qubit in range(6):
            expected = expected.evolve(dephase, [qubit])
        expected = expected.evolve(after)
    noise = gate_noise(resolve(WAITING.replace(noise="depolarizing:0,0,0,0.1")))
    found = DensityMatrix.from_label("+" * 6).evolve(noise.beside_model(circuit))
    assert_close(found.data, expected.data)


@pytest.mark.parametrize(
    "settings",
    [
        {"engine": "aer", "shots": 240},
        {"engine": "aer", "shots": 240, "methods": "dps", "ancillas": "fresh"},
        {"engine": "aer-trajectories", "shots": 300},
        {"engine": "mps", "shots": 30},
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_engines_agree(settings):
    experiment = WAITING.replace(methods="noisy,dps,psv", time_points="2").replace(**settings)
    sampled, exact = run(experiment, workers=1), run(experiment.replace(engine="density"))
    for method in experiment.methods:
        for kind in ("plaquette", "acceptance")[: 1 + (method != "noisy")]:
            _, mean, stderr = sampled.to_numpy(method, kind)
            assert abs(mean - exact.to_numpy(method, kind).mean) < 4 * stderr
    assert exact.curve("dps", "acceptance").mean[0] < 0.8


def test_its_name_and_its_faults():
    assert WAITING.noise == "depolarizing:0.0,0.0,0.0,0.004"
    assert WAITING.replace(noise="depolarizing:0.1,0,0.2,0").noise == "depolarizing:0.1,0.0,0.2"
    step = resources(WAITING.replace(noise="depolarizing:0.016,0,0,0.004"))["trotter_step"]
    gates, waits = 0.015 * step["two_qubit_gates"], 0.004 * 6 * step["two_qubit_depth"]
    assert step["faults_from"]["waiting"] == pytest.approx(waits)
    assert step["expected_faults"] == pytest.approx(gates + waits)
