"""Circuits routed for calibration snapshots."""

import math

import numpy as np
import pytest
from helpers import (
    MATTER_LINK,
    OPEN_SQUARE,
    TWO_BY_ONE,
    assert_close,
    assert_equal_up_to_a_phase,
    code_indices,
    encode,
    evolve,
    random_state,
    slow,
    snapshot_compiler,
)
from qiskit import QuantumCircuit

from qiskit_d3 import Experiment, InputError, Lattice, Model, initial_state, run
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.experiment import resolve
from qiskit_d3.experiment.noise import ChipCalibration
from qiskit_d3.methods.psv.projector import psv_settings
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.targets.chip import StoredTarget
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.snapshots import load_snapshot
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.observables import default_observable


def chances(circuit, state, wires=None):
    """Of each outcome, where qubit q ends on ``wires[q]``."""
    size = circuit.num_qubits
    axes = [size - 1 - wire for wire in reversed(wires or range(size))]
    return np.abs(evolve(circuit, state).reshape((2,) * size).transpose(axes).ravel()) ** 2


@pytest.mark.parametrize("dt", [0.37, 1e-6])
@pytest.mark.parametrize(
    ("model", "device"),
    [
        (TWO_BY_ONE, "boston"),
        (TWO_BY_ONE, "miami"),
        slow(Model(Lattice(1, 2), 1.9), "fez"),
        slow(OPEN_SQUARE, "boston"),
        (MATTER_LINK, "brisbane"),  # directed ECR gates
    ],
    ids=["2x1-boston", "2x1-miami", "1x2-fez", "open-boston", "matter-brisbane"],
)
def test_the_routed_step_is_the_step(model, device, dt):
    compiler, system = snapshot_compiler(model, device), QuditSystem(model, dt)
    state = random_state(model.dimension)
    assert_close(
        evolve(compiler.step(Layer.trotter(compiler.model, dt)), encode(model, state)),
        encode(model, system.step(state)),
    )
    assert_equal_up_to_a_phase(
        evolve(compiler.piece(initial_state(model)), [1]), encode(model, system.initial_state())
    )


@pytest.mark.parametrize("device", ["boston", slow("miami")])
@pytest.mark.parametrize("check", [Check(3, 0), Check(4, 1), Check(5, 0), Check(2, 1)], ids=str)
def test_a_routed_check_applies_the_projector(device, check):
    compiler, state = snapshot_compiler(TWO_BY_ONE, device), random_state(TWO_BY_ONE.dimension)
    circuit = compiler.check(check, [13, 12] if check.element < 3 else [13])
    passed = evolve(circuit, encode(TWO_BY_ONE, state))[code_indices(TWO_BY_ONE)]
    assert_equal_up_to_a_phase(passed, QuditSystem(TWO_BY_ONE, 0.1).project_check(*check, state))


@pytest.mark.parametrize("variant", ["tree", slow("cliques")])
def test_a_routed_basis_change_ends_on_the_wires_that_it_names(variant):
    compiler, state = snapshot_compiler(TWO_BY_ONE, "boston"), random_state(2**12)
    for setting in psv_settings(default_observable(TWO_BY_ONE), variant, None, 2, None)[:4:3]:
        routed, wires = compiler.basis_change(setting.circuit)
        assert wires != sorted(wires)
        assert_close(chances(routed, state, wires), chances(setting.circuit, state))


@pytest.mark.slow
def test_the_last_step_merges_with_a_basis_change():
    compiler = snapshot_compiler(TWO_BY_ONE, "boston")
    state = random_state(TWO_BY_ONE.dimension)
    stepped = encode(TWO_BY_ONE, QuditSystem(TWO_BY_ONE, 0.37).step(state))
    for setting in psv_settings(default_observable(TWO_BY_ONE), "tree", None, 2, None)[1:3]:
        merged, wires = compiler.step_and_basis_change(
            Layer.trotter(TWO_BY_ONE, 0.37), setting.circuit
        )
        assert_close(
            chances(merged, encode(TWO_BY_ONE, state), wires), chances(setting.circuit, stepped)
        )
        apart = compiler.step(Layer.trotter(compiler.model, 0.37)).compose(
            compiler.basis_change(setting.circuit)[0]
        )
        assert count_two_qubit_gates(merged) < count_two_qubit_gates(apart)
    assert (
        compiler.step_and_basis_change(Layer.trotter(TWO_BY_ONE, 0.37), QuantumCircuit(12)) is None
    )


