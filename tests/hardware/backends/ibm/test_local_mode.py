"""Whole runs on a snapshot, through Runtime's local mode."""

from dataclasses import replace

import numpy as np
import pytest
from hardware_helpers import CHIP, MATTER, SMALL, assert_ideal, simulate
from helpers import assert_within_error_bars, release, slow

from qiskit_d3 import Experiment, hardware, run
from qiskit_d3.hardware.backends.ibm import devices as backends


@pytest.mark.parametrize(
    ("backend", "lattice", "primitive"),
    [
        (CHIP, "1x1", "sampler"),
        slow("boston", "2x1", "estimator"),
        slow("miami", "2x1", "sampler"),
    ],
)
@pytest.mark.slow
def test_noiseless_routed_runs_match_the_qudit_path(backend, lattice, primitive, tmp_path):
    experiment = SMALL.replace(
        lattice=lattice, methods="ideal,noisy,dps,psv", psv_primitive=primitive, shots=1000
    )
    result = simulate(experiment, backend, tmp_path, noiseless=True)
    assert result.exact["plaquette"][1] - result.exact["plaquette"][0] > 0.4
    assert_ideal(result)
    assert result.hardware["backend"] == f"fake_{backend}"
    assert result.hardware["simulated"]
    assert "not a run on a device" in result.notes[0]


SAMPLER = {"psv_primitive": "sampler"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (MATTER | {"methods": "dps,dps+psv", "observables": "occupation:0,occupation:1"}, {}),
        (MATTER | {"methods": "psv", "observables": "occupation:1,electric_energy"}, {}),
        ({"methods": "leakage,dps", "observables": "gauge_violation:3:0,plaquette"}, {}),
        ({"methods": "dps", "checks": "paper", "steps": 2, "ancillas": "fresh"}, {}),
        ({"methods": "dps", "checks": "all", "steps": 2, "check_every": 2}, {}),
        (SAMPLER | {"methods": "psv", "psv": "cliques", "psv_radius": 0, "decoupling": "XY4"}, {}),
        (SAMPLER | {"methods": "psv", "psv": "sampled", "psv_samples": 8}, {}),
        (SAMPLER | {"methods": "psv+zne", "total_shots": 4000, "twirling": "off"}, {}),
        (SAMPLER | {"methods": "dps,psv", "order": 2, "initial": "magnetic-vacuum"}, {}),
        ({"methods": "leakage", "initial": "loop:0:r", "observables": "wilson:0:r,energy"}, {}),
        (SAMPLER | MATTER | {"methods": "dps,psv", "order": 2, "initial": "string:0:r"}, {}),
        (MATTER | {"methods": "dps", "shots": 200, "twirling": "frames"}, {}),
        (MATTER | {"methods": "psv", "observables": "occupation:0", "twirling": "frames"}, {}),
    ],
)
def test_every_variant_runs(settings, options, tmp_path):
    experiment = SMALL.replace(**{"shots": 400} | settings)
    assert_ideal(simulate(experiment, CHIP, tmp_path, noiseless=True, **options))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["boston", release("miami")])
def test_noisy_local_runs_agree_with_density_and_with_the_forecast(backend, tmp_path):
    experiment = SMALL.replace(methods="leakage,dps,psv", noise=f"device:{backend}", **SAMPLER)
    experiment = experiment.replace(shots=400)
    local = simulate(experiment.replace(decoupling="off"), None, tmp_path, literal=True)
    exact = run(experiment.replace(engine="density"), workers=1)
    forecasts = hardware.plan(experiment).forecasts
    for method in experiment.methods:
        for name in ("plaquette", "acceptance"):
            assert_within_error_bars(local.curve(method, name), exact.curve(method, name).mean)
        measured, expected = (r.curve(method, "acceptance").mean[1] for r in (local, exact))
        assert measured < 0.99
        assert forecasts[method].acceptance[1] == pytest.approx(measured, rel=0.3)
        assert forecasts[method].acceptance[1] == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_psv_halves_the_error_of_three_steps_on_boston():
    settings = {"engine": "aer-trajectories", "noise": "device:boston", "shots": 128, "seed": 1}
    result = run(Experiment(steps=3, methods="noisy,psv", **settings), workers=1)
    bare, verified = (
        np.abs(np.subtract(result.curve(method).mean, result.exact["plaquette"]))[1:].sum()
        for method in ("noisy", "psv")
    )
    assert verified <= bare / 2


def test_equal_circuits_get_their_own_shots_and_a_lost_job_is_run_again(tmp_path, monkeypatch):
    snapshot = replace(backends.open_snapshot(f"fake_{CHIP}"), max_shots=100)
    monkeypatch.setattr(backends, "open_snapshot", lambda name: snapshot)
    first = simulate(SMALL, CHIP, tmp_path, noiseless=True)
    with np.load(path := tmp_path / "outcomes" / "job-001.npz") as arrays:
        assert (arrays["0.d3_readout"] != arrays["1.d3_readout"]).mean() > 0.2
    path.unlink()
    assert hardware.status(tmp_path).counts == {"unsent": 1}
    assert simulate(SMALL, CHIP, tmp_path, noiseless=True).series == first.series
