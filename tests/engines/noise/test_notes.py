"""A user's NoiseModel either acts, or the run is refused."""

import re

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error
from qiskit_aer.primitives import SamplerV2

from qiskit_d3 import Experiment, InputError, hardware, run
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve

SMALL = Experiment(
    lattice="1x1", dt=0.5, steps=1, methods="noisy", engine="density", seed=1, order=1
)
FLIP = pauli_error([("I", 0.9), ("X", 0.1)])
MISREAD = [[0.7, 0.3], [0.3, 0.7]]


def model_with(add, *arguments):
    model = NoiseModel()
    getattr(model, add)(*arguments)
    return model


def notes(model, **changes):
    return " ".join(make_engine(resolve(SMALL.replace(noise=model, **changes))).notes)


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr", "rxx", "rzz"])
def test_errors_are_never_skipped_for_their_gates_name(gate):
    model = model_with("add_all_qubit_quantum_error", depolarizing_error(0.05, 2), gate)
    for engine in ("aer", "density"):
        result = run(SMALL.replace(noise=model, methods="leakage", shots=100, engine=engine))
        assert result.curve("leakage", "acceptance").mean[-1] < 0.8
        assert not result.notes


PAIR = depolarizing_error(0.05, 2)


def on_all(error, *gates):
    return "add_all_qubit_quantum_error", error, list(gates)


@pytest.mark.parametrize(
    ("errors", "changes", "lost"),
    [
        ([on_all(amplitude_damping_error(0.1), "t")], {}, "t"),
        ([on_all(PAIR, "cx"), on_all(FLIP, "h")], {}, "h"),
        ([on_all(PAIR, "cx"), on_all(FLIP, "id")], {}, "id"),
        ([on_all(PAIR, "cx"), on_all(FLIP, "delay")], {}, "delay"),
        ([on_all(PAIR, "cx"), on_all(depolarizing_error(0.1, 2), "swap")], {}, "swap"),
        ([on_all(PAIR, "cx", "swap"), on_all(FLIP, "h", "u1", "u3", "id")], {}, ""),
        ([on_all(PAIR, "cx"), on_all(depolarizing_error(0.1, 2), "cz")], {}, ""),
        ([("add_quantum_error", PAIR, "cx", [0, 1])], {}, ""),
        ([("add_quantum_error", PAIR, "cx", pair) for pair in ([0, 1], [6, 7])], {}, "cx [6, 7]"),
        ([("add_quantum_error", FLIP, "sx", [40])], {}, "sx [40]"),
        ([("add_readout_error", MISREAD, [40])], {}, "measure [40]"),
        ([("add_readout_error", MISREAD, [qubit]) for qubit in (0, 40)], {}, ""),
        ([("add_readout_error", MISREAD, [6])], {}, "measure [6]"),
        ([("add_readout_error", MISREAD, [6])], {"methods": "dps"}, ""),
        ([on_all(FLIP, "reset")], {}, "reset"),
        ([on_all(FLIP, "reset"), on_all(PAIR, "cx")], {}, ""),
        ([on_all(FLIP, "reset")], {"methods": "dps", "steps": 2}, ""),
        ([("add_quantum_error", FLIP, "u", [7])], {"methods": "psv"}, ""),  # in a basis change only
    ],
)
def test_errors_that_the_circuits_would_escape_are_refused(errors, changes, lost):
    model = NoiseModel()
    for add, *arguments in errors:
        getattr(model, add)(*arguments)
    if not lost:
        assert not notes(model, **changes)
        return
    with pytest.raises(InputError, match=re.escape(f"errors on {lost} would never act")):
        notes(model, **changes)


def test_folding_that_amplifies_nothing_is_noted():
    model = model_with("add_all_qubit_readout_error", MISREAD)
    assert "amplifies nothing" in notes(model, methods="psv+zne")


@pytest.mark.parametrize("engine", ["aer", "aer-trajectories", "density"])
def test_a_joint_readout_error_equals_its_factors(engine):
    joint, apart = model_with("add_readout_error", np.full((4, 4), 0.25), [0, 1]), NoiseModel()
    for qubit in (0, 1):
        apart.add_readout_error(np.full((2, 2), 0.5), [qubit])
    expected = run(SMALL.replace(noise=apart, steps=2)).curve("noisy").mean[-1]
    curve = run(SMALL.replace(noise=joint, steps=2, engine=engine), workers=1).curve("noisy")
    assert expected == pytest.approx(0.84, abs=0.05)
    assert abs(curve.mean[-1] - expected) <= 4 * curve.stderr[-1] + 1e-12