@pytest.mark.slow
def test_a_lattice_with_no_table_is_routed_on_working_couplers():
    compiler = snapshot_compiler(Model(Lattice(2, 1, periodic=False)), "boston")
    for action, qubits, *_ in operations_of(
        compiler.on_device(compiler.step(Layer.trotter(compiler.model, 0.3)))
    ):
        assert len(qubits) == 1 or compiler.chip.graph.has_edge(*qubits), action.name


def test_placing_agrees_with_the_schedule_and_is_repeatable():
    compiler = snapshot_compiler(TWO_BY_ONE, "boston")
    step, homes = compiler.step(Layer.trotter(compiler.model, 0.37)), compiler.physical[:12]
    (estimate,) = compiler._rates.of_step(step, np.array([homes]))
    readout = compiler._rates.readout[homes].sum()
    assert estimate - readout == pytest.approx(-math.log(compiler.fidelity(step)), rel=0.01)
    assert (
        DeviceCompiler(TWO_BY_ONE, load_snapshot("boston").target).step(
            Layer.trotter(compiler.model, 0.37)
        )
        == step
    )


@pytest.mark.slow
@pytest.mark.parametrize("device", ["boston", "fez", "miami"])
def test_whole_circuits_obey_the_target_and_avoid_dead_couplers(device):
    experiment = Experiment(steps=2, methods="dps,psv+zne", checks="3@0;1@1")
    compiler, target = compiler_for(resolve(experiment), device), load_snapshot(device).target
    program, used = Program(resolve(experiment), compiler), set()
    for task in program.tasks[:: len(program.tasks) - 1]:
        for action, qubits, *_ in operations_of(compiler.on_device(program.assemble(task, 2)[0])):
            assert target.instruction_supported(action.name, qubits)
            assert (target[action.name][qubits].error or 0) < 0.25
            used.add(action.name)
    assert ("measure_2" in used, "reset" in used) == (device == "boston", device != "miami")


@pytest.mark.slow
def test_dps_that_does_not_fit_is_explained():
    experiment = Experiment(steps=30, methods="dps")
    with pytest.raises(InputError, match="Without reset"):
        Program(resolve(experiment), compiler_for(resolve(experiment), "miami"))
    with pytest.raises(InputError, match="the device has 5"):
        compiler_for(resolve(experiment), "manila")


def test_given_qubits_are_used_and_bad_ones_are_refused():
    experiment = Experiment(lattice="1x1", noise="device:guadalupe")
    usual = compiler_for(resolve(experiment))
    (other,) = usual.other_homes(1)
    assert set(other) != set(usual.physical[:6])
    assert compiler_for(resolve(experiment.replace(qubits=other))).physical[:6] == list(other)
    for qubits, cause in [
        ("0,1,2", "must name 6 different qubits"),
        ("0,1,2,3,4,99", "99"),
        ("0,1,2,13,14,15", "not joined"),
    ]:
        with pytest.raises(InputError, match=cause):
            compiler_for(resolve(experiment.replace(qubits=qubits)))


@pytest.mark.slow
def test_a_stored_calibration_gives_the_same_noise():
    experiment = Experiment(
        lattice="1x1",
        steps=1,
        engine="density",
        methods="dps",
        noise="device:guadalupe",
        decoupling="off",
    )
    text = StoredTarget.of(compiler_for(resolve(experiment)).chip).model_dump_json()
    noise = ChipCalibration("stored", StoredTarget.model_validate_json(text).target())
    first, again = (run(e, workers=1) for e in (experiment, experiment.replace(noise=noise)))
    assert_close(again.curve("dps", "acceptance").mean, first.curve("dps", "acceptance").mean)
