"""The pilot, on simulated chips that differ from their calibration."""

import io
import json
from pathlib import Path

import pytest
from hardware_helpers import CHIP, SMALL
from helpers import release, slow
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from true_chip import Flaws

from qiskit_d3 import InputError, hardware, run
from qiskit_d3.records.ledger import Ledger

RUN = SMALL.replace(methods="psv", psv_primitive="sampler", shots=2000, noise="device:boston")


def report_of(experiment, folder, *backend):
    hardware.pilot(experiment, *backend, out=folder)
    return hardware.collect(folder)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [release(1), 2])
def test_the_factor_is_found_and_the_run_takes_the_choices(factor, tmp_path):
    report = report_of(RUN.replace(noise_factor=factor), tmp_path)
    assert report.noise_factor == pytest.approx(factor, rel=0.15)
    assert report.go
    assert report == hardware.PilotReport.load(tmp_path)
    assert sum(job.seconds for job in Ledger.load(tmp_path).jobs) <= 20
    plan = hardware.plan(RUN, pilot=tmp_path)
    assert tuple(plan.layout[:6]) == report.trials[report.best].qubits
    assert plan.setup.noise.factor == report.noise_factor
    true = run(report.applied_to(RUN).replace(engine="density", noise_factor=factor), workers=1)
    assert report.error_bars["psv"] == pytest.approx(true.curve("psv").expected_stderr, rel=0.1)
    with pytest.raises(InputError, match="ran on fake_boston, not on"):
        hardware.plan(RUN, CHIP, pilot=tmp_path)
    with pytest.raises(InputError, match="make a pilot of this run"):
        hardware.plan(RUN.replace(lattice="2x1"), pilot=tmp_path)


@pytest.mark.slow
def test_a_run_that_corrects_its_readout_is_judged_without_it(tmp_path):
    report = report_of(RUN.replace(methods="psv+readout", twirling="frames"), tmp_path)
    for trial in report.trials[::2]:
        there = RUN.replace(engine="density", methods="psv+readout", **trial.settings)
        (_, true) = run(there, workers=1).curve("psv+readout", "acceptance").mean
        assert trial.acceptance == pytest.approx(true, abs=4 * trial.stderr)
    assert Ledger.load(tmp_path).experiment["methods"] == ["psv+readout"]
    assert sum(job.seconds for job in Ledger.load(tmp_path).jobs) <= 20


@pytest.mark.slow
def test_it_moves_away_from_a_bad_qubit(tmp_path):
    bad = hardware.plan(RUN).layout[2]
    with Flaws(bad={bad: 0.02}).acting():
        report = report_of(RUN, tmp_path)
    assert bad in report.trials[0].qubits
    assert bad not in report.trials[report.best].qubits


@pytest.mark.slow
def test_it_picks_the_best_remedy_for_detuned_qubits(tmp_path):
    with Flaws(detuning=40e3).acting():
        report = report_of(RUN, tmp_path)
        best = report.trials[report.best]
        true = {
            trial.suppression: run(RUN.replace(engine="density", **trial.settings), workers=1)
            .curve("psv", "acceptance")
            .mean[1]
            for trial in report.trials
            if trial.qubits == best.qubits
        }
    assert best.suppression == max(true, key=true.get) != report.trials[0].suppression


@pytest.mark.slow
def test_it_finds_that_a_twirl_beats_a_coherent_error(tmp_path):
    with Flaws(phase=0.15).acting():
        report = report_of(RUN.replace(twirling="off", noise_factor=3), tmp_path)
    assert {trial.suppression.twirling for trial in report.trials} == {"off", "frames"}
    chosen = hardware.plan(RUN.replace(twirling="off"), pilot=tmp_path)
    assert chosen.experiment.twirling == "frames"


@pytest.mark.slow
def test_a_chip_that_is_too_noisy_gets_a_plain_no(tmp_path):
    """Of scrambled shots, a sixth pass PSV on this lattice. They are no signal."""
    report = report_of(RUN.replace(steps=8, time_points=[1, 8], noise_factor=8), tmp_path)
    assert not report.go
    assert report.verdict.startswith("Do not spend the time")
    assert "From step 8 on" in report.verdict


@pytest.mark.slow
@pytest.mark.usefixtures("signed_in")
def test_on_a_device_it_asks_is_recorded_and_is_collected_later(cloud, cli, monkeypatch):
    flags = f"--lattice 1x1 --steps 1 --methods psv --backend {cloud.name}"
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    status, _, err = cli(pilot := f"hardware pilot {flags} --out pilot --max-qpu-seconds 4.5")
    assert (status, cloud.requests) == (1, [])
    assert "Spend about 3 s of QPU time" in err
    assert cli(f"{pilot} --yes")[0] == cli(pilot)[0] == 0
    assert [job["cost"] for job in cloud.jobs.values()] == [4]
    assert "the pilot is not finished" in cli("hardware collect pilot")[2]
    assert "collect it first" in cli(f"hardware submit {flags} --out run --pilot pilot")[2]
    assert "holds a pilot" in cli(f"hardware submit {flags} --out pilot")[2]
    cloud.finish()
    report = json.loads(cli("hardware collect pilot --json")[1])
    assert len(report["trials"]) == 3 * 2  # places and remedies
    assert all(abs(t["acceptance"] - 1) <= 4 * t["stderr"] + 1e-9 for t in report["trials"])
    assert "Go ahead" in cli("hardware collect pilot --offline")[1]
    assert cli(f"hardware submit {flags} --out run --pilot pilot --yes")[0] == 0
    assert (
        Ledger.load(Path("run")).experiment["qubits"] == report["trials"][report["best"]]["qubits"]
    )


@pytest.mark.slow
def test_another_backend_has_only_its_places_compared(tmp_path):
    backend = GenericBackendV2(8, ["cz", "rz", "sx", "x"], seed=1)
    report = report_of(RUN, tmp_path, backend)
    assert {str(trial.suppression) for trial in report.trials} == {"none"}
    assert 0.1 < report.noise_factor < 1  # its own simulator has no noise of waiting


@pytest.mark.parametrize(
    ("backend", "seconds", "cause"),
    [(AerSimulator(), 20, "states no errors"), slow(CHIP, 2, "too few for a pilot")],
)
def test_a_pilot_that_could_tell_nothing_is_refused(backend, seconds, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        hardware.pilot(SMALL, backend, out=tmp_path / "pilot", max_qpu_seconds=seconds)
    assert not list(tmp_path.iterdir())
