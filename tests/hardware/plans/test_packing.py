from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hardware_helpers import CHIP, SMALL
from helpers import slow
from qiskit import QuantumCircuit

from qiskit_d3 import InputError, hardware
from qiskit_d3.hardware import Options
from qiskit_d3.hardware.backends.base import Cost, require_native
from qiskit_d3.hardware.backends.ibm import limits
from qiskit_d3.hardware.backends.ibm.devices import open_snapshot
from qiskit_d3.hardware.plans.packing import pack
from qiskit_d3.hardware.record.jobs import Pub, Route, shots_by_pub
from qiskit_d3.targets.chip import load_snapshot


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


@pytest.mark.parametrize("twirling", ["off", "gates"])
@pytest.mark.parametrize("seed", range(3))
def test_uneven_shots_waste_little(twirling, seed):
    chip = replace(open_snapshot(CHIP), max_shots=100_000)
    route = Route("sampler", Options(twirling=twirling).suppression(False, False))
    pubs = [Pub(str(task), step) for task in range(8) for step in range(7)]
    weights = np.random.default_rng(seed).lognormal(size=len(pubs))
    wanted = dict(zip(pubs, (1.5e6 * weights / weights.sum()).astype(int).tolist(), strict=True))
    cost = Cost(two_qubit_gates=1, two_qubit_depth=1, seconds=5e-5, instructions=1, letters=0)
    jobs = pack({pub.task: route for pub in pubs}, wanted, dict.fromkeys(pubs, cost), chip)
    given = shots_by_pub(jobs)
    assert all(given[pub] >= wanted[pub] for pub in pubs)
    assert all(job.shots % job.twirls_apart == 0 for job in jobs)
    least = sum(wanted.values()) * (chip.rep_delay + cost.seconds)
    assert least < sum(job.seconds for job in jobs) < 1.08 * least


def test_a_circuit_over_the_instruction_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.LIMITS._replace(instructions=100))
    with pytest.raises(InputError, match="over a job's limit of 100 instructions"):
        hardware.plan(SMALL, CHIP)


def test_a_gate_that_the_target_lacks_is_refused():
    circuit = QuantumCircuit(6)
    circuit.cx(0, 5)
    with pytest.raises(InputError, match=r"no cx on the qubits \[0, 5\]"):
        require_native(circuit, load_snapshot(CHIP).target)
