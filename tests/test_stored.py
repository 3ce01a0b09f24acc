"""What released versions stored still opens, whole. Never regenerate these samples."""

import shutil
from pathlib import Path

import pytest

from qiskit_d3 import Experiment, InputError, Result, hardware, run
from qiskit_d3.runs import workers

STORED = Path(__file__).parent / "stored"


def assert_same_values(result, stored):
    assert result.series.keys() == stored.series.keys()
    for method, curves in stored.series.items():
        for name, series in curves.items():
            assert result.curve(method, name).mean == pytest.approx(series.mean, abs=1e-12)
            assert result.curve(method, name).stderr == pytest.approx(series.stderr, abs=1e-9)


@pytest.mark.parametrize("name", ["format-1", "format-1-aer", "format-1-trajectories"])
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


def test_ibm_outcomes_are_analysed_again(tmp_path):
    folder = shutil.copytree(STORED / "hardware-1", tmp_path / "run")
    stored = Result.load(folder)
    assert_same_values(hardware.collect(folder, offline=True), stored)
