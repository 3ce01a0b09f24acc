"""What released versions stored still opens, whole. Never regenerate these samples."""

import shutil
from importlib.metadata import version
from pathlib import Path

import pytest
from helpers import files, slow

from qiskit_d3 import Experiment, InputError, Result, Scan, analyse, hardware, run, scan
from qiskit_d3.runs import workers
from qiskit_d3.storage import migrations

STORED = Path(__file__).parent / "stored"


def assert_same_values(result, stored):
    assert result.series.keys() == stored.series.keys()
    for method, curves in stored.series.items():
        for name, series in curves.items():
            assert result.curve(method, name).mean == pytest.approx(series.mean, abs=1e-12)
            assert result.curve(method, name).stderr == pytest.approx(series.stderr, abs=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *("format-1-aer", "format-1-trajectories"),
        *("0.2.0-density", "0.2.0-mps", "0.2.0-shots"),
        *("3cd0f53-fitted", "3cd0f53-ramp-q8"),
        *("20aaf50-sector", "20aaf50-frames-predicted", "20aaf50-checks-predicted"),
    ],
)
@pytest.mark.slow
def test_a_run_opens_and_resumes(name, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    stored = Result.load(folder)
    monkeypatch.setattr(workers, "_execute", lambda *_: pytest.fail("a stored chunk was redone"))
    assert_same_values(run(Experiment(**stored.experiment), out=folder, workers=1), stored)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("format-1", {"order": 2}, "order is 1 there and 2 here"),  # a key that it predates
        ("format-1-trajectories", {"shots": 80}, "cannot be added to"),
    ],
)
def test_a_run_is_not_mixed_with_what_differs(name, change, cause, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    stored = Result.load(folder)
    with pytest.raises(InputError, match=cause):
        run(Experiment(**stored.experiment | change), out=folder)
    assert Result.load(folder) == stored


@pytest.mark.parametrize(
    "name",
    [
        "hardware-1",
        "3cd0f53-twirled",
        "3cd0f53-own",
        slow("3cd0f53-drawn"),
        *("20aaf50-files", "20aaf50-frames", "20aaf50-own", "20aaf50-runtime-twirl"),
    ],
)
def test_a_backends_outcomes_are_analysed_again(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    stored = Result.load(folder)
    assert_same_values(analyse(folder), stored)
    assert_same_values(hardware.collect(folder, offline=True), stored)


@pytest.mark.parametrize(
    "name",
    [
        *("format-1-aer", "format-1-trajectories", "0.2.0-mps", "0.2.0-shots"),
        *("3cd0f53-fitted", "3cd0f53-ramp-q8", "20aaf50-runtime-twirl-predicted"),
    ],
)
def test_a_run_that_lists_no_chunks_is_analysed_again(name):
    stored, before = Result.load(STORED / name), files(STORED / name)
    assert_same_values(again := analyse(STORED / name), stored)
    for method in stored.series:
        if planned := stored.curve(method).shots:
            # `density` took none, and names those that today's budget would plan.
            near = 0.05 * (stored.experiment["engine"] == "density")
            assert again.curve(method).shots == pytest.approx(planned, rel=near)
    assert files(STORED / name) == before


def test_a_result_of_runtimes_twirl_is_repeated_only_with_another():
    folder = STORED / "20aaf50-runtime-twirl-predicted"
    with pytest.raises(InputError, match="which was Runtime's twirl, is gone"):
        run(Result.load(folder))
    assert Experiment.load(folder, twirling="frames").twirling == "frames"


def test_a_drawn_rehearsal_refuses_what_it_did_not_draw():
    with pytest.raises(InputError, match="did not draw those qubits"):
        analyse(STORED / "3cd0f53-drawn", observables="plaquette:2")


@pytest.mark.slow
def test_a_pilot_opens_and_gives_its_report_again(tmp_path):
    folder = shutil.copytree(STORED / "3cd0f53-pilot", tmp_path / "pilot")
    stored = hardware.PilotReport.load(folder)
    assert hardware.collect(folder, offline=True) == stored

    (folder / "pilot.json").write_text("{")
    again = hardware.collect(folder, offline=True)
    assert (again.trials, again.best) == (stored.trials, stored.best)
    # It comes from new trajectories of today's circuits.
    assert again.noise_factor == pytest.approx(stored.noise_factor, abs=stored.noise_factor_stderr)
    assert (stored.versions, again.versions) == ({}, {"qiskit-d3": version("qiskit-d3")})


def test_every_setting_since_the_first_release_has_its_earlier_value():
    first = Result.load(STORED / "format-1").experiment
    assert migrations.settings(first).keys() == Experiment.model_fields.keys()


@pytest.mark.parametrize("name", ["format-1", "0.2.0-qudit-trajectories"])
def test_only_a_value_that_is_exact_loses_its_error_bar(name, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    stored = Result.load(folder)
    assert stored.curve("noisy").stderr[1] > 0.1
    stored.curve("noisy").stderr[1] = 0.0  # dephasing has not yet moved the plaquette
    monkeypatch.setattr(workers, "_execute", lambda *_: pytest.fail("a stored chunk was redone"))
    assert_same_values(run(Experiment(**stored.experiment), out=folder, workers=1), stored)


def test_kept_shots_give_their_stored_acceptance():
    stored = Result.load(STORED / "0.2.0-shots")
    readout, syndrome = stored.raw_shots("dps", step=2)
    leaked = ((readout[:, 0::3] == 0) & (readout[:, 1::3] == 1)).any(axis=1)
    kept = ~leaked & ~syndrome.any(axis=1)
    assert kept.mean() == pytest.approx(stored.curve("dps", "acceptance").mean[2])


def test_a_scan_opens_and_takes_another_value(tmp_path):
    folder = shutil.copytree(STORED / "0.2.0-scan", tmp_path / "scan")
    stored = Scan.load(folder).results
    scan(Experiment(**stored[0].experiment), {"coupling": [0.5, 0.7]}, out=folder, workers=1)
    assert Scan.load(folder).results[:-1] == stored


@pytest.mark.slow
def test_a_finished_run_whose_file_had_twirling_still_gives_its_result(tmp_path):
    folder = shutil.copytree(STORED / "0.2.0-density", tmp_path / "run")
    stored = Result.load(folder)
    assert_same_values(run(Experiment(**stored.experiment, twirling="frames"), out=folder), stored)


@pytest.mark.slow
def test_an_oversubtracted_result_says_so_and_a_new_analysis_mends_it(tmp_path):
    folder = shutil.copytree(STORED / "0.2.0-density", tmp_path / "run")
    stored = run(Result.load(folder), out=folder)
    assert "too much background" in stored.notes[-1]
    # Of 64 random outcomes 11 pass, and random ancillas read a plaquette of 1/4.
    mended = [(53 * value + 11 / 4) / 64 for value in stored.curve("psv+zne").mean]
    assert analyse(folder).curve("psv+zne").mean == pytest.approx(mended)


def test_the_command_that_began_a_run_under_other_defaults_still_finds_it(tmp_path):
    simulated = shutil.copytree(STORED / "20aaf50-sector", tmp_path / "simulated")
    stored = Result.load(simulated)
    assert_same_values(run(Experiment(), out=simulated), stored)
    on_files = shutil.copytree(STORED / "20aaf50-files", tmp_path / "files")
    before = files(on_files / "to-run")
    typed = {"lattice": "1x1", "steps": 1, "dt": 0.6, "time_points": [1], "shots": 800}
    experiment = Experiment(**typed, methods="noisy,dps,psv+readout")
    hardware.submit(
        experiment, "files", out=on_files, options=hardware.Options(qasm=2, gates="rzz")
    )
    assert files(on_files / "to-run") == before


@pytest.mark.parametrize("name", ["format-1", "20aaf50-checks-predicted"])
def test_a_result_is_repeated_with_the_defaults_of_its_release(name):
    repeat = Experiment.load(STORED / name)
    assert (repeat.order, repeat.twirling, repeat.decoupling) == (1, "off", "off")
