import threading

from helpers import TWO_BY_ONE

from qiskit_d3 import static_potential
from qiskit_d3.cli import progress
from qiskit_d3.cli.progress import phases_if_slow
from qiskit_d3.phases import announce


def test_a_pipe_gets_each_phase_once_and_the_time_left(capsys, monkeypatch):
    clock = iter([0, 60, 70, 80, 81, 82])
    with progress.progress_bar("running") as report, monkeypatch.context() as patch:
        announce("routing")
        announce("routing")
        patch.setattr(progress.time, "monotonic", lambda: next(clock))
        for share in (0, 0.1, 0.2, 0.3, 0.4, 1):
            report(share)
    announce("unheard")
    assert [line.removeprefix("running ") for line in capsys.readouterr().err.splitlines()] == [
        "starting ...",
        "routing ...",
        "0%, time left not yet known",
        "10%, about 9 min left",
        "20%, about 80 s left",  # the first minute was set-up
        "30%, about 70 s left",
        "100%",
    ]


def test_a_run_names_its_phases(cli):
    _, out, err = cli("run --engine auto --lattice 1x1 --steps 1 --out here")
    phases = [line.removesuffix(" ...") for line in err.splitlines() if line.endswith("...")]
    assert phases == ["starting", "preparing the engine", "analysing", "writing the result"]
    assert "engine qudit" in out


def test_a_command_that_is_mostly_quick_names_its_phase_only_when_it_is_slow(capsys, monkeypatch):
    timers = []
    monkeypatch.setattr(threading.Timer, "start", lambda timer: timers.append(timer))
    with phases_if_slow():
        static_potential(TWO_BY_ONE)
        assert not capsys.readouterr().err
        timers[0].function()
    assert capsys.readouterr().err == "diagonalising with charges at (0, 1) ...\n"
