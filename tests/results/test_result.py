"""A result's data in a user's hands: arrays, frames and plots."""

import numpy as np
import pytest
from dense import dense
from helpers import TWO_BY_ONE, assert_close
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from qiskit_d3 import Experiment, InputError, Result, plot, protection_efficacy, run
from qiskit_d3.methods import IDEAL
from qiskit_d3.results.views.maps import plot_map
from qiskit_d3.results.views.summary import CONTINUOUS


@pytest.fixture(scope="module")
def chain():
    settings = {"lattice": "2x0", "boundary": "open", "mass": 0.5, "noise": "dephasing:0.3"}
    experiment = Experiment(**settings, engine="qudit", methods="noisy,psv", steps=3, seed=1)
    result = run(experiment.replace(observables="occupation:all,energy"))
    result.curve("psv").mean[2] = result.curve("psv").stderr[2] = None
    return result


def test_arrays_and_the_frame_have_nan_for_null(chain):
    time, mean, stderr = chain.to_numpy("psv")
    assert time.tolist() == chain.time
    assert np.isnan(mean).tolist() == np.isnan(stderr).tolist() == [False, False, True, False]
    frame = chain.to_frame()
    assert len(frame) == (2 * 4 + 1) * 4
    rows = frame.query("method == 'psv' and observable == 'occupation:0'")
    assert_close(rows["mean"], mean)
    assert_close(rows["exact"], chain.exact["occupation:0"])
    assert_close(rows["continuous"], chain.continuous["occupation:0"])
    assert_close(rows["efficacy"], np.array(protection_efficacy(chain, "psv"), dtype=float))
    assert set(frame["mass"]) == {0.5}
    assert set(frame["methods"]) == {"noisy,psv"}
    assert frame["psv_radius"].dtype == float


def test_a_users_axes_get_one_panel_with_both_noiseless_curves(chain):
    axes = Figure().subfigures(2)[0].add_subplot()
    figure = chain.plot("energy", ax=axes)
    assert figure.axes == [axes]
    lines = {line.get_label(): list(line.get_ydata()) for line in axes.get_lines()}
    assert lines == {
        "noisy (raw)": chain.curve("noisy", "energy").mean,
        "psv": chain.curve("psv", "energy").mean,
        IDEAL: chain.exact["energy"],
        CONTINUOUS: chain.continuous_line.values["energy"],
    }
    assert len(plot(chain, ax=Figure().subplots(2)).axes[1].get_lines()) == 4


def test_the_band_is_the_expected_error_bar_where_there_is_one(chain):
    result, axes = chain.model_copy(deep=True), Figure().add_subplot()
    result.curve("noisy").expected_stderr = [0.25] * 4
    plot(result, ax=axes)
    lowest = axes.collections[0].get_paths()[0].vertices[:, 1].min()
    assert lowest == pytest.approx(min(result.curve("noisy").mean) - 0.25)


def test_a_map_has_places_across_and_time_upward(chain):
    axes = Figure().add_subplot()
    plot_map(chain, "occupation", "noisy", ax=axes)
    expected = [chain.curve("noisy", f"occupation:{site}").mean for site in range(3)]
    assert_close(axes.collections[0].get_array().T, expected)
    titled = [axes for axes in plot(chain).axes if axes.get_title()]
    assert [axes.get_title() for axes in titled] == ["noisy", "psv"]
    assert all(isinstance(axes.collections[0], QuadMesh) for axes in titled)


def test_a_result_with_every_column_survives_its_file(chain, tmp_path):
    result = chain.model_copy(deep=True)
    result.curve("psv").shots = [10, 20, None, 40]
    result.curve("psv").extrapolation_error = [0.0, 0.1, None, 0.3]
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path) == result
    assert result.to_frame()["planned_shots"].sum() == 70


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda result: plot(result, observable="plaquette"), "only occupation:0"),
        (lambda result: plot(result, ax="left"), "ax must be an Axes"),
        (lambda result: plot(result, ax=Figure().subplots(6)), "6 axes"),
        (lambda result: plot_map(result, "electric_energy"), "electric_energy:all"),
        (lambda result: result.raw_shots("psv", 1), "keep_shots"),
    ],
)
def test_bad_input_names_its_cause(chain, call, cause):
    with pytest.raises(InputError, match=cause):
        call(chain)


def test_the_line_of_continuous_time_is_the_curve_or_else_marks():
    experiment = Experiment(engine="qudit", methods="ideal", steps=10, time_points=[0, 5, 10])
    result, theory = run(experiment), dense(TWO_BY_ONE)
    energies, vectors = theory.levels(0.5)
    times = np.linspace(0, 2.5, 201)
    states = (
        np.exp(-1j * np.outer(times, energies)) * (theory.vacuum @ vectors.conj())
    ) @ vectors.T

    def drawn(result):
        lines = plot(result, ax=Figure().add_subplot()).axes[0].lines
        return next(line for line in lines if line.get_label() == CONTINUOUS)

    curve = np.abs(states) ** 2 @ theory.plaquettes[0]
    assert_close(np.interp(times, *drawn(result).get_data()), curve, 0.01 * np.ptp(curve))
    too_fast = run(experiment.replace(dt=20))
    for unresolved in (result.model_copy(update={"continuous_line": None}), too_fast):
        assert drawn(unresolved).get_linestyle() == "None"
