"""Sending jobs, through the real client to a server that misbehaves."""

import traceback

import pytest
from fake_service import INSTANCE, PAID_INSTANCE, TOKEN, Cloud, Crash, Service, http_error
from hardware_helpers import SMALL, collect, states, submit
from helpers import assert_within_error_bars, slow
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_d3 import Result, hardware
from qiskit_d3.hardware.backends.ibm import sending
from qiskit_d3.records.ledger import Ledger

per_circuit = pytest.mark.usefixtures("job_per_circuit")


@pytest.mark.parametrize(("primitive", "jobs"), [("sampler", 2), slow("estimator", 3)])
def test_a_run_goes_from_a_tagged_batch_to_a_result(cloud, tmp_path, primitive, jobs):
    experiment = SMALL.replace(methods="ideal,noisy,dps,psv", psv_primitive=primitive)
    sent = submit(cloud, tmp_path, experiment)
    assert list(cloud.batches.values()) == [{"mode": "batch", "open": False}]
    assert all({"qiskit-d3", sent.run_id} < set(job["tags"]) for job in cloud.jobs.values())
    assert states(cloud, tmp_path) == ["queued"] * jobs
    with pytest.raises(hardware.ServiceError, match=f"to analyse yet; jobs: {jobs} queued"):
        collect(cloud, tmp_path)
    cloud.finish()
    assert states(cloud, tmp_path) == ["done"] * jobs
    result = collect(cloud, tmp_path)
    for method in experiment.methods:
        assert_within_error_bars(result.curve(method), result.exact["plaquette"])
    assert 0 < result.curve("psv").stderr[1] < 0.2
    assert result.continuous["plaquette"][1] != pytest.approx(result.exact["plaquette"][1])
    stored = Result.load(tmp_path)
    assert (stored.hardware["backend"], stored.hardware["simulated"]) == (cloud.name, False)
    assert [job["job_id"] for job in stored.hardware["jobs"]] == list(cloud.jobs)
    assert hardware.collect(tmp_path).to_json() == result.to_json()  # with no account


@per_circuit
@pytest.mark.parametrize("when", ["before", "after"])
def test_a_failed_send_is_repeated_only_if_it_never_arrived(cloud, tmp_path, when):
    getattr(cloud, when)["program_run"] = [http_error(504)]
    cloud.listings_that_lag = 1
    assert [job.job_id for job in submit(cloud, tmp_path).jobs] == list(cloud.jobs)
    assert len(cloud.jobs) == 2


def test_a_job_that_turns_up_after_it_was_sent_again_is_cancelled_at_once(cloud, tmp_path):
    cloud.after["program_run"], cloud.listings_that_lag = [http_error(504)], 2
    sent = submit(cloud, tmp_path)
    assert [job["state"]["status"] for job in cloud.jobs.values()] == ["Cancelled", "Queued"]
    assert [(job.job_id, job.state) for job in sent.duplicates] == [("job1", "cancelled")]


def test_the_users_service_keeps_its_own_retries(cloud, tmp_path):
    service = Service(cloud)
    hardware.submit(SMALL, service.backend(cloud.name), out=tmp_path)
    assert len(cloud.jobs) == 1
    cloud.before["job_get"] = [http_error(502)]
    assert service.job("job1").job_id() == "job1"


@per_circuit
def test_nothing_is_sent_while_an_earlier_send_cannot_be_checked(cloud, tmp_path):
    cloud.after["program_run"], cloud.before["jobs_get"] = [Crash()], [http_error(503)] * 9
    with pytest.raises(Crash):
        submit(cloud, tmp_path)
    with pytest.raises(hardware.ServiceError, match="look for the tag"):
        submit(cloud, tmp_path)
    assert len(cloud.jobs) == 1


@pytest.mark.parametrize(("status", "tries"), [(503, 4), (429, 4), (400, 1)])
def test_only_transient_errors_are_retried_and_not_for_ever(cloud, tmp_path, status, tries):
    cloud.before["program_run"] = [http_error(status)] * 9
    with pytest.raises(hardware.ServiceError, match="could not send job 1"):
        submit(cloud, tmp_path)
    assert cloud.requests.count("program_run") == tries


@per_circuit
@pytest.mark.parametrize(
    ("instance", "shots", "batch_seconds"),
    [(INSTANCE, 200, 600), (INSTANCE, 400_000, None), (PAID_INSTANCE, 400_000, 8 * 3600)],
)
def test_jobs_share_a_batch_only_if_it_will_outlast_them(instance, shots, batch_seconds, tmp_path):
    cloud = Cloud(instances=[instance])
    cloud.configuration["max_shots"] = shots
    submit(cloud, tmp_path, SMALL.replace(shots=shots), instance)
    assert cloud.batch_seconds == batch_seconds
    sessions = {job["session_id"] for job in cloud.jobs.values()}
    assert sessions == {"batch0" if batch_seconds else None}


@per_circuit
def test_all_jobs_are_prepared_before_the_batch_opens(cloud, tmp_path, monkeypatch):
    prepare = sending.prepare

    def logged(*arguments):
        cloud.requests.append("prepare")
        return prepare(*arguments)

    monkeypatch.setattr(sending, "prepare", logged)
    submit(cloud, tmp_path)
    assert cloud.requests[:4] == ["prepare", "prepare", "create_session", "program_run"]


@per_circuit
def test_no_token_reaches_a_file_or_a_message(cloud, tmp_path):
    key = "k" * 44
    leak = f"bad {TOKEN}, apikey={key}, proxy https://me:hunter2@proxy.invalid"
    cloud.before["program_run"] = [None, http_error(400, leak)]
    with pytest.raises(hardware.ServiceError, match="bad") as caught:
        submit(cloud, tmp_path)
    cloud.end("job1", "Failed", leak)
    submit(cloud, tmp_path)
    cloud.finish()
    collect(cloud, tmp_path)
    texts = [(tmp_path / name).read_text() for name in ("hardware.json", "result.json")]
    for text in [*texts, "".join(traceback.format_exception(caught.value))]:
        assert "bad [hidden]" in text
        assert not any(secret in text for secret in (TOKEN, key, "hunter2"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "expected"),
    [("boston", {"measure_2", "reset"}), ("fez", {"reset"}), ("miami", set())],
)
def test_each_device_is_sent_checks_and_delays_that_it_can_run(device, expected, tmp_path):
    cloud = Cloud(device)
    submit(cloud, tmp_path, SMALL.replace(lattice="2x1", methods="dps"))
    circuit = cloud.program("job1").items[1].circuit
    assert {"measure_2", "reset", "if_else"} & set(circuit.count_ops()) == expected
    assert not is_isa_circuit(circuit, cloud.target)
    touched = {circuit.find_bit(q).index for e in circuit.data if e.name == "x" for q in e.qubits}
    assert touched <= set(Ledger.load(tmp_path).jobs[0].attempts[0].layout)
    delays = [entry.operation.duration for entry in circuit.data if entry.name == "delay"]
    assert min(delays) >= cloud.target.min_length
