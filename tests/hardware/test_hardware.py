"""Plans, and whole runs through Runtime's local mode."""

import json
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, assert_within_error_bars
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_d3 import Experiment, InputError, Result, hardware, run
from qiskit_d3.cli import main
from qiskit_d3.hardware import Options, collecting, jobs
from qiskit_d3.hardware.ibm import observables, primitives
from qiskit_d3.hardware.ibm.backends import Backend, backend_name
from qiskit_d3.hardware.outcomes import pooled
from qiskit_d3.methods.psv.pauli import moment_observables
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.tallies.estimates import Moments, gram
from qiskit_d3.targets.chip import load_snapshot

CHIP = "guadalupe"  # 16 qubits, and so quick to compile for
FILES = Path(__file__).parents[2] / "hardware"
SMALL = Experiment(lattice="1x1", steps=1, dt=0.6, methods="noisy,psv", shots=400, seed=1)


def simulate(experiment, backend, out, **options):
    hardware.submit(experiment, backend, out=out, options=Options(**options))
    return hardware.collect(out)


def assert_ideal(result):
    for method, curves in result.series.items():
        for name, exact in result.exact.items():
            assert_within_error_bars(curves[name], exact)
            assert max(curves[name].stderr) < 0.3 * max(1, *np.abs(exact)), (method, name)
        if "acceptance" in curves:
            assert_close(curves["acceptance"].mean, 1, 1e-6)


def slow(*values, **marks):
    return pytest.param(*values, marks=pytest.mark.slow, **marks)


@pytest.mark.parametrize(
    ("backend", "lattice", "primitive"),
    [
        ("boston", "1x1", "estimator"),
        slow("boston", "2x1", "estimator"),
        slow("fez", "2x1", "sampler"),
        slow("miami", "2x1", "sampler"),
    ],
)
def test_noiseless_routed_runs_match_the_qudit_path(backend, lattice, primitive, tmp_path):
    experiment = SMALL.replace(lattice=lattice, methods="ideal,noisy,dps,psv", shots=2000)
    result = simulate(
        experiment.replace(psv_primitive=primitive), backend, tmp_path, noiseless=True
    )
    assert result.exact["plaquette"][1] - result.exact["plaquette"][0] > 0.4
    assert_ideal(result)
    assert result.hardware["backend"] == f"fake_{backend}"
    assert result.hardware["simulated"]
    assert "not a run on a device" in result.notes[0]


MATTER = {"lattice": "1x0", "boundary": "open", "mass": 0.5}


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        slow(MATTER | {"methods": "dps,dps+psv", "observables": "occupation:0,occupation:1"}, {}),
        slow(MATTER | {"methods": "psv", "observables": "occupation:1,electric_energy"}, {}),
        slow({"methods": "leakage,dps", "observables": "gauge_violation:3:0,plaquette"}, {}),
        slow({"methods": "dps", "checks": "paper", "steps": 3, "ancillas": "fresh"}, {}),
        slow({"methods": "dps", "checks": "all", "steps": 2, "check_every": 2}, {}),
        slow({"methods": "psv", "psv": "cliques", "psv_radius": 0}, {"decoupling": "XY4"}),
        slow(
            {"methods": "psv", "psv": "sampled", "psv_samples": 16, "psv_primitive": "sampler"}, {}
        ),
        slow({"methods": "psv+zne", "psv_primitive": "sampler", "shots": 12000}, {}),
        slow({"methods": "dps"}, {"twirling": "gates"}),
        slow({"methods": "noisy"}, {"twirling": "all"}),
        slow(MATTER | {"methods": "psv", "observables": "occupation:0"}, {"resilience": 1}),
    ],
)
def test_every_variant_runs(settings, options, tmp_path):
    assert_ideal(simulate(SMALL.replace(**settings), "fez", tmp_path, noiseless=True, **options))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["boston", "fez", "miami"])
