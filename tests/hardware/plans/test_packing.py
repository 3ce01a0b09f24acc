from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hardware_helpers import CHIP, SMALL, submit
from helpers import slow
from qiskit import QuantumCircuit

from qiskit_d3 import InputError, hardware
from qiskit_d3.hardware import Options
from qiskit_d3.hardware.backends.base import CircuitCost
from qiskit_d3.hardware.backends.ibm import limits
from qiskit_d3.hardware.backends.ibm.devices import open_snapshot
from qiskit_d3.hardware.plans.packing import pack
from qiskit_d3.hardware.report import plan_record
from qiskit_d3.records.jobs import JobKind, Pub, shots_by_pub
from qiskit_d3.records.ledger import Ledger
from qiskit_d3.targets.obeying import require_obeys
from qiskit_d3.targets.snapshots import load_snapshot
from qiskit_d3.targets.suppression import Suppression


@pytest.mark.parametrize(
    "rep_delay", [slow(1e-5), 4e-3], ids=["bound by executions", "bound by time"]
)
def test_jobs_hold_every_shot_and_fit_the_limits(rep_delay):
    experiment = SMALL.replace(shots=7_000_001, steps=2)
    chip = replace(open_snapshot(CHIP), rep_delay=rep_delay, max_shots=100_000)
    shots = Counter()
    for job in hardware.Plan(experiment, chip, Options()).jobs:
        assert job.shots <= 100_000
        assert job.shots * len(job.pubs) <= 10_000_000
        assert job.shots * len(job.pubs) * rep_delay < job.seconds < 3 * 3600
        for pub in job.pubs:
            shots[pub.step] += job.shots
    assert all(0 <= shots[step] - experiment.shots < 100 for step in range(3))


@pytest.mark.parametrize("twirling", ["off", "frames"])
@pytest.mark.parametrize("seed", range(3))
def test_uneven_shots_waste_little(twirling, seed):
    chip = replace(open_snapshot(CHIP), max_shots=100_000)
    kind = JobKind("sampler", Suppression(twirling=twirling))
    pubs = [Pub(str(task), step) for task in range(8) for step in range(7)]
    weights = np.random.default_rng(seed).lognormal(size=len(pubs))
    wanted = dict(zip(pubs, (1.5e6 * weights / weights.sum()).astype(int).tolist(), strict=True))
    cost = CircuitCost(
        two_qubit_gates=1, two_qubit_depth=1, seconds=5e-5, instructions=1, letters=0
    )
    jobs = pack({pub.task: kind for pub in pubs}, wanted, dict.fromkeys(pubs, cost), chip)
    given = shots_by_pub(jobs)
    assert all(given[pub] >= wanted[pub] for pub in pubs)
    least = sum(wanted.values()) * (chip.rep_delay + cost.seconds)
    assert least < sum(job.seconds for job in jobs) < 1.08 * least


@pytest.mark.parametrize(("seed", "megabytes"), [(0, 0.1), (1, 2.0), (2, 9.0)])
def test_each_job_holds_whole_time_points_in_the_same_shares_and_in_turns(seed, megabytes):
    chip = replace(open_snapshot(CHIP), max_shots=20_000)
    chip = replace(chip, limits=chip.limits._replace(executions=200_000))
    kind = JobKind("sampler", Suppression(twirling="frames"))
    pubs = [Pub(str(task), step) for step in range(4) for task in range(8)]
    weights = np.random.default_rng(seed).lognormal(size=len(pubs))
    wanted = dict(zip(pubs, (1.5e6 * weights / weights.sum()).astype(int).tolist(), strict=True))
    costs = dict.fromkeys(pubs, CircuitCost(1, 1, 5e-5, 1, 0, megabytes))
    jobs = pack({pub.task: kind for pub in pubs}, wanted, costs, chip)
    assert len(jobs) > 4
    given = shots_by_pub(jobs)
    for job in jobs:
        repeats, steps = Counter(job.pubs), {pub.step for pub in job.pubs}
        assert len(steps) == 1 or len(repeats) * megabytes <= 50
        for step in steps:
            shares = [repeats[pub] / given[pub] for pub in pubs if pub.step == step]
            assert shares == pytest.approx([shares[0]] * 8)
        first_half = Counter(job.pubs[: len(job.pubs) // 2])
        assert all(abs(first_half[pub] - count / 2) <= 1 for pub, count in repeats.items())


@pytest.mark.slow
@pytest.mark.parametrize("twirling", ["off", "frames"])
def test_a_circuit_is_sent_once_and_the_plan_knows_its_bytes(
    twirling, cloud, tmp_path, monkeypatch
):
    monkeypatch.setattr("qiskit_d3.hardware.plans.packing._FULL_UPLOAD", 50)  # for one job
    experiment = SMALL.replace(
        methods="psv+zne", psv_primitive="sampler", total_shots=40_000, twirling=twirling
    )
    experiment, plans = experiment.replace(noise_factor=0.2), []  # so that ZNE has a signal
    submit(cloud, tmp_path, experiment, confirm=lambda plan: not plans.append(plan))
    (job,), (record,) = Ledger.load(tmp_path).jobs, plan_record(plans[0])["jobs"]
    assert len(cloud.program("job1").items) == len(set(job.pubs)) < len(job.pubs)
    assert record["megabytes"] == pytest.approx(cloud.megabytes("job1"), rel=0.3)
    assert sum(circuit["shots"] for circuit in record["circuits"]) == plans[0].shots
    assert {(c["step"], c["scale"]) for c in record["circuits"]} >= {(1, 1), (1, 2)}


@pytest.mark.slow
def test_a_time_point_that_no_job_can_hold_is_pointed_out(job_per_circuit):
    notes = hardware.plan(SMALL.replace(methods="psv", psv_primitive="sampler"), CHIP).notes
    assert "drift from job to job does not cancel" in " ".join(notes)


def test_a_circuit_over_the_upload_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.LIMITS._replace(megabytes=0))
    with pytest.raises(InputError, match="over a job's limit of 0 megabytes"):
        hardware.plan(SMALL, CHIP)


def test_a_circuit_over_the_instruction_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.LIMITS._replace(instructions=100))
    with pytest.raises(InputError, match="over a job's limit of 100 instructions"):
        hardware.plan(SMALL, CHIP)


def test_a_gate_that_the_target_lacks_is_refused():
    circuit = QuantumCircuit(6)
    circuit.cx(0, 5)
    with pytest.raises(InputError, match=r"no cx on the qubits \[0, 5\]"):
        require_obeys(circuit, load_snapshot(CHIP).target)