def test_a_joint_readout_error_of_an_ancilla_is_refused():
    with pytest.raises(InputError, match="takes in an ancilla"):
        notes(model_with("add_readout_error", np.full((4, 4), 0.25), [0, 6]), methods="dps")


def plaquette(noise):
    return run(SMALL.replace(noise=noise)).curve("noisy").mean[-1]


@pytest.mark.slow
def test_an_aer_simulator_acts_with_its_own_noise_model():
    model = model_with("add_all_qubit_quantum_error", depolarizing_error(0.05, 2), "cx")
    device = GenericBackendV2(7, seed=2)
    simulator = AerSimulator.from_backend(device)
    assert plaquette(simulator) == pytest.approx(plaquette(device))
    simulator.set_options(noise_model=model)
    assert plaquette(simulator) == plaquette(AerSimulator(noise_model=model)) == plaquette(model)
    simulator.set_options(noise_model=None)
    assert plaquette(simulator) == plaquette("none") > plaquette(model) + 0.3


def test_noise_that_is_lost_is_refused_and_one_not_stated_is_noted():
    device = GenericBackendV2(7, seed=2)
    with pytest.raises(InputError, match="Give the backend itself"):
        notes(NoiseModel.from_backend(device))
    assert not notes(device)
    assert "states no error of cx" in notes(GenericBackendV2(7, noise_info=False))


@pytest.mark.parametrize(
    ("errors", "as_sampler"),
    [(on_all(PAIR, "cz"), False), (on_all(depolarizing_error(0.03, 1), "u"), True)],
)
def test_a_simulator_runs_the_gates_that_have_its_errors(errors, as_sampler, tmp_path):
    model = model_with(*errors)
    machine = AerSimulator(noise_model=model)
    if as_sampler:
        machine = SamplerV2(options={"backend_options": {"noise_model": model}})
    experiment = SMALL.replace(time_points=[1], twirling="off")
    hardware.submit(experiment, machine, out=tmp_path)
    curve = hardware.collect(tmp_path).curve("noisy")
    assert plaquette("none") - curve.mean[0] > 0.3 > 6 * curve.stderr[0]


def test_a_simulator_that_would_leave_noise_out_is_refused():
    with pytest.raises(InputError, match="errors on t would never act"):
        hardware.plan(SMALL, AerSimulator(noise_model=model_with(*on_all(FLIP, "t"))))
    with pytest.raises(InputError, match=r"depolarizing:0\.01 would not act"):
        hardware.plan(SMALL.replace(noise="depolarizing:0.01"), AerSimulator())


@pytest.mark.slow
def test_waiting_qubits_relax_on_the_simulator_of_a_backend(tmp_path):
    device = GenericBackendV2(7, seed=2)
    for qubit in (properties := device.target.qubit_properties):
        qubit.t1 = qubit.t2 = 6e-5
    device.target.qubit_properties = properties
    experiment = SMALL.replace(time_points=[1], twirling="off", methods="leakage", shots=4000)
    hardware.submit(experiment, AerSimulator.from_backend(device), out=tmp_path)
    found = hardware.collect(tmp_path).curve("leakage", "acceptance")
    due = run(experiment.replace(noise=device)).curve("leakage", "acceptance").mean[0]
    assert abs(found.mean[0] - due) < 4 * found.stderr[0]


@pytest.mark.slow
def test_editing_a_backend_changes_no_experiment_made_before_or_from_a_copy():
    edited = GenericBackendV2(7, seed=1)
    earlier, before = SMALL.replace(noise=edited), plaquette(edited)
    for properties in edited.target["measure"].values():
        properties.error = 0.1
    assert plaquette(edited) < before - 0.1
    assert plaquette(GenericBackendV2(7, seed=1)) == before
    assert run(earlier).curve("noisy").mean[-1] == before


def test_editing_a_plans_target_changes_no_later_run():
    before = plaquette("device:guadalupe")
    for properties in hardware.plan(SMALL, "guadalupe").backend.target["measure"].values():
        properties.error = 0.1
    assert plaquette("device:guadalupe") == before
    assert hardware.plan(SMALL, "guadalupe").backend.target["measure"][0,].error != 0.1
