"""Our model of a twirled circuit, against what is sent."""

import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hardware_helpers import CHIP, MATTER, SMALL, assert_ideal, collect, simulate, submit
from helpers import (
    assert_agree,
    assert_close,
    assert_within_error_bars,
    slow,
)
from qiskit.providers.fake_provider import GenericBackendV2
from true_chip import Flaws, stated_zz, twirl_by_twirl

from qiskit_d3 import InputError, hardware, run
from qiskit_d3.circuits.operations import digest
from qiskit_d3.engines.noise.timeline import Timeline
from qiskit_d3.experiment.experiment import Experiment
from qiskit_d3.hardware.plans import packing
from qiskit_d3.records.jobs import FEWEST_TWIRLS
from qiskit_d3.records.ledger import Ledger

WAITING = SMALL.replace(**MATTER, steps=2, noise=f"device:{CHIP}", noise_factor=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"methods": "leakage,psv,dps", "twirling": "frames", "decoupling": "auto"},
        {"methods": "psv,dps", "decoupling": "XY4"},
    ],
    ids=str,
)
def test_pieces_wait_as_the_whole_circuit_does(settings):
    """With matter, some qubits stay in 0 for much of the first layer."""
    experiment = WAITING.replace(engine="density", **settings)
    in_pieces = run(experiment, workers=1)
    with mock.patch.object(Timeline, "_ancillas_wait", return_value=True):
        whole = run(experiment, workers=1)
    for method, curves in whole.series.items():
        for name, series in curves.items():
            assert_close(in_pieces.curve(method, name).mean, series.mean)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["aer-trajectories", "mps"])
def test_trajectories_follow_a_twirl_that_begins_late(engine):
    experiment = WAITING.replace(methods="leakage,dps", twirling="frames", noise_factor=0.2)
    exact = run(experiment.replace(engine="density"), workers=1)
    assert_agree(run(experiment.replace(engine=engine), workers=1), exact)


FRAMED = SMALL.replace(twirling="frames", time_points=[1], shots=400)


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": "noisy,noisy+readout"},
        slow({"methods": "psv+zne", "psv_primitive": "estimator"}),
        slow({"methods": "dps", "decoupling": "XY4"}),
    ],
    ids=str,
)
def test_frames_go_to_a_device_as_one_circuit_and_a_sweep(settings, cloud, tmp_path):
    plans = []
    submit(
        cloud,
        tmp_path,
        FRAMED.replace(**settings),
        insist=True,
        confirm=lambda plan: not plans.append(plan),
    )
    (job,), (plan,) = Ledger.load(tmp_path).jobs, plans
    for item, sent in zip(cloud.program("job1").items, plan.circuits(job), strict=True):
        if "calibration" in job.pubs[sent.places[0]].task:
            continue
        pulses = plan.circuit(job.pubs[sent.places[0]]).count_ops()["sx"]
        assert item.circuit.count_ops()["sx"] == pulses or job.primitive == "estimator"
        assert item.size() == sent.repeats >= FEWEST_TWIRLS
    cloud.finish()
    assert_ideal(collect(cloud, tmp_path))


def test_the_twirls_are_as_many_as_an_upload_holds(cloud, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_FULL_UPLOAD", 0.02)
    submit(cloud, tmp_path, FRAMED.replace(shots=200_000))
    assert cloud.megabytes("job1") == pytest.approx(0.02, rel=0.25)
    assert FEWEST_TWIRLS < len(Ledger.load(tmp_path).jobs[0].pubs) < 128


@pytest.mark.parametrize("entangler", ["cz", slow("cx"), slow("ecr")])
def test_frames_serve_any_backend_with_such_gates(entangler, tmp_path):
    backend = GenericBackendV2(8, [entangler, "rz", "sx", "x", "rx"], seed=1, noise_info=False)
    with mock.patch.object(backend, "run", wraps=backend.run) as sent:
        assert_ideal(simulate(FRAMED.replace(methods="dps"), backend, tmp_path))
    (circuits,) = sent.call_args.args
    assert len({digest(circuit) for circuit in circuits}) == len(circuits) >= FEWEST_TWIRLS


def test_frames_are_refused_where_they_cannot_act():
    with pytest.raises(InputError, match="frames needs the gates rz and sx"):
        hardware.plan(FRAMED, GenericBackendV2(8, ["rxx", "r", "rz"], seed=1))


@pytest.mark.parametrize(
    ("flag", "key", "step"),
    [
        ("--twirling gates", 'twirling = "gates"', "the default twirl, frames"),
        ("--twirling=All", 'twirling = "measure"', "the default twirl, frames"),
        ("--twirl-waits", "twirl-waits = true", "the default twirl, frames"),
        ("--resilience 1", "resilience = 1", "psv+readout"),
    ],
)
def test_what_was_runtimes_is_refused_with_its_upgrade_step(flag, key, step, cli):
    Path("old.toml").write_text(key)
    for given in (flag, "old.toml"):
        status, _, error = cli(f"hardware plan {given} --backend {CHIP}")
        assert status == 2
        assert "is gone" in error
        assert step in error
    with pytest.raises(InputError, match="is gone"):
        (hardware.Options if "resilience" in key else Experiment)(
            **{name.replace("-", "_"): value for name, value in tomllib.loads(key).items()}
        )


@pytest.mark.slow
def test_a_literal_rehearsal_of_frames_agrees_with_the_prediction(tmp_path):
    experiment = FRAMED.replace(methods="leakage,leakage+readout", noise=f"device:{CHIP}")
    exact = run(experiment.replace(engine="density"), workers=1)
    result = simulate(experiment.replace(shots=1500), CHIP, tmp_path, literal=True)
    for method, curves in exact.series.items():
        for name, curve in curves.items():
            assert_within_error_bars(result.curve(method, name), curve.mean)
    # It comes from the same shots, each weighted by its chance to be misread.
    misread = sum(*Ledger.load(tmp_path).readout_errors.values())
    found, true = (each.curve("leakage") for each in (result, exact))
    assert found.readout_error == pytest.approx(
        true.readout_error, abs=4 * misread * found.stderr[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "flaws",
    [
        Flaws(phase=0.05),
        Flaws(zz=dict.fromkeys(stated_zz("boston"), 40e3)),
        Flaws(detuning=30e3),
        Flaws(over_rotation=0.08),
    ],
    ids=["phase", "zz", "detuning", "over-rotation"],
)
def test_frames_average_a_coherent_error_as_the_model_says(flaws):
    experiment = FRAMED.replace(methods="psv", noise="device:boston", noise_factor=1e-6)
    experiment = experiment.replace(engine="density", psv_primitive="sampler")

    def weight_and_value(twirling):
        with flaws.acting():
            result = run(experiment.replace(twirling=twirling, methods="psv+readout"), workers=1)
        (weight,), (mean,) = (result.curve("psv+readout", n).mean for n in ("acceptance", None))
        return np.array([weight, weight * mean])

    modelled, real = weight_and_value("frames"), twirl_by_twirl(experiment, flaws, 100)
    assert (abs(real.mean(axis=0) - modelled) < 4 * real.std(axis=0) / np.sqrt(len(real))).all()
    assert modelled[0] < 0.99
    if flaws.phase:  # the other errors meet the circuit's own gates with mixed signs already
        assert weight_and_value("off")[0] < modelled[0]
