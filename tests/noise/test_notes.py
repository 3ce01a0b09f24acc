"""A user's NoiseModel either acts, or the result says that it does not."""

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error

from qiskit_d3 import Experiment, InputError, hardware, run
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve

SMALL = Experiment(lattice="1x1", dt=0.5, steps=1, methods="noisy", engine="density", seed=1)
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


@pytest.mark.parametrize(
    ("arguments", "changes", "note"),
    [
        (("add_all_qubit_quantum_error", amplitude_damping_error(0.1), "t"), {}, "no t,"),
        (
            ("add_quantum_error", depolarizing_error(0.05, 2), "cx", [0, 1]),
            {},
            "pairs that have no",
        ),
        (("add_quantum_error", FLIP, "sx", [40]), {}, "no sx on the qubits [40]"),
        (("add_readout_error", MISREAD, [40]), {}, "[40] are not measured"),
        (("add_readout_error", MISREAD, [6]), {}, "[6] are not measured"),
        (("add_readout_error", MISREAD, [6]), {"methods": "dps"}, ""),
        (("add_all_qubit_quantum_error", FLIP, "reset"), {}, "no reset,"),
        (("add_all_qubit_quantum_error", FLIP, "reset"), {"methods": "dps", "steps": 2}, ""),
        (("add_quantum_error", FLIP, "u", [7]), {"methods": "psv"}, ""),  # in a basis change only
        (("add_all_qubit_readout_error", MISREAD), {"methods": "psv+zne"}, "amplifies nothing"),
    ],
)
def test_notes_follow_from_the_circuits_that_run(arguments, changes, note):
    found = notes(model_with(*arguments), **changes)
    assert note in found if note else not found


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


def test_noise_that_is_lost_or_not_stated_is_noted():
    device = GenericBackendV2(7, seed=2)
    assert "relaxation of waiting qubits never acts" in notes(NoiseModel.from_backend(device))
    assert not notes(device)
    assert "states no error of cx" in notes(GenericBackendV2(7, noise_info=False))


def test_a_device_run_on_aer_names_the_errors_that_its_circuits_miss():
    model = model_with("add_all_qubit_quantum_error", depolarizing_error(0.05, 2), "cz")
    made = hardware.plan(SMALL, AerSimulator(noise_model=model))
    assert "no cz, so those errors" in " ".join(made.caveats)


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
