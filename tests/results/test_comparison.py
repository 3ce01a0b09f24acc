from pathlib import Path

import numpy as np
import pytest

from qiskit_d3 import Experiment, InputError, compare, plot, run

EXACT = Experiment(
    lattice="1x1", steps=5, engine="qudit", noise="dephasing:0.2", methods="noisy,psv"
)


@pytest.fixture(scope="module")
def prediction():
    return run(EXACT, workers=1)


def measured(prediction, seed, shift=0.0):
    """The prediction with normal errors of 0.01, and PSV's plaquette shifted."""
    result, rng = prediction.model_copy(deep=True), np.random.default_rng(seed)
    for curves in result.series.values():
        for series in curves.values():
            series.mean = rng.normal(series.mean, 0.01).tolist()
            series.stderr = [0.01] * len(series.mean)
    result.curve("psv").mean = [value + shift for value in result.curve("psv").mean]
    return result


def test_chi2_is_distributed_as_it_says(prediction):
    found = [compare(measured(prediction, seed), prediction) for seed in range(200)]
    chances = np.array([curve.p_value for each in found for curve in each.curves])
    assert np.mean(chances < 0.3) == pytest.approx(0.3, abs=0.06)
    assert sum(bool(each.disagreeing) for each in found) <= 6


def test_a_shift_shows_in_its_own_curve_and_both_error_bars_count(prediction):
    shifted = measured(prediction, 1, shift=0.05)
    (curve,) = compare(shifted, prediction).disagreeing
    assert (curve.method, curve.observable) == ("psv", "plaquette")
    (curve,) = compare(shifted, measured(prediction, 1)).disagreeing
    assert curve.pulls == pytest.approx([5 / np.sqrt(2)] * 6)


def test_points_are_matched_by_time_and_other_settings_are_named(prediction):
    coarse = run(EXACT.replace(dt=0.5, steps=2), workers=1)
    found = compare(measured(prediction, 0), coarse, methods="psv")
    assert {curve.method for curve in found.curves} == {"psv"}
    assert found.curves[0].time == [0, 0.5, 1]
    assert "dt is 0.25 against 0.5" in found.notes[0]
    with pytest.raises(InputError, match="no value with an error bar in common"):
        compare(prediction, coarse)


def test_a_plot_shows_only_the_methods_that_are_asked_for(prediction):
    labels = plot(prediction, methods="psv").axes[0].get_legend_handles_labels()[1]
    assert not any("noisy" in label for label in labels)
    assert any("psv" in label.lower() for label in labels)
    with pytest.raises(InputError, match="dps"):
        plot(prediction, methods="dps")


def test_the_command_prints_pulls_and_draws_them(prediction, cli):
    measured(prediction, 1, shift=0.05).save("device.json")
    prediction.save("prediction.json")
    status, out, _ = cli("compare device.json prediction.json")
    assert status == 0
    assert "disagree beyond their error bars in: psv plaquette." in out
    assert Path("compare.png").stat().st_size > 10_000