def test_noisy_local_runs_agree_with_aer_and_roughly_with_the_forecast(backend, tmp_path):
    experiment = SMALL.replace(methods="leakage,dps,psv", noise=f"device:{backend}", shots=300)
    local = simulate(experiment, None, tmp_path, decoupling="off")
    on_aer, forecasts = run(experiment, workers=1), hardware.plan(experiment).forecasts
    for method in experiment.methods:
        for name in ("plaquette", "acceptance"):
            ours, theirs = local.curve(method, name), on_aer.curve(method, name)
            difference = np.subtract(ours.mean, theirs.mean)
            assert (abs(difference) < 4 * np.hypot(ours.stderr, theirs.stderr)).all()
        measured = local.curve(method, "acceptance").mean[1]
        assert measured < 0.99
        assert forecasts[method].acceptance[1] == pytest.approx(measured, rel=0.3)


@pytest.mark.slow
def test_psv_halves_the_error_of_three_steps_on_boston():
    settings = {"engine": "aer-trajectories", "noise": "device:boston", "shots": 800, "seed": 1}
    result = run(Experiment(steps=3, methods="noisy,psv", **settings), workers=1)
    bare, verified = (
        np.abs(np.subtract(result.curve(method).mean, result.exact["plaquette"]))[1:].sum()
        for method in ("noisy", "psv")
    )
    assert verified <= bare / 2


def test_equal_circuits_get_their_own_shots_and_a_lost_job_is_run_again(tmp_path):
    snapshot = replace(Backend.of(f"fake_{CHIP}", load_snapshot(CHIP)), max_shots=100)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qiskit_d3.hardware.submitting.open_backend", lambda *_: snapshot)
        experiment = SMALL.replace(methods="noisy", shots=200)
        first = simulate(experiment, CHIP, tmp_path, noiseless=True)
        with np.load(path := tmp_path / "outcomes" / "job-001.npz") as arrays:
            assert (arrays["0.d3_readout"] != arrays["2.d3_readout"]).mean() > 0.2
        path.unlink()
        assert hardware.status(tmp_path).counts == {"unsent": 1}
        assert simulate(experiment, CHIP, tmp_path, noiseless=True).series == first.series


def test_ideal_takes_no_job_and_is_left_out_where_it_cannot_be_computed(tmp_path, monkeypatch):
    experiment = SMALL.replace(methods="ideal,noisy", shots=20)
    assert hardware.plan(experiment, CHIP).shots == 2 * 20
    monkeypatch.setattr(collecting, "exact_curves", lambda experiment: {})
    result = simulate(experiment, CHIP, tmp_path, noiseless=True)
    assert list(result.series) == ["noisy"]
    assert any("ideal is left out" in note for note in result.notes)


@pytest.mark.parametrize("name", ["boston", "fake_boston", " Fake_Boston", None])
def test_only_the_prefix_ibm_names_a_device(name):
    assert backend_name(name, Experiment(noise="device:ibm_boston")) == "fake_boston"
    assert backend_name("IBM_Boston", Experiment()) == "ibm_boston"


def test_jobs_hold_every_shot_and_fit_the_limits():
    experiment = SMALL.replace(methods="noisy", shots=7_000_001, steps=2)
    chip = Backend.of(f"fake_{CHIP}", load_snapshot(CHIP))
    for rep_delay in (1e-5, 4e-3):  # bound by executions, and by time
        made = hardware.Plan(
            experiment, replace(chip, rep_delay=rep_delay, max_shots=100_000), Options()
        )
        shots = Counter()
        for job in made.jobs:
            assert job.shots <= 100_000
            assert job.shots * len(job.pubs) <= 10_000_000
            assert job.shots * len(job.pubs) * made.backend.rep_delay < job.seconds < 3 * 3600
            for pub in job.pubs:
                shots[pub.step] += job.shots
        assert all(0 <= shots[step] - experiment.shots < 100 for step in range(3))


def test_a_circuit_over_the_instruction_limit_is_refused(monkeypatch):
    monkeypatch.setattr(jobs, "LIMITS", jobs.LIMITS._replace(instructions=100))
    with pytest.raises(InputError, match="over a job's limit of 100 instructions"):
        hardware.plan(SMALL.replace(methods="noisy"), CHIP)


def test_a_gate_that_the_target_lacks_is_refused():
    circuit = QuantumCircuit(6)
    circuit.cx(0, 5)
    with pytest.raises(InputError, match=r"no cx on the qubits \[0, 5\]"):
        primitives.require_native(circuit, load_snapshot(CHIP).target)


