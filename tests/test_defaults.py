"""What a user gets who names no engine, order, method, twirl or form."""

import numpy as np
import pytest
from helpers import assert_close
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_d3 import Experiment, hardware, run
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve
from qiskit_d3.records.jobs import Pub

ON_A_DEVICE = ("noisy", "psv+readout+zne")


def test_a_plain_run_is_the_exact_curve_and_near_the_theory():
    result = run(Experiment())
    assert list(result.series) == ["ideal"]
    assert not any(result.curve("ideal").stderr)
    assert_close(result.curve("ideal").mean, result.continuous["plaquette"], 0.01)
    assert (result.experiment["engine"], result.experiment["order"]) == ("qudit", 2)


def test_defaults_are_chosen_anew_and_what_was_set_stays():
    plain = Experiment()
    assert (plain.replace(mass=1).order, plain.replace(order=2, mass=1).order) == (1, 2)
    assert plain.replace(noise="dephasing:0.1").methods == ("ideal", "noisy", "dps", "psv")
    on_chip = plain.replace(noise="device:kingston")
    assert (on_chip.methods, on_chip.twirling, on_chip.decoupling) == (
        ON_A_DEVICE,
        "frames",
        "auto",
    )
    assert on_chip.replace(noise="none") == plain
    assert Experiment(**on_chip.stored()).replace(noise="none").methods == ON_A_DEVICE


@pytest.mark.parametrize(
    ("settings", "methods", "radius"),
    [
        ({"lattice": "3x1"}, ON_A_DEVICE, None),
        ({"lattice": "12x1", "observables": "mean_plaquette"}, ON_A_DEVICE, 0),
        ({"lattice": "3x2", "boundary": "open"}, ("noisy", "psv+zne"), 0),
        ({"psv_primitive": "estimator"}, ("noisy", "psv+zne"), None),
        ({"observables": "gauge_violation:3:0"}, ("noisy", "dps"), None),
    ],
)
def test_the_default_methods_suit_the_question(settings, methods, radius):
    experiment = Experiment(noise="device:boston", **settings)
    assert (experiment.methods, experiment.psv_radius) == (methods, radius)
    measurements = resolve(experiment).measurements
    assert all(
        each.verification.settings(measurements.measured[0]) for _, each in measurements.requests
    )


def test_frames_are_on_only_where_the_gates_allow():
    small = Experiment(lattice="1x1", steps=1, methods="noisy")
    trap = GenericBackendV2(8, basis_gates=["rzz", "r", "rz"], seed=1)
    assert small.replace(noise="device:almaden").twirling == "off"  # it has u1, u2 and u3
    assert (
        small.replace(noise=trap).twirling
        == hardware.plan(small, trap).experiment.twirling
        == "off"
    )
    for gates, twirling in ((None, "frames"), ("cz,rz,sx", "frames"), ("rzz", "off")):
        made = hardware.plan(small, "files", options=hardware.Options(gates=gates))
        assert made.experiment.twirling == twirling


@pytest.mark.parametrize("methods", [None, "dps"])
@pytest.mark.slow
def test_a_prediction_simulates_what_would_be_sent(methods):
    experiment = Experiment(lattice="1x1", steps=1, methods=methods, seed=1)
    sent = hardware.plan(experiment, "guadalupe")
    predicted = experiment.replace(noise="device:guadalupe", engine="aer")
    assert sent.experiment == predicted
    program = make_engine(resolve(predicted)).program
    for task in program.tasks:
        circuit, _ = program.assemble(task, 1, measured=True)
        assert program.compiler.on_device(circuit) == sent.circuit(Pub(task.name, 1))
        suppression = program.setup.noise.suppression(task.evolution.checked)
        assert {j.suppression for j in sent.jobs if (task.name, 1) in j.pubs} == {suppression}


def test_each_method_takes_the_form_that_suits_it():
    both = Experiment(lattice="1x1", noise="depolarizing:0.01", methods="noisy+zne,psv+zne")
    result = run(both.replace(engine="density"))
    for method, form in (("noisy+zne", "exponential"), ("psv+zne", "linear")):
        alone = run(both.replace(engine="density", methods=method))
        assert alone.experiment["zne_form"] == form
        assert_close(alone.curve(method).mean, result.curve(method).mean)
        # A line leaves noisy+zne 0.77 off.
        assert np.abs(result.to_numpy(method).mean - result.exact["plaquette"]).max() < 0.15


def test_there_is_no_extrapolation_from_shots_that_are_all_scrambled():
    experiment = Experiment(lattice="1x1", noise="depolarizing:0.03", time_points=[0, 4])
    result = run(experiment.replace(engine="density", methods="psv+zne"))
    assert result.curve("psv+zne").mean[0] == pytest.approx(0.5, abs=0.03)
    assert result.curve("psv+zne").mean[1] is None  # a line would give 1.00 for 1.70
    assert "the signal is gone" in " ".join(result.notes)


def test_s3_is_d3():
    assert Experiment(group="s3") == Experiment()
