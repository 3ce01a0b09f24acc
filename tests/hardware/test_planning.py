import copy
import math
from pathlib import Path

import numpy as np
import pytest
from fake_service import Service
from hardware_helpers import CHIP, SMALL, simulate
from helpers import slow

from qiskit_d3 import Experiment, InputError, hardware, run
from qiskit_d3.hardware.plans import forecast
from qiskit_d3.hardware.report import plan_record
from qiskit_d3.results.analysis import References
from qiskit_d3.runs import analysing


@pytest.mark.parametrize(
    ("settings", "backend", "options", "message"),
    [
        ({}, None, {}, "name a backend"),
        ({}, "bostn", {}, "did you mean 'boston'"),
        ({}, 7, {}, "a name or a BackendV2, not 7"),
        ({"lattice": "9x9"}, CHIP, {}, "needs 486 qubits, and fake_guadalupe has 16"),
        ({}, "../x", {}, "no backend name"),
        ({"methods": "ideal"}, CHIP, {}, "ideal is computed"),
        ({"decoupling": "xy8"}, CHIP, {}, "did you mean 'xy4'"),
        ({"steps": 10_000}, CHIP, {}, "two-qubit gates together"),
        slow({"methods": "dps", "steps": 30}, "miami", {}, "Without reset, each check needs fresh"),
    ],
)
def test_bad_requests_are_refused_and_leave_nothing(settings, backend, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(SMALL.replace(**settings), backend, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_arguments_of_the_wrong_type_are_named(tmp_path):
    with pytest.raises(InputError, match="experiment must be an Experiment"):
        hardware.plan(SMALL.model, CHIP)
    with pytest.raises(InputError, match="options must be an Options"):
        hardware.plan(SMALL, CHIP, options={"noiseless": True})
    with pytest.raises(InputError, match="max_qpu_seconds must be a finite number"):
        hardware.submit(SMALL, CHIP, out=tmp_path, max_qpu_seconds="30")
    with pytest.raises(InputError, match="folder must be a path"):
        hardware.collect(None)


def test_ideal_takes_no_job_and_is_left_out_where_it_cannot_be_computed(tmp_path, monkeypatch):
    experiment = SMALL.replace(methods="ideal,noisy", shots=20)
    assert hardware.plan(experiment, CHIP).shots == 2 * 20
    monkeypatch.setattr(analysing, "reference_curves", lambda experiment: References({}, {}))
    result = simulate(experiment, CHIP, tmp_path, noiseless=True)
    assert list(result.series) == ["noisy"]
    assert any("ideal is left out" in note for note in result.notes)


@pytest.mark.slow
def test_the_plan_warns_where_the_signal_ends():
    made = hardware.plan(SMALL.replace(methods="leakage", steps=4, shots=100), CHIP)
    lost_from = made.forecasts["leakage"].lost_from
    assert 0 < lost_from <= 4
    assert f"leakage: expect no signal from step {lost_from} on" in made.notes[0]


def test_with_no_simulation_the_plan_gives_a_bound():
    made = hardware.plan(SMALL.replace(methods="noisy,leakage", steps=3, shots=50), CHIP)
    noisy, leakage = made.forecasts.values()
    assert noisy.acceptance == [1] * 4
    assert (np.diff([1, *leakage.acceptance, 0]) < 0).all()
    assert (leakage.simulated, leakage.stderr) == (False, None)
    assert f"leakage: the signal may be gone from step {leakage.lost_from} on" in made.notes[1]


@pytest.mark.slow
def test_the_forecast_matches_density_and_its_bound_holds(monkeypatch):
    experiment = SMALL.replace(methods="leakage,psv", noise=f"device:{CHIP}", shots=4000)
    exact = run(experiment.replace(engine="density"), workers=1)
    simulated = hardware.plan(experiment).forecasts
    monkeypatch.setattr(forecast, "predict", lambda setup: None)
    bounded = hardware.plan(experiment).forecasts
    for method in experiment.methods:
        acceptance = exact.curve(method, "acceptance").mean
        assert simulated[method].acceptance == pytest.approx(acceptance, abs=0.03)
        assert simulated[method].stderr == pytest.approx(
            exact.curve(method).expected_stderr, rel=0.05
        )
        assert not bounded[method].simulated
        assert (np.diff(bounded[method].acceptance) < 0).all()
        assert (np.array(bounded[method].acceptance) < acceptance).all()


def test_a_printed_plan_has_its_notes_and_says_what_the_result_will_lack(monkeypatch):
    assert "will have no" not in str(hardware.plan(SMALL, CHIP))
    monkeypatch.setattr("qiskit_d3.engines.noiseless._continuous", lambda *_: {})
    plan = hardware.plan(SMALL.replace(steps=6, shots=20), CHIP)
    assert "will have no curve in continuous time" in plan.notes[0]
    assert str(plan).splitlines() == [f"{plan!r}.", *(f"note: {note}" for note in plan.notes)]
    assert "signal" in str(plan)


@pytest.mark.slow
@pytest.mark.parametrize("twirling", ["off", "frames"])
def test_the_predicted_bias_is_that_of_density_and_under_frames_that_of_zne_to_a_hundredth(
    twirling,
):
    methods = "noisy,leakage+readout,psv,noisy+readout+zne"
    experiment = SMALL.replace(methods=methods, steps=2, noise=f"device:{CHIP}", noise_factor=0.3)
    experiment = experiment.replace(twirling=twirling, zne_form="linear")
    exact, made = run(experiment.replace(engine="density"), workers=1), hardware.plan(experiment)
    for method, predicted in plan_record(made)["bias"].items():
        true = exact.to_numpy(method).mean - exact.exact["plaquette"]
        own = np.array(made.forecasts[method].bias_stderr)
        # Folded gates are not quite the same as more frequent faults.
        unfolded = "zne" in method and twirling == "frames"
        assert (abs(predicted - true) <= 4 * own + 0.01 * unfolded).all(), method
        assert own.max() < 0.02
    assert abs(made.forecasts["noisy"].bias[-1]) > 0.2
    assert any(
        "psv goes through the Estimator" in note and "up to" in note for note in made.caveats
    )


def test_a_plan_that_cannot_predict_the_bias_names_the_run_that_does():
    made = hardware.plan(SMALL, CHIP)
    assert plan_record(made)["bias"] == {}
    assert f"--noise device:{CHIP}" in made.notes[-1]


def test_a_plan_has_its_margin_by_the_quick_formula():
    record = plan_record(hardware.plan(SMALL.replace(shots=500_000), CHIP))
    assert record["quick_seconds"] == math.ceil(2 * len(record["jobs"]) + 0.00035 * record["shots"])
    assert record["margin_seconds"] == 600 - record["quick_seconds"] - 20


@pytest.mark.slow
def test_with_an_account_a_plan_names_its_best_chip(cloud):
    def another(name, factor):
        properties = copy.deepcopy(cloud.properties)
        for entry in (entry for gate in properties["gates"] for entry in gate["parameters"]):
            entry["value"] *= factor if entry["name"] == "gate_error" else 1
        cloud.others[name] = properties

    another("ibm_good", 0.5)
    another("ibm_poor", 2)
    another("ibm_dead", 1000)
    made = hardware.plan(SMALL, cloud.name, service=Service(cloud))
    assert list(made.chips) == ["ibm_good", cloud.name, "ibm_poor"]
    assert "ibm_good is the account's best chip" in made.notes[-1]


@pytest.mark.slow
def test_local_verification_is_forecast_from_the_faults_that_it_sees():
    ladder = Experiment.load(Path(__file__).parents[2] / "hardware/ladder.toml")
    made = hardware.plan(ladder.replace(time_points=[6], methods="noisy,psv+readout"))
    assert not any("signal" in note for note in made.notes)
    # A place has 15 qubits. Three layers and a basis change each have 0.28 faults on six.
    (acceptance,) = made.forecasts["psv+readout"].acceptance
    assert -math.log(acceptance) == pytest.approx(15 / 6 * 4 * 0.28, rel=0.2)
    assert acceptance < 0.183  # by mps, as some faulty shots pass
