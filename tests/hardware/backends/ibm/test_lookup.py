"""Following jobs that do not simply finish."""

import threading

import pytest
import qiskit_ibm_runtime
from fake_service import INSTANCE, PAID_INSTANCE, Cloud, Service, Silence, http_error
from hardware_helpers import collect, states, submit

from qiskit_d3 import InputError, hardware
from qiskit_d3.hardware.backends.ibm import account
from qiskit_d3.records.folder import claim

pytestmark = pytest.mark.usefixtures("job_per_circuit")


@pytest.fixture
def half_done(cloud, tmp_path, monkeypatch):
    """A run whose job 2 has finished. Waiting for job 1 fails the test."""
    submit(cloud, tmp_path)
    cloud.finish("job2")

    def sleep(seconds):
        assert seconds in account.PAUSES

    monkeypatch.setattr(account.time, "sleep", sleep)
    return tmp_path


def test_usage_that_was_pending_is_read_again(cloud, tmp_path):
    submit(cloud, tmp_path, max_qpu_seconds=20)
    cloud.finish("job2")
    cloud.end("job1", "Failed", seconds=None)
    cloud.end("job2", "Completed", seconds=None)
    collect(cloud, tmp_path)
    with pytest.raises(InputError, match="have used or may use 20 s"):
        submit(cloud, tmp_path, max_qpu_seconds=20, retry_failed=True)
    assert not hardware.status(tmp_path).problems  # the bill alone needs no account
    cloud.end("job1", "Failed", seconds=1)
    cloud.end("job2", "Completed", seconds=3)
    submit(cloud, tmp_path, max_qpu_seconds=20, retry_failed=True)
    assert cloud.jobs["job3"]["cost"] == 16


def delete(cloud):
    del cloud.jobs["job1"]


def fail_and_refuse_the_result(cloud):
    cloud.end("job1", "Failed")
    cloud.before["job_results"] = [http_error(500)]


def end_with_no_result(cloud):
    cloud.end("job1", "Completed")


def end_with_nonsense(cloud):
    cloud.end("job1", "Completed")
    cloud.jobs["job1"]["result"] = "{}"


def run_too_long(cloud):
    cloud.end("job1", "Cancelled - Ran too long", "over the cap")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "reason"),
    [
        (delete, "no longer has it"),
        (fail_and_refuse_the_result, "IBM gives no reason"),
        (end_with_no_result, "no result that can be read"),
        (end_with_nonsense, "no result that can be read"),
        (run_too_long, "over the cap"),
    ],
)
def test_a_job_that_gives_nothing_fails_and_can_be_sent_again(cloud, half_done, mishap, reason):
    mishap(cloud)
    assert reason in " ".join(collect(cloud, half_done, wait=True).notes)
    assert states(cloud, half_done) == ["failed", "saved"]
    assert submit(cloud, half_done, retry_failed=True).jobs[0].job_id == "job3"


def test_a_result_that_comes_late_is_not_paid_for_twice(cloud, half_done):
    end_with_no_result(cloud)
    collect(cloud, half_done)
    cloud.finish("job1")
    assert submit(cloud, half_done, retry_failed=True).counts == {"saved": 2}
    assert len(cloud.jobs) == 2


def test_an_unknown_state_ends_the_wait_and_is_not_sent_again(cloud, half_done):
    cloud.end("job1", "Hibernating")
    assert "IBM calls its state 'Hibernating'" in " ".join(
        collect(cloud, half_done, wait=True).notes
    )
    assert submit(cloud, half_done, retry_failed=True).counts == {"unknown": 1, "saved": 1}


def test_one_job_that_cannot_be_asked_does_not_hold_up_the_others(cloud, half_done):
    cloud.before["job_get"] = [http_error(500)] * 4
    result = collect(cloud, half_done, wait=True)
    assert "could not ask after job job1 in 4 tries" in result.notes[0]
    assert result.curve("noisy").mean[1] is not None


def test_a_silent_server_ends_the_wait_and_never_holds_the_lock(cloud, half_done, monkeypatch):
    def use_the_folder():
        with claim(half_done):
            locked.append(False)

    collect(cloud, half_done)
    monkeypatch.setattr(account, "SILENT_SECONDS", 0.5)
    locked, cloud.at_event, cloud.before["jobs_get"] = [], use_the_folder, [Silence()]
    assert "timed out" in collect(cloud, half_done, wait=True).notes[0]
    assert locked == [False]


def test_signing_in_to_a_silent_server_ends(half_done, monkeypatch):
    over = threading.Event()
    monkeypatch.setattr(account, "SILENT_SECONDS", 0.05)
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda name: over.wait(30))
    assert "no answer" in hardware.status(half_done).problems[0]
    over.set()


def test_jobs_are_looked_up_under_the_instance_that_paid(tmp_path):
    cloud = Cloud(instances=[INSTANCE, PAID_INSTANCE])
    submit(cloud, tmp_path, instance=PAID_INSTANCE)
    cloud.finish("job1")
    cloud.end("job2", "Failed")
    assert states(cloud, tmp_path) == ["done", "failed"]  # signed in to the other instance
    submit(cloud, tmp_path, retry_failed=True)
    assert {job["instance"] for job in cloud.jobs.values()} == {PAID_INSTANCE}


def test_of_two_copies_the_one_that_has_run_is_kept(cloud, tmp_path):
    submit(cloud, tmp_path, max_qpu_seconds=10)
    cloud.finish(cloud.add(cloud.jobs["job1"]), "job2")
    assert hardware.status(tmp_path, service=Service(cloud)).duplicates[0].state == "queued"
    result = collect(cloud, tmp_path)
    assert [job["job_id"] for job in result.hardware["jobs"]] == ["job3", "job2"]
    assert "Job 1 reached IBM twice; the copy job1 is cancelled." in result.notes
    assert cloud.jobs["job1"]["state"]["status"] == "Cancelled"


def test_a_submit_during_a_collect_is_not_overwritten(cloud, half_done):
    cloud.end("job1", "Failed")
    with pytest.MonkeyPatch.context() as patch:

        def claim_after_a_submit(folder):
            patch.undo()
            submit(cloud, half_done, retry_failed=True)
            return claim(folder)

        patch.setattr("qiskit_d3.records.folder.claim", claim_after_a_submit)
        collect(cloud, half_done)
    assert hardware.status(half_done).jobs[0].job_id == "job3"
