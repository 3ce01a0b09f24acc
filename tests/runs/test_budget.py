"""Sharing shots by variance."""

import numpy as np
import pytest
from density import LINK
from helpers import assert_agree

from qiskit_d3 import Experiment, InputError, resources, run
from qiskit_d3.experiment import resolve
from qiskit_d3.results.views.summary import tables
from qiskit_d3.runs.budget import share_shots

NOISY = LINK.replace(engine="density", noise="depolarizing:0.01", methods="ideal,psv+zne", steps=3)


def test_a_total_is_spent_whole_and_evens_out_the_error_bars():
    shared = run(NOISY.replace(total_shots=200_000)).curve("psv+zne")
    even = run(NOISY.replace(shots=50_000)).curve("psv+zne")
    assert sum(shared.shots) == sum(even.shots) == 200_000
    assert max(shared.expected_stderr) < 1.25 * min(shared.expected_stderr[1:])
    assert max(shared.expected_stderr) < 0.75 * max(even.expected_stderr)
    assert even.expected_stderr == pytest.approx(np.sqrt(np.divide(even.shot_variance, 50_000)))


def test_real_shots_reach_the_error_bar_that_was_asked_for():
    experiment = NOISY.replace(methods="psv", steps=1, target_stderr=0.04, psv_primitive="sampler")
    expected, taken = run(experiment), run(experiment.replace(engine="aer"), workers=1)
    assert taken.curve("psv").shots == expected.curve("psv").shots
    assert expected.curve("psv").expected_stderr[-1] == pytest.approx(0.04, rel=0.1)
    assert taken.curve("psv").stderr[-1] == pytest.approx(0.04, rel=0.2)
    assert_agree(taken, expected)


def test_trajectories_predict_a_devices_error_bars_and_join_them_with_their_own():
    experiment = NOISY.replace(methods="psv", steps=1, total_shots=10**7, shots=100)
    exact, sampled = run(experiment), run(experiment.replace(engine="aer-trajectories"))
    curve = sampled.curve("psv")
    assert curve.expected_stderr == pytest.approx(exact.curve("psv").error_bars, rel=0.15)
    assert curve.error_bars == pytest.approx(np.hypot(curve.stderr, curve.expected_stderr))
    assert any("a device would give" in table.title for table in tables(sampled))


def test_a_lattice_too_large_to_simulate_shares_a_total_by_its_faults():
    large = Experiment(lattice="12x1", methods="psv", psv_radius=0, noise="depolarizing:0.005")
    shares = share_shots(resolve(large.replace(time_points="1,3", total_shots=10**6)))
    assert sum(shares.values()) == 10**6
    early, late = (sum(n for (_, point), n in shares.items() if point == p) for p in (1, 3))
    faults = resources(large)["trotter_step"]["expected_faults"] * 2 / 12
    assert late / early == pytest.approx(np.exp(2 * faults), rel=0.01)
    with pytest.raises(InputError, match="set total_shots"):
        share_shots(resolve(large.replace(target_stderr=0.1)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"total_shots": 10}, "48 circuits"),
        ({"total_shots": 1000, "target_stderr": 0.1}, "only one"),
        ({"target_stderr": 1e-6}, "ask for a larger one"),
        ({"total_shots": 1000, "engine": "qudit", "noise": "none", "methods": "psv"}, "no shots"),
    ],
)
def test_a_budget_that_cannot_work_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        run(NOISY.replace(**changes))
