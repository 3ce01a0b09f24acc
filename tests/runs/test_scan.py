import csv
import io
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close
from matplotlib.figure import Figure

from qiskit_d3 import Experiment, InputError, Lattice, TooLargeError, protection_efficacy, run
from qiskit_d3.results.scan import Scan
from qiskit_d3.runs import scan as scanning
from qiskit_d3.runs.scan import scan
from qiskit_d3.runs.scan_points import plan_points

SMALL = Experiment(
    lattice="1x1",
    engine="qudit-trajectories",
    noise="dephasing:0.2",
    steps=2,
    shots=20,
    seed=1,
    methods="ideal,noisy,dps,psv",
)


@pytest.fixture
def started(monkeypatch):
    """The couplings of the points that were run. Their plots are left out, as they are slow."""
    couplings = []

    def counted(experiment, **options):
        couplings.append(experiment.coupling)
        return run(experiment, **options)

    monkeypatch.setattr(scanning, "run", counted)
    monkeypatch.setattr("qiskit_d3.results.views.style.save_figure", lambda figure, path: None)
    monkeypatch.setattr(Scan, "plot", lambda self: None)
    return couplings


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("coupling", "0.1..0.3:0.1, 2", [0.1, 0.2, 0.3, 2]),
        ("coupling", np.linspace(1, 2, 3), [1, 1.5, 2]),
        ("coupling", "0.5,0.50", [0.5]),
        ("mass", "1..-1:-1", [1, 0, -1]),
        ("steps", "9..11", [9, 10, 11]),
        ("shots", "1e2..3e2:100", [100, 200, 300]),
        ("psv-radius", range(2), [0, 1]),
        ("lattice", "2..6:2x1", ["2x1", "4x1", "6x1"]),
        ("lattice", "2x1..2", ["2x1", "2x2"]),
        ("noise", [0.1], ["dephasing:0.1"]),
        (
            "noise",
            "none,random-unitary:0.1..0.2:0.1,1",
            ["none", *(f"random-unitary:{g}" for g in (0.1, 0.2, 1.0))],
        ),
        ("checks", "3@0,1@0|paper", ["3@0,1@0", "paper"]),
    ],
)
def test_lists_and_ranges(key, values, expected):
    (varied,), points = plan_points(SMALL, {key: values})
    assert [getattr(point, varied) for point in points] == expected


def test_a_lattice_brings_its_boundary():
    varied, points = plan_points(SMALL, {"lattice": [Lattice(1, 1), Lattice(1, 1, "open")]})
    assert varied == ["lattice", "boundary"]
    assert [point.boundary for point in points] == ["periodic", "open"]


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({}, "say what to vary"),
        ({"copling": [1]}, "did you mean 'coupling'"),
        ({"coupling": 0.5}, "list or a range"),
        ({"coupling": ""}, "no value"),
        ({"coupling": "0.1..0.5"}, "needs a step"),
        ({"coupling": "1..2:0"}, "never lead"),
        ({"coupling": "1..2:-1"}, "never lead"),
        ({"coupling": "1..two"}, "write the range"),
        ({"coupling": "1,-1"}, "at coupling '-1'"),
        ({"coupling": "1..2:1e-9"}, "at most 10,000"),
        ({"noise": "none,0.1"}, "needs its kind"),
    ],
)
def test_bad_values_name_their_cause(vary, cause):
    with pytest.raises(InputError, match=cause):
        scan(SMALL, vary)


def test_a_point_too_large_stops_the_scan_before_it_starts(started):
    with pytest.raises(TooLargeError):
        scan(SMALL, {"lattice": "1x1,9x9"}, workers=1)
    assert not started


def test_the_table_and_the_plot_hold_each_points_own_run():
    exact = SMALL.replace(engine="qudit")
    done = scan(exact, {"noise": [0.3, 0.1], "order": [1, 2]}, workers=1)
    runs = [run(exact.replace(noise=f"dephasing:{g}", order=n)) for g in (0.3, 0.1) for n in (1, 2)]
    assert done.results == runs
    efficacies = [protection_efficacy(result, "psv")[2] for result in runs]
    frame = done.to_frame()
    assert list(frame)[:2] == ["noise", "order"]
    rows = frame.query("method == 'psv' and observable == 'plaquette' and step == 2")
    assert_close(rows["efficacy"], efficacies)
    assert len(list(csv.DictReader(io.StringIO(done.to_csv())))) == len(frame)
    done.plot("efficacy", ax=(axes := Figure().add_subplot()))
    (line,) = (line for line in axes.get_lines() if line.get_label() == "psv, order 2")
    assert_close(line.get_xydata(), [[0.1, efficacies[3]], [0.3, efficacies[1]]])


def test_curves_against_time_darken_with_the_value():
    done = scan(SMALL.replace(methods="noisy"), {"coupling": [3, 1, 2]}, workers=1)
    (lines,) = (axes.get_lines() for axes in done.plot().axes if axes.get_title() == "noisy")
    assert [list(line.get_ydata()) for line in lines] == [
        done.results[n].curve("noisy").mean for n in (1, 2, 0)
    ]
    assert np.argsort([sum(line.get_color()) for line in lines]).tolist() == [2, 1, 0]


def test_a_scan_of_dt_is_compared_at_one_time():
    done = scan(SMALL.replace(steps=5, methods="ideal"), {"dt": [0.2, 0.1]}, workers=1)
    assert (done.steps_at(), done.steps_at(0.2)) == ([2, 4], [1, 2])
    with pytest.raises(InputError, match="step at the time"):
        done.plot(time=0.3)
    with pytest.raises(InputError, match="no efficacy"):
        done.plot("efficacy")


