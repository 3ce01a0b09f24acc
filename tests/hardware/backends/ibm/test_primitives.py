"""What Runtime makes of our circuits must be what the device can run."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from fake_service import Service
from hardware_helpers import SMALL, assert_ideal, collect, submit
from helpers import assert_close, slow
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_d3 import InputError, hardware
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.experiment import resolve
from qiskit_d3.hardware import Options
from qiskit_d3.hardware.backends.ibm import primitives
from qiskit_d3.hardware.backends.ibm.limits import busiest_qubit
from qiskit_d3.hardware.backends.ibm.primitives import prepare
from qiskit_d3.methods.psv.estimator import moment_observables
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.records.ledger import Ledger

PSV = SMALL.replace(methods="psv")
SPARE_QUBIT = 15


@pytest.mark.slow
def test_psv_goes_through_the_sampler_while_a_qubit_is_off(cloud, tmp_path):
    submit(cloud, begun := tmp_path / "begun", PSV)
    cloud.end("job1", "Failed")
    cloud.switch_off(SPARE_QUBIT)
    with pytest.raises(InputError, match="these jobs need the Estimator"):
        submit(cloud, begun, PSV, retry_failed=True)
    submit(cloud, tmp_path, PSV)
    cloud.finish()
    assert_ideal(result := collect(cloud, tmp_path))
    assert "PSV goes through the Sampler" in result.notes[0]
    assert SPARE_QUBIT not in Ledger.load(tmp_path).jobs[0].attempts[-1].layout


@pytest.mark.slow
def test_what_runtime_has_prepared_is_checked_against_the_target(cloud):
    cloud.switch_off(SPARE_QUBIT)
    device = hardware.plan(SMALL, cloud.name, service=Service(cloud)).backend
    with pytest.raises(InputError, match=rf"Estimator rejects .* on the qubits \[{SPARE_QUBIT}\]"):
        hardware.Plan(PSV, replace(device, has_estimator=True), Options())


def test_decoupling_leaves_no_delay_below_the_minimum(cloud, tmp_path):
    shortest = 64
    cloud.configuration["timing_constraints"] = {"min_length": shortest}
    submit(cloud, tmp_path, SMALL.replace(decoupling="XY4"))
    circuit = cloud.program("job1").items[1].circuit
    delays = [entry.operation.duration for entry in circuit.data if entry.name == "delay"]
    assert min(delays) >= shortest


def test_projectors_leave_the_observables_as_they_are(monkeypatch):
    monkeypatch.setattr(primitives, "_CHEAP_TO_GROUP", 1)
    setting = plan_tasks(resolve(PSV))[1].setting
    qubits = np.random.default_rng(1).permutation(11)[: setting.circuit.num_qubits].tolist()
    mapped = primitives.observables(setting, qubits, 11)
    assert any("1" in label for label in mapped[2])
    for terms, moment in zip(mapped, moment_observables(setting), strict=True):
        ours = SparsePauliOp.from_sparse_observable(SparseObservable.from_list([*terms.items()]))
        assert_close((ours - moment.apply_layout(qubits, 11)).simplify().coeffs, 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": "dps", "twirling": "frames"},
        slow({"methods": "dps", "twirling": "frames", "ancillas": "fresh"}),
        slow({"methods": "dps", "decoupling": "XY4"}),
        slow({"methods": "psv+zne", "psv_primitive": "sampler", "twirling": "frames"}),
    ],
    ids=str,
)
def test_the_time_and_the_instructions_are_those_of_what_runtime_builds(settings):
    plan = hardware.plan(SMALL.replace(steps=2, time_points=[2], **settings), "boston")
    job = plan.jobs[0]
    items = prepare(job, circuits := plan.circuits(job), plan.backend).program.items
    for sent, item in zip(circuits, items, strict=True):
        cost = plan.costs[job.pubs[sent.places[0]]]
        assert cost.seconds == pytest.approx(
            item.circuit.estimate_duration(plan.backend.target), rel=0.03
        )
        # Each piece counts its own busiest qubit, so the model may be above.
        assert 1 <= cost.instructions / busiest_qubit(item.circuit) < 1.25


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": "dps"},
        slow({"methods": "dps", "ancillas": "fresh", "decoupling": "XY4"}),
        slow({"methods": "dps", "twirling": "frames"}),
        slow({"methods": "psv", "decoupling": "XX", "psv_primitive": "sampler"}),
        slow({"methods": "psv", "decoupling": "XX", "psv_primitive": "estimator"}),
    ],
    ids=str,
)
def test_decoupling_leaves_an_ancilla_in_zero_alone(settings):
    plan = hardware.plan(SMALL.replace(steps=2, time_points=[2], **settings), "boston")
    job, data = plan.jobs[0], plan.layout[: plan.setup.model.num_qubits]
    items = prepare(job, plan.circuits(job), plan.backend).program.items
    circuit = max((item.circuit for item in items), key=lambda c: len(c.data))
    letters = {"x": "x", "delay": ".", "reset": "0", "rz": "", "sx": "", "barrier": ""}
    history = defaultdict(lambda: "0")
    for action, wires, *_ in operations_of(circuit):
        for wire in wires:
            history[wire] += letters.get(action.name, "|")
    ancillas = [history[wire] for wire in history.keys() - data if "|" in history[wire]]
    assert ancillas
    assert not any(re.search(r"0\.*x\.", ancilla) for ancilla in ancillas)
    assert all(".x.x." in history[wire] for wire in data)
