"""One total error for each mitigated value, and how tables, plots and scans show it."""

import csv
import io
import re

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

from qiskit_d3 import Experiment, Result, compare, run, scan
from qiskit_d3.results import comparison
from qiskit_d3.results.analysis import References
from qiskit_d3.results.data import with_error
from qiskit_d3.runs import analysing

MITIGATED = ["dps", "psv", "psv+readout", "noisy+zne", "psv+zne", "noisy+rescale"]
SMALL = Experiment(lattice="1x1", dt=0.35, steps=3, engine="density", shots=20_000, seed=1)
NOISY = SMALL.replace(noise="depolarizing:0.004,0,0.01", methods=["noisy", "leakage", *MITIGATED])


@pytest.fixture(scope="module")
def result():
    return run(NOISY, workers=1)


def true_errors(result, method):
    return abs(np.subtract(result.curve(method).mean, result.continuous["plaquette"]))


@pytest.mark.parametrize("method", MITIGATED)
def test_twice_the_total_holds_continuous_time(result, method):
    assert (true_errors(result, method) <= 2 * np.array(result.curve(method).total_error)).all()


def test_the_total_joins_every_stated_error_and_raw_values_have_none(result):
    curve = result.curve("psv")
    parts = [curve.expected_stderr, curve.method_error, curve.readout_error, curve.step_error]
    assert all(part[-1] > 0.001 for part in parts)
    assert curve.total_error == pytest.approx(np.linalg.norm(parts, axis=0))
    assert [result.curve(raw).total_error for raw in ("noisy", "leakage")] == [None, None]
    assert "noisy (raw)" in str(result)
    assert "leakage (raw)" in str(result)


def test_a_methods_bias_never_looks_at_the_noiseless_curves(result, monkeypatch):
    monkeypatch.setattr(analysing, "reference_curves", lambda setup: References({}, {}))
    blind = run(NOISY, workers=1)
    assert not blind.exact
    for method in MITIGATED:
        assert blind.curve(method).method_error == result.curve(method).method_error
    assert blind.curve("psv").step_error[-1] > 0


def test_a_decay_to_another_plateau_is_within_twice_the_total():
    noise, error = NoiseModel(), amplitude_damping_error(0.01)
    noise.add_all_qubit_quantum_error(error.tensor(error), "cx")
    damped = SMALL.replace(noise=noise, dt=0.25, steps=4, methods="noisy+zne", shots=10**8)
    result = run(damped.replace(zne_form="exponential"), workers=1)
    true = true_errors(result, "noisy+zne")[1:]
    assert true.max() > 0.1
    assert (true <= 2 * np.array(result.curve("noisy+zne").total_error[1:])).all()


@pytest.mark.slow
def test_perfect_checks_state_less_than_psv_and_still_hold():
    paper = SMALL.replace(
        engine="qudit", lattice="2x1", noise="dephasing:0.3", steps=6, methods="dps,psv"
    )
    result = run(paper, workers=1)
    assert (
        true_errors(result, "dps") <= 2 * np.array(result.curve("dps").total_error) + 1e-12
    ).all()
    assert result.curve("dps").method_error[-1] < result.curve("psv").method_error[-1]


def test_the_faults_of_the_start_count_too():
    start = SMALL.replace(
        steps=0, boundary="open", initial="magnetic-vacuum", noise="depolarizing:0.02"
    )
    result = run(start.replace(methods="noisy+readout", shots=10**8), workers=1)
    (true,), (total,) = (
        true_errors(result, "noisy+readout"),
        result.curve("noisy+readout").total_error,
    )
    assert 0.05 < true <= 2 * total


@pytest.mark.parametrize(
    ("numbers", "text"),
    [((0.9812, 0.031, 0.052), "0.981(31)(52)"), ((0.9812, 0.03, 0.52), "0.98(3)(52)")],
)
def test_a_value_shows_its_error_bar_and_then_the_rest(numbers, text):
    assert with_error(*numbers) == text


def test_every_table_shows_both_errors_and_explains_them_once(result, tmp_path):
    cell = result.curve("psv").rounded[-1]
    assert re.fullmatch(r"\d\.\d+\(\d+\)\(\d+\)", cell)
    for text in (str(result), result.table("markdown"), result.table("latex")):
        assert cell in text
        assert text.count("0.98(3)(5)") == 1
        assert "psv bias" not in text
    assert "psv bias" in result.summary(details=True)
    assert any(
        cell in row
        for table in comparison.tables(compare(result, result).curves, ("a", "b"))
        for row in table.rows
    )
    rows = [row for row in csv.DictReader(io.StringIO(result.to_csv())) if row["method"] == "psv"]
    totals = [float(row["total_error"]) for row in rows if row["observable"] == "plaquette"]
    result.save(tmp_path / "result.json")
    assert totals == Result.load(tmp_path).curve("psv").total_error


def test_a_plot_draws_both_errors_and_names_them(result):
    axes = result.plot().axes[0]
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert {"error bar", "total error"} <= set(legend)
    assert "leakage" not in legend
    totals = [band for band in axes.collections if band.get_gid() == "total error"]
    assert len(totals) == len(MITIGATED)
    top = np.add(result.curve("dps").mean, result.curve("dps").total_error).max()
    assert totals[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(top)


def test_all_links_share_one_table_and_are_drawn_on_the_lattice():
    result = run(Experiment(lattice="2x1", boundary="open", observables="electric_energy:all"))
    assert str(result).count("continuous time  ") == 1
    last = result.plot().axes[len(result.time) - 1].collections[-1]
    values = [result.curve("ideal", name).mean[-1] for name in result.observables]
    assert sorted(last.get_array()) == pytest.approx(sorted(values))


@pytest.mark.slow
def test_a_scan_of_the_noise_finds_where_extrapolation_starts_to_pay():
    strengths = [0.0003, 0.001, 0.003, 0.01]
    experiment = SMALL.replace(methods="psv,psv+zne", shots=10_000)
    done = scan(experiment, {"noise": [f"depolarizing:{p}" for p in strengths]}, workers=1)
    place = float(
        re.search(r"psv\+zne overtakes psv near ([\d.]+\d)", done.tables()[1].legend[0])[1]
    )
    at_place = run(experiment.replace(noise=f"depolarizing:{place}"), workers=1)
    totals = [
        np.hypot(
            np.subtract(at_place.curve(method).mean, at_place.exact["plaquette"]),
            at_place.curve(method).expected_stderr,
        )[1:]
        for method in experiment.methods
    ]
    assert np.linalg.norm(totals[0]) == pytest.approx(np.linalg.norm(totals[1]), rel=0.15)
    (axes, *_) = done.plot("total_error").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
