"""The engine auto, and the advice that a refused run gets."""

import importlib

import pytest
from helpers import slow

from qiskit_d3 import Experiment, InputError, Result, TooLargeError, run, scan
from qiskit_d3.engines.choosing import engine_for
from qiskit_d3.experiment import resolve

NOISE = "depolarizing:0.001"
SMALL = Experiment(lattice="1x1", engine="auto", noise=NOISE, steps=1, methods="noisy")


@pytest.mark.parametrize(
    ("settings", "engine"),
    [
        ({}, "qudit"),
        ({"noise": "dephasing:0.2"}, "qudit"),
        ({"noise": "dephasing:0.2", "lattice": "3x1"}, "qudit-trajectories"),
        ({"noise": NOISE, "lattice": "1x1"}, "density"),
        ({"noise": NOISE, "shots": 200}, "aer-trajectories"),
        ({"noise": NOISE, "shots": 100_000, "methods": "psv"}, "density"),
        ({"noise": NOISE, "lattice": "1x1", "keep_shots": True}, "aer"),
        slow({"lattice": "8x1", "methods": "ideal"}, "mps"),
    ],
)
def test_auto_takes_the_engine_that_suits(settings, engine):
    assert engine_for(resolve(Experiment(engine="auto", **settings)))[0].engine.name == engine


def test_the_result_is_that_of_the_engine_which_it_names():
    result = run(SMALL)
    assert result.experiment["engine"] == "density"
    assert run(result).series == result.series


def test_a_folder_keeps_its_engine(tmp_path):
    run(SMALL.replace(engine="aer-trajectories", shots=10), out=tmp_path)
    run(SMALL.replace(shots=20), out=tmp_path)
    stored = Result.load(tmp_path).experiment
    assert (stored["engine"], stored["shots"]) == ("aer-trajectories", 20)


@pytest.mark.slow
def test_a_scan_chooses_for_each_point_and_resumes(tmp_path, monkeypatch):
    vary = {"noise": ["none", NOISE]}
    first = scan(SMALL, vary, out=tmp_path)
    assert [result.experiment["engine"] for result in first.results] == ["qudit", "density"]
    monkeypatch.setattr(importlib.import_module("qiskit_d3.runs.scan"), "run", None)
    assert scan(SMALL, vary, out=tmp_path).results == first.results


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        slow({"lattice": "8x1"}, "The engine mps can do this run"),
        slow({"lattice": "8x1", "engine": "density", "noise": NOISE}, "The engine mps can"),
        ({"lattice": "3x1", "engine": "qudit", "noise": "dephasing:0.1"}, "qudit-trajectories can"),
        (
            {"lattice": "4x4", "engine": "aer"},
            "No other engine can do it either. On mps: .* too wide",
        ),
        ({"lattice": "4x4", "engine": "auto"}, "no engine can do this run. On .*memory.* On mps"),
    ],
)
def test_a_refusal_for_size_names_an_engine_that_works(settings, advice):
    with pytest.raises(TooLargeError, match=advice):
        run(Experiment(**{"engine": "aer"} | settings))


def test_bad_settings_are_not_blamed_on_the_size():
    with pytest.raises(InputError, match="noise_factor scales") as caught:
        run(Experiment(engine="auto", noise_factor=2))
    assert not isinstance(caught.value, TooLargeError)
