"""What Runtime makes of our circuits must be what the device can run."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from fake_service import Service
from hardware_helpers import CHIP, SMALL, assert_ideal, collect, submit
from helpers import assert_close, slow
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_d3 import InputError, hardware
from qiskit_d3.circuits.operations import moved, operations_of
from qiskit_d3.experiment import resolve
from qiskit_d3.hardware import Options
from qiskit_d3.hardware.backends.ibm import observables
from qiskit_d3.hardware.backends.ibm.limits import busiest_qubit
from qiskit_d3.hardware.backends.ibm.primitives import prepare
from qiskit_d3.methods.psv.pauli import moment_observables
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.records.ledger import Ledger

PSV = SMALL.replace(methods="psv")
SPARE_QUBIT = 15


@pytest.mark.parametrize("since_the_first_try", [False, True])
@pytest.mark.slow
def test_psv_goes_through_the_sampler_while_a_qubit_is_off(cloud, tmp_path, since_the_first_try):
    if since_the_first_try:
        submit(cloud, tmp_path, PSV)
        cloud.end("job1", "Failed")
    cloud.switch_off(SPARE_QUBIT)
    submit(cloud, tmp_path, PSV, retry_failed=True)
    cloud.finish()
    assert_ideal(result := collect(cloud, tmp_path))
    assert "PSV goes through the Sampler" in result.notes[0]
    assert SPARE_QUBIT not in Ledger.load(tmp_path).jobs[0].attempts[-1].layout
    with pytest.raises(InputError, match="resilience needs the Estimator"):
        submit(cloud, tmp_path / "mitigated", PSV, options=Options(resilience=1))


@pytest.mark.slow
def test_what_runtime_has_prepared_is_checked_against_the_target(cloud):
    cloud.switch_off(SPARE_QUBIT)
    device = hardware.plan(SMALL, cloud.name, service=Service(cloud)).backend
    with pytest.raises(InputError, match=rf"Estimator rejects .* on the qubits \[{SPARE_QUBIT}\]"):
        hardware.Plan(PSV, replace(device, has_estimator=True), Options())


def test_what_runtime_rejects_is_refused_in_the_plan(monkeypatch):
    monkeypatch.setattr("qiskit_d3.hardware.plans.plan.require_sensible", lambda *args: None)
    with pytest.raises(InputError, match="Runtime's Sampler rejects"):
        hardware.plan(SMALL.replace(methods="dps", twirling="measure"), CHIP)


def test_decoupling_leaves_no_delay_below_the_minimum(cloud, tmp_path):
    shortest = 64
    cloud.configuration["timing_constraints"] = {"min_length": shortest}
    submit(cloud, tmp_path, SMALL.replace(decoupling="XY4"))
    circuit = cloud.program("job1").items[1].circuit
    delays = [entry.operation.duration for entry in circuit.data if entry.name == "delay"]
    assert min(delays) >= shortest


def test_twirling_leaves_idle_qubits_alone_and_its_time_is_counted(cloud, tmp_path):
    twirled = SMALL.replace(twirling="gates")
    plain, longer = (hardware.plan(each.replace(shots=10**6), CHIP) for each in (SMALL, twirled))
    assert longer.qpu_seconds / longer.shots > plain.qpu_seconds / plain.shots
    submit(cloud, tmp_path, twirled)
    item = cloud.program("job1").items[1]
    gates = item.circuit.count_ops()
    assert gates["sx"] <= 4 * gates["cx"] + 2 * gates["measure"]
    assert item.shape == (Ledger.load(tmp_path).jobs[0].twirls_apart,)


def test_projectors_leave_the_observables_as_they_are(monkeypatch):
    monkeypatch.setattr(observables, "_CHEAP_TO_GROUP", 1)
    setting = plan_tasks(resolve(PSV))[1].setting
    qubits = np.random.default_rng(1).permutation(11)[: setting.circuit.num_qubits].tolist()
    mapped = observables.observables(setting, qubits, 11, mitigated=False)
    assert any("1" in label for label in mapped[2])
    for terms, moment in zip(mapped, moment_observables(setting), strict=True):
        ours = SparsePauliOp.from_sparse_observable(SparseObservable.from_list([*terms.items()]))
        assert_close((ours - moment.apply_layout(qubits, 11)).simplify().coeffs, 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": "dps", "twirling": "gates"},
        {"methods": "noisy", "twirling": "all", "twirl_waits": True},
        slow({"methods": "dps", "twirling": "gates", "ancillas": "fresh"}),
        slow({"methods": "dps", "twirling": "gates", "lattice": "2x1", "decoupling": "off"}),
        slow({"methods": "dps", "decoupling": "XY4"}),
        slow({"methods": "psv+zne", "psv_primitive": "sampler", "twirling": "measure"}),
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
        slow({"methods": "dps", "twirling": "gates"}),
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


def test_twirled_checks_wait_as_in_what_runtime_builds():
    settings = {"methods": "dps", "twirling": "gates", "decoupling": "off"}
    plan = hardware.plan(SMALL.replace(steps=2, time_points=[2], **settings), "boston")
    job, compiler = plan.jobs[0], plan.compiler
    (item,) = prepare(job, plan.circuits(job), plan.backend).program.items
    wires = {qubit: wire for wire, qubit in enumerate(compiler.physical)}
    sent = moved(
        item.circuit.assign_parameters([0] * item.circuit.num_parameters), wires, len(wires)
    )
    ours, _ = plan.program.assemble(plan.program.tasks[0], 2, measured=True)

    def waits_before_measurements(timed):
        waited, found = Counter(), defaultdict(list)
        for action, (wire, *_), clbits, _ in operations_of(timed):
            waited[wire] += action.duration if action.name == "delay" else 0
            if clbits:
                found[wire].append(waited[wire])
        return found

    expected = waits_before_measurements(compiler.schedule(sent))
    assert waits_before_measurements(compiler.schedule(ours, job.suppression)) == expected
    assert len(expected) > compiler.model.num_qubits


def test_twirled_data_does_not_wait_for_a_checks_measurement():
    experiment = SMALL.replace(methods="dps", noise="device:boston", twirling="gates")
    program = Program(resolve(experiment), compiler := compiler_for(resolve(experiment)))
    checks, twirled = program.checks(0), resolve(experiment).noise.suppression(checked=True)
    gates = checks.copy()
    gates.data = [e for e in checks.data if not e.clbits and e.name != "reset"]
    assert len(gates) < len(checks)

    def waited(circuit):
        timed = compiler.schedule(circuit, twirled, first=False)
        on_data = (e for e in timed.data if timed.find_bit(e.qubits[0]).index == 0)
        return sum(e.operation.duration for e in on_data if e.name == "delay") * compiler.target.dt

    # The ancilla is dressed for its measurement, which takes two pulses.
    assert waited(checks) == pytest.approx(waited(gates), abs=1e-7)
