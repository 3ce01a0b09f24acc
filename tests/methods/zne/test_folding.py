from collections import Counter

import numpy as np
import pytest
from helpers import ONE_BY_ONE, assert_close, slow
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator

from qiskit_d3 import Experiment, run, trotter_step
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.zne import count_foldings
from qiskit_d3.methods.zne.folding import fold
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.layers import Layer


@pytest.mark.parametrize("scale", [1.5, 2, 3])
@pytest.mark.parametrize(
    "basis", [("cx", "u"), ("cz", "rz", "sx", "x"), ("rxx", "r", "rz")], ids="-".join
)
def test_folding_keeps_the_unitary_and_survives_the_transpiler(scale, basis):
    step = Compiler(ONE_BY_ONE, basis).piece(trotter_step(ONE_BY_ONE, 0.3))
    folded = [
        fold(step, scale, turn, on_device=True, gates=basis)
        for turn in range(count_foldings(scale))
    ]
    assert_close(Operator(folded[0]).data, Operator(step).data)
    for name, count in step.count_ops().items():
        if name != "rz":
            mean = np.mean([circuit.count_ops()[name] for circuit in folded])
            assert mean == scale * count
    assert set(folded[0].count_ops()) <= {*basis, "barrier"}
    once, again = (
        transpile(c, basis_gates=list(basis), optimization_level=2) for c in (step, folded[0])
    )
    added = count_two_qubit_gates(folded[0]) - count_two_qubit_gates(step)
    assert count_two_qubit_gates(again) >= count_two_qubit_gates(once) + added


@pytest.mark.parametrize("scale", [1.2, 1.25, 1.3, 1.5, 2, 2.5, 3, 4])
def test_every_gate_gets_the_scale_on_average(scale):
    circuit, rng = QuantumCircuit(4), np.random.default_rng(0)
    for angle in range(1, 50):  # it tells the gates apart
        circuit.rzz(angle, *rng.choice(4, 2, replace=False))
    folded = [fold(circuit, scale, folding) for folding in range(count_foldings(scale))]
    runs = Counter(abs(entry.params[0]) for each in folded for entry in each.data if entry.params)
    assert_close(np.divide(list(runs.values()), len(folded)), [scale] * 49)


@pytest.mark.parametrize("scale", [1.5, 2, 3])
def test_folding_amplifies_the_waiting_as_much_as_the_gates(scale):
    compiler = compiler_for(resolve(Experiment(lattice="1x1", methods="noisy")), "guadalupe")
    step = compiler.step(Layer.trotter(compiler.model, 0.25))
    foldings = [fold(step, scale, n, on_device=True) for n in range(count_foldings(scale))]
    stretch = np.mean(list(map(compiler.duration, foldings))) / compiler.duration(step)
    assert stretch == pytest.approx(scale, rel=0.01 if scale == 3 else 0.1)


@pytest.mark.parametrize("scale", [slow(1.21), slow(1.25), 1.5, 2])
def test_under_weak_noise_no_bias_is_left(scale):
    experiment = Experiment(lattice="1x1", dt=0.5, steps=1, engine="density", zne_scales=[1, scale])
    result = run(experiment.replace(noise="depolarizing:0.0002", methods="psv,psv+zne"))
    before, after = (
        result.curve(m).mean[-1] - result.exact["plaquette"][-1] for m in result.series
    )
    assert abs(after) < 0.02 * abs(before)


@pytest.mark.parametrize("basis", [("rxx", "r"), ("rzz", "r")], ids="-".join)
def test_with_no_rz_a_rotation_is_reversed_by_two_pulses(basis):
    step = Compiler(ONE_BY_ONE, basis).piece(trotter_step(ONE_BY_ONE, 0.3))
    folded, (pairs, pulses) = fold(step, 3, on_device=True), map(step.count_ops().get, basis)
    assert_close(Operator(folded).data, Operator(step).data)
    assert [folded.count_ops()[name] for name in basis] == [3 * pairs, 3 * pulses + 2 * pairs]
