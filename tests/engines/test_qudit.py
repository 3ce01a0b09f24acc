"""The qudit engines, against tables from an independent dense calculation."""

import numpy as np
import pytest
from helpers import assert_close, assert_within_error_bars, reference, slow

from qiskit_d3 import Experiment, TooLargeError, run
from qiskit_d3.engines.noiseless import continuous_curves, ideal_curves
from qiskit_d3.experiment import resolve

NOISY_TABLES = [
    "2x1-dephasing-0.2",
    "2x1-random-unitary-0.2",
    "2x1-random-unitary-0.3",
    "3x1-dephasing-0.245",
]
TABLES = [*NOISY_TABLES, "1x1-open-ideal", "2x2-ideal"]


def columns(table, **changes):
    """Each series that the table has, with the table's values."""
    keys = ("lattice", "boundary", "coupling", "dt", "steps", "noise")
    methods = [name for name in ("ideal", "noisy", "dps", "psv") if name in table]
    settings = {key: table[key] for key in keys} | {"checks": "paper", "seed": 1} | changes
    experiment = Experiment(**settings, methods=methods, order=1)
    # The tables have the electric energy only with no noise, where it is cheap.
    ideal = run(experiment.replace(methods="ideal", observables="plaquette,electric_energy"))
    yield ideal.curve("ideal", "electric_energy"), table["ideal_electric_energy"]
    result = ideal if methods == ["ideal"] else run(experiment, workers=1)
    for method in methods:
        yield result.curve(method), table[method]
        if f"{method}_acceptance" in table:
            yield result.curve(method, "acceptance"), table[f"{method}_acceptance"]


def whole_tables(names):
    return [slow(name, None) for name in names]


@pytest.mark.parametrize(
    ("name", "steps"),
    # The test of the whole paper holds the exact engine to the whole table of 3x1.
    [
        *zip(TABLES, [2, 2, 4, 1, 2, 1], strict=True),
        *whole_tables(t for t in TABLES if "3x1" not in t),
    ],
)
@pytest.mark.slow
def test_exact_engine_matches_the_tables(name, steps):
    table = reference(name)
    steps = steps or table["steps"]
    for series, expected in columns(table, engine="qudit", steps=steps):
        assert_close(series.mean, expected[: steps + 1], 1e-9)
        assert not any(series.stderr)


@pytest.mark.parametrize(
    ("name", "steps"), [*zip(TABLES[:5], [4, 4, 12, 2, 3], strict=True), *whole_tables(TABLES)]
)
def test_trajectories_match_the_tables(name, steps):
    table = reference(name)
    steps, shots = steps or table["steps"], 200 if table["lattice"] == "2x1" else 40
    for series, expected in columns(table, engine="qudit-trajectories", steps=steps, shots=shots):
        assert_within_error_bars(series, expected)


@pytest.mark.parametrize("noise", ["dephasing:0.5", "random-unitary:0.3"])
@pytest.mark.parametrize(
    "model", [{"lattice": "1x1"}, {"lattice": "1x0", "boundary": "open", "mass": 0.5}]
)
def test_three_averages_agree(noise, model):
    """Orbits, the density matrix (as DPS that never checks) and trajectories."""
    first = "occupation:1" if "mass" in model else "magnetic_energy"
    experiment = Experiment(
        **model, noise=noise, engine="qudit", steps=4, dt=0.6, check_every=5, seed=1, shots=600
    )
    for methods, observables in [
        (("noisy", "dps"), "gauge_violation:1:0,gauge_violation:4:0,electric_energy"),
        (("psv", "dps+psv"), f"{first},electric_energy"),
    ]:
        settings = experiment.replace(methods=methods, observables=observables, psv_radius=0)
        exact, sampled = run(settings), run(settings.replace(engine="qudit-trajectories"))
        for name in settings.observables:
            assert_close(*(exact.curve(method, name).mean for method in methods))
            assert_within_error_bars(
                sampled.curve(methods[0], name), exact.curve(methods[0], name).mean
            )


def test_qudits_apply_the_whole_projector_for_every_variant():
    experiment = Experiment(
        lattice="1x1", engine="qudit-trajectories", noise="dephasing:0.3", seed=1
    )
    assert run(experiment.replace(psv="sampled")).series == run(experiment).series


def test_gauge_violations_reach_the_papers_plateaus():
    names = "gauge_violation:3:0", "gauge_violation:1:0"
    result = run(
        Experiment(engine="qudit", noise="dephasing:3", steps=2, methods="noisy", observables=names)
    )
    assert [result.curve("noisy", name).mean[-1] for name in names] == pytest.approx(
        [0.5, 1 / np.sqrt(3)], abs=1e-6
    )


@pytest.mark.parametrize("name", ["2x1-matter", slow("1x1-open-matter")])
def test_matter_converges_at_first_order(name):
    table = reference(name)
    model = {key: table[key] for key in ("lattice", "boundary", "coupling", "mass", "hopping")}
    expected = np.array([table["plaquette"], table["occupation_site0"]])

    def values(per_unit):
        settings = {
            "dt": 1 / per_unit,
            "steps": 2 * per_unit,
            "observables": "plaquette,occupation:0",
        }
        curves = ideal_curves(resolve(Experiment(**model, **settings)))
        steps = [round(time * per_unit) for time in table["time"]]
        return np.array(list(curves.values()))[:, steps]

    coarse, fine = values(64), values(128)
    errors = [np.abs(curves - expected).max() for curves in (coarse, fine, 2 * fine - coarse)]
    assert errors[0] / errors[1] == pytest.approx(2, abs=0.25)
    assert errors[2] < errors[1] / 10  # with the first order taken out