def test_a_stopped_scan_resumes_and_grows(tmp_path, started):
    def stop_halfway(share):
        if len(started) == 2:
            raise KeyboardInterrupt

    unseeded, options = SMALL.replace(seed=None), {"out": tmp_path, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        scan(unseeded, {"coupling": [1, 2]}, **options, progress=stop_halfway)
    done = scan(unseeded, {"coupling": [1, 2, 3]}, **options)
    assert started == [1, 2, 2, 3]
    assert Scan.load(tmp_path) == done
    assert len({result.experiment["seed"] for result in done.results}) == 3
    more = scan(unseeded.replace(shots=40), {"coupling": [1]}, **options).results[0]
    assert more == run(SMALL.replace(coupling=1, shots=40, seed=done.results[0].experiment["seed"]))
    before = (tmp_path / "scan.json").read_text()
    for experiment, vary in [(SMALL, {"dt": [1]}), (SMALL.replace(dt=1), {"coupling": [4]})]:
        with pytest.raises(InputError, match="another folder"):
            scan(experiment, vary, **options)
    assert (tmp_path / "scan.json").read_text() == before


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_scan(tmp_path):
    from distributed import LocalCluster

    vary = {"coupling": [0.4, 0.6]}
    alone = scan(SMALL, vary, workers=1)
    assert scan(SMALL, vary, workers=2) == alone
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        assert scan(SMALL, vary, scheduler=cluster.scheduler_address, out=tmp_path) == alone


def test_all_places_are_those_of_each_lattice(started, tmp_path):
    base = Experiment(engine="qudit", methods="ideal", steps=1, observables="plaquette:all")
    assert len(base.replace(steps=2).replace(lattice="3x1").observables) == 3
    assert base == base.replace(observables="plaquette:0,plaquette:1")
    for lattices in (["2x1", "1x1"], ["3x1"]):
        scan(base, {"lattice": lattices}, out=tmp_path, workers=1)
    assert [len(result.observables) for result in Scan.load(tmp_path).results] == [2, 1, 3]


def test_matter_that_a_default_filled_in_goes_with_the_setting_that_brought_it():
    _, points = plan_points(SMALL.replace(mass=0.5), {"mass": [None, 1]})
    assert [(point.mass, point.hopping) for point in points] == [(None, None), (1, 1)]


def test_an_added_value_keeps_the_earlier_rows(started, tmp_path):
    scan(SMALL, {"coupling": [0.1, 0.2]}, out=tmp_path, workers=1)
    added = scan(SMALL.replace(shots=30), {"coupling": [0.3, 0.1]}, out=tmp_path, workers=1)
    assert [result.experiment["coupling"] for result in added.results] == [0.3, 0.1]
    stored = [
        (r.experiment["coupling"], r.experiment["shots"]) for r in Scan.load(tmp_path).results
    ]
    assert stored == [(0.1, 30), (0.2, 20), (0.3, 30)]
    assert (tmp_path / "scan.csv").read_text() == Scan.load(tmp_path).to_csv()


@pytest.mark.parametrize(
    ("base", "values", "noises"),
    [
        ("depolarizing:0.1,0.01,0.05", "0.1,0.2", ["0.1,0.01,0.05", "0.2,0.01,0.05"]),
        ("none", "depolarizing:0.1,0.01,0.05|0.2", ["0.1,0.01,0.05", "0.2,0.01,0.05"]),
        ("none", "depolarizing:0.1,0.2,0.3", ["0.1", "0.2", "0.3"]),
        ("none", "depolarizing:0.1,depolarizing:0.3", ["0.1", "0.3"]),
        ("none", "depolarizing:0.1,0.01,0.05", None),
        ("none", "depolarizing:0.1,0.01,depolarizing:0.2,0.01", None),
        ("depolarizing:0.1,0.01,0.05", "depolarizing:0.1..0.2:0.1", None),
    ],
)
def test_every_point_keeps_the_noise_that_was_asked_for(base, values, noises):
    if noises is None:
        with pytest.raises(InputError, match="can be read in two ways"):
            plan_points({"noise": base}, {"noise": values})
        return
    _, points = plan_points({"noise": base}, {"noise": values})
    assert [point.noise for point in points] == [f"depolarizing:{each}" for each in noises]


@pytest.mark.slow
def test_a_scan_from_no_noise_to_some_resumes_and_is_shown(cli):
    command = "scan --lattice 1x1 --steps 1 --vary noise=none,dephasing:0.1 --out both"
    assert cli(command)[:2] == cli(command)[:2]
    assert "| dephasing:0.1 | 0.25 |" in cli("table both")[1]
    assert cli("table both --format csv")[1] == Path("both/scan.csv").read_text()
    Path("plot.png").write_text("mine")
    assert "Wrote plot-2.png" in cli("plot both")[2]
    assert Path("plot.png").read_text() == "mine"


def test_ramps_of_other_durations_have_no_limit():
    ramp = Experiment(lattice="1x1", ramp=1.0, steps=4)
    with pytest.raises(InputError, match="differ in their duration"):
        scan(ramp, {"dt": [0.25, 0.5]}).continuum_limit("ideal")
    done = scan(ramp, {"dt": [0.25, 0.125], "steps": [4, 8]}, together="dt,steps")
    theory = done.results[0].continuous["plaquette"][-1]
    assert done.continuum_limit("ideal").mean == pytest.approx(theory, abs=2e-3)