def test_the_plan_warns_where_the_signal_ends():
    made = hardware.plan(SMALL.replace(methods="leakage", steps=12, shots=100), "fez")
    forecast = made.forecasts["leakage"]
    assert (np.diff(forecast.acceptance) < 0).all()
    assert 1 < forecast.lost_from <= 12
    assert f"leakage: expect no signal from step {forecast.lost_from} on" in made.notes[0]


@pytest.mark.parametrize(
    ("settings", "backend", "options", "message"),
    [
        ({}, None, {}, "name a backend"),
        ({}, "bostn", {}, "did you mean 'boston'"),
        ({"lattice": "9x9"}, CHIP, {}, "needs 486 qubits, and fake_guadalupe has 16"),
        ({}, "../x", {}, "no backend name"),
        ({"methods": "ideal"}, CHIP, {}, "ideal is computed"),
        ({"methods": "dps"}, CHIP, {"twirling": "measure"}, "cannot twirl measurements"),
        ({"methods": "noisy"}, CHIP, {"resilience": 1}, "only the Sampler"),
        ({}, CHIP, {"resilience": 2}, r"use the method psv\+zne"),
        ({}, CHIP, {"decoupling": "xy8"}, "did you mean 'xy4'"),
        ({"methods": "noisy", "steps": 10_000}, CHIP, {}, "two-qubit gates together"),
        slow({"methods": "dps", "steps": 30}, "miami", {}, "Without reset, each check needs fresh"),
    ],
)
def test_bad_requests_are_refused_and_leave_nothing(settings, backend, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(SMALL.replace(**settings), backend, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_what_runtime_rejects_is_refused_in_the_plan(monkeypatch):
    monkeypatch.setattr(hardware.Plan, "_require_sensible", lambda plan: None)
    with pytest.raises(InputError, match="Runtime's Sampler rejects"):
        hardware.plan(SMALL.replace(methods="dps"), CHIP, options=Options(twirling="measure"))


def test_projectors_leave_the_observables_as_they_are(monkeypatch):
    monkeypatch.setattr(observables, "_CHEAP_TO_GROUP", 1)
    setting = plan_tasks(SMALL.replace(methods="psv"))[1].setting
    qubits = np.random.default_rng(1).permutation(11)[: setting.circuit.num_qubits].tolist()
    mapped = observables.observables(setting, qubits, 11, mitigated=False)
    assert any("1" in label for label in mapped[2])
    for terms, moment in zip(mapped, moment_observables(setting), strict=True):
        ours = SparsePauliOp.from_sparse_observable(SparseObservable.from_list([*terms.items()]))
        assert_close((ours - moment.apply_layout(qubits, 11)).simplify().coeffs, 0)


def test_batches_give_honest_error_bars_for_correlated_shots():
    rng, errors, means = np.random.default_rng(0), [], []
    for _ in range(300):
        values = rng.normal(size=(8, 1)) + rng.normal(size=(8, 50))  # each batch shares an offset
        tally = pooled(np.array([gram(np.ones(50), batch) for batch in values]))
        mean, variance = Moments.sampled(tally[None]).ratio()
        means.append(mean)
        errors.append(variance)
    assert np.mean(errors) == pytest.approx(np.var(means), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["smoke", "psv", "dps"])
def test_the_ready_files_keep_a_signal_to_their_last_step(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["hardware", "plan", str(FILES / f"{name}.toml"), "--json"])
    made = json.loads(capsys.readouterr().out)
    assert made["simulated"]
    assert made["methods"]["psv" if name == "smoke" else name]["lost_from"] is None


@pytest.mark.slow
def test_each_command_works_in_a_process_of_its_own(tmp_path):
    def command(*arguments):
        line = [sys.executable, "-m", "qiskit_d3", "hardware", *arguments]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    (tmp_path / "a.toml").write_text('noise = "device:fez"\nlattice = "1x1"\nsteps = 1\nshots = 40')
    assert "local simulation of fake_miami" in command("plan", "a.toml", "--device", "miami")
    assert "none is spent here" in command("submit", "a.toml", "--out", "run")
    assert "3 saved" in command("status", "run")
    printed = json.loads(command("collect", "run", "--json"))
    assert printed == json.loads(Result.load(tmp_path / "run").to_json())
    assert printed["experiment"]["backend"] == "fake_fez"
    assert (tmp_path / "run" / "result.png").stat().st_size > 10_000