@pytest.mark.parametrize("engine", ["qudit", "qudit-trajectories"])
@pytest.mark.parametrize(("order", "column"), [(1, "first_order"), (2, "second_order")])
def test_both_orders_match_the_table(engine, order, column):
    table = reference("2x1-orders")
    experiment = Experiment(
        dt=table["dt"], steps=table["steps"], order=order, engine=engine, methods="ideal"
    )
    result = run(experiment)
    assert_close(result.curve("ideal").mean, table[column], 1e-9)
    assert_close(result.exact["plaquette"], table[column], 1e-9)
    assert_close(result.continuous["plaquette"], table["continuous"], 1e-9)


@pytest.mark.parametrize("name", ["2x1-matter", "1x1-open-matter"])
def test_continuous_time_matches_the_matter_tables(name):
    table = reference(name)
    model = {key: table[key] for key in ("lattice", "boundary", "coupling", "mass", "hopping")}
    curves = continuous_curves(
        resolve(Experiment(**model, dt=0.25, steps=8, observables="plaquette,occupation:0"))
    )
    steps = [round(4 * time) for time in table["time"]]
    assert_close(np.take(curves["plaquette"], steps), table["plaquette"], 1e-9)
    assert_close(np.take(curves["occupation:0"], steps), table["occupation_site0"], 1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"observables": "plaquette,electric_energy"},
        {"lattice": "1x1", "mass": 0.3, "hopping": 0.7},
        {"lattice": "2x0", "boundary": "open", "mass": 0.5},
    ],
)
def test_the_second_order_error_falls_as_dt_squared(settings):
    def error(steps):
        experiment = Experiment(**settings, order=2, dt=1 / steps, steps=steps)
        trotter, limit = ideal_curves(resolve(experiment)), continuous_curves(resolve(experiment))
        return max(np.abs(np.subtract(trotter[name], limit[name])).max() for name in trotter)

    assert error(8) / error(16) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("settings", [{"lattice": "9x9"}, {"dt": 1e9}])
def test_continuous_time_is_left_out_where_it_is_slow(settings):
    assert continuous_curves(resolve(Experiment(**settings))) == {}


@pytest.mark.parametrize("coupling", [1e-6, 1e3])
def test_extreme_couplings_give_one_answer_on_qubits_and_qudits(coupling):
    experiment = Experiment(
        coupling=coupling, steps=3, methods="ideal", observables="plaquette,electric_energy"
    )
    exact, gates = (run(experiment.replace(engine=e)) for e in ("qudit", "aer-trajectories"))
    for name in experiment.observables:
        assert gates.curve("ideal", name).mean == pytest.approx(
            exact.curve("ideal", name).mean, rel=1e-7, abs=1e-13
        )


@pytest.mark.parametrize(("lattice", "method"), [("3x1", "dps"), ("2x2", "psv")])
def test_no_exact_method_names_the_other_engine(lattice, method):
    with pytest.raises(TooLargeError, match="qudit-trajectories"):
        run(Experiment(lattice=lattice, methods=method, engine="qudit", noise="dephasing:0.2"))


@pytest.mark.slow
def test_trajectories_run_on_two_by_two():
    settings = {"lattice": "2x2", "noise": "random-unitary:0.2", "steps": 2, "shots": 4, "seed": 1}
    result = run(Experiment(**settings, engine="qudit-trajectories", order=1))
    assert result.curve("psv").mean == pytest.approx(reference("2x2-ideal")["ideal"][:3], abs=1e-3)
    assert result.curve("psv", "acceptance").mean[1] == pytest.approx(np.exp(-0.04), abs=1e-3)


def test_local_verification_projects_round_each_plaquette_by_itself():
    settings = {"lattice": "3x1", "engine": "qudit-trajectories", "noise": "dephasing:0.5"}
    experiment = Experiment(**settings, methods="psv", psv_radius=0, steps=1, shots=6, seed=1)
    weights, values = [], []
    for name in ("mean_plaquette", "plaquette:0", "plaquette:1", "plaquette:2"):
        result = run(experiment.replace(observables=name))
        weights.append(result.curve("psv", "acceptance").mean[1])
        values.append(result.curve("psv").mean[1] * weights[-1])
    assert (weights[0], values[0]) == pytest.approx((np.mean(weights[1:]), np.mean(values[1:])))


def test_trajectories_that_agree_are_exact():
    """Dephasing after the first step cannot change the plaquette, or make a link leak."""
    experiment = Experiment(noise="dephasing:0.2", steps=2, shots=50, methods="noisy,leakage")
    result = run(experiment.replace(engine="qudit-trajectories"), workers=1)
    _, first, second = result.curve("noisy").stderr
    assert first < 1e-7 < second
    assert result.curve("noisy").mean[1] == pytest.approx(result.exact["plaquette"][1], abs=1e-7)
    assert max(result.curve("leakage", "acceptance").stderr) < 1e-7
