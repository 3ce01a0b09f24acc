"""Shots that are drawn from a fast engine, against its own result and against literal shots."""

import numpy as np
import pytest
from hardware_helpers import CHIP, MATTER, SMALL, simulate
from helpers import assert_within_error_bars, slow

from qiskit_d3 import compare, run
from qiskit_d3.hardware.backends.ibm import rehearsal
from qiskit_d3.runs import prediction

NOISY = SMALL.replace(noise=f"device:{CHIP}", noise_factor=0.3)


def assert_predicted(result, experiment):
    exact = run(experiment.replace(engine="density"), workers=1)
    for method, curves in exact.series.items():
        for name, series in curves.items():
            assert_within_error_bars(result.curve(method, name), series.mean)
    return exact


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": "leakage,psv", "psv_primitive": "sampler", "twirling": "frames"},
        slow({"methods": "noisy,dps,psv,dps+psv", "decoupling": "auto"}),
        slow({"methods": "psv+zne", "psv_primitive": "sampler", "zne_form": "subtracted"}),
    ],
)
@pytest.mark.slow
def test_drawn_shots_have_the_predicted_means_and_error_bars(settings, tmp_path):
    experiment = NOISY.replace(shots=20_000, **settings)
    result = simulate(experiment, None, tmp_path)
    assert "drawn from the engine density" in " ".join(result.notes)
    exact = assert_predicted(result, experiment)
    for method in experiment.methods:
        expected = exact.curve(method).expected_stderr
        assert result.curve(method).stderr == pytest.approx(expected, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"twirling": "frames"}, {"decoupling": "XY4", "methods": "dps"}],
)
def test_predictions_hold_for_what_runtime_really_sends(settings, tmp_path):
    experiment = NOISY.replace(**MATTER, methods="leakage", shots=1500, noise_factor=0.5)
    experiment = experiment.replace(time_points=[1], **settings)
    result = simulate(experiment, None, tmp_path, literal=True)
    assert "drawn" not in " ".join(result.notes)
    assert_predicted(result, experiment)


@pytest.mark.slow
@pytest.mark.release
def test_shots_drawn_from_trajectories_agree_with_density(tmp_path, monkeypatch):
    monkeypatch.setattr(prediction, "_MOST_QUBITS_FOR_DENSITY", 0)
    monkeypatch.setattr(rehearsal, "_AFFORDABLE_SHOTS", 0)
    experiment = NOISY.replace(methods="leakage,psv", psv_primitive="sampler", shots=500)
    result = simulate(experiment, None, tmp_path)
    assert "300 trajectories" in " ".join(result.notes)
    found = compare(result, run(experiment.replace(engine="density"), workers=1))
    assert np.abs([curve.pulls for curve in found.curves]).max() < 4
