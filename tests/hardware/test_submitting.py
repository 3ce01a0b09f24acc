"""A run's folder: crashes, repeated submits, the cap, and folders of the first release."""

import gzip
import json
import lzma
import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from fake_service import TOKEN, Cloud, Crash, Service, http_error
from hardware_helpers import SMALL, assert_ideal, collect, states, submit
from helpers import assert_within_error_bars, slow

from qiskit_d3 import InputError, Result, analyse, hardware, run
from qiskit_d3.hardware.backends.ibm import account
from qiskit_d3.records.ledger import Ledger
from qiskit_d3.records.record import stored_experiment
from qiskit_d3.storage import migrations, saving

RELEASED = Path(__file__).parents[1] / "stored"

per_circuit = pytest.mark.usefixtures("job_per_circuit")


def crashes(action, point, cloud):
    """Whether `action` dies at event `point`: the start or end of a request or a file's write."""
    events, replace = count(), saving.Path.replace

    def event():
        if next(events) == point:
            raise Crash

    def replace_between_events(*paths):
        event()
        replace(*paths)
        event()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cloud, "at_event", event)
        patch.setattr(saving.Path, "replace", replace_between_events)
        try:
            action()
        except Crash:
            return True
    return False


@pytest.mark.slow
@per_circuit
def test_a_crash_anywhere_in_submit_loses_and_repeats_no_job(tmp_path):
    for point in count():
        cloud, out = Cloud(), tmp_path / str(point)

        def action(cloud=cloud, out=out):
            return submit(cloud, out, SMALL.replace(seed=None), max_qpu_seconds=9)

        if not crashes(action, point, cloud):
            break
        assert [job.job_id for job in action().jobs] == list(cloud.jobs) == ["job1", "job2"]
        assert sum(job["cost"] for job in cloud.jobs.values()) <= 9
    assert point >= 16


@pytest.mark.slow
@per_circuit
def test_a_crash_anywhere_in_collect_loses_and_repeats_no_shot(cloud, tmp_path):
    def contents(out):
        texts = [
            (out / name).read_text() for name in ("hardware.json", "result.json", "result.csv")
        ]
        arrays = [dict(np.load(path)) for path in sorted(out.glob("outcomes/*.npz"))]
        return texts, [{name: array.tobytes() for name, array in job.items()} for job in arrays]

    submit(cloud, tmp_path / "sent")
    cloud.finish()
    collect(cloud, calm := shutil.copytree(tmp_path / "sent", tmp_path / "calm"))
    for point in count():
        out = shutil.copytree(tmp_path / "sent", tmp_path / str(point))
        if not crashes(lambda out=out: collect(cloud, out), point, cloud):
            break
        collect(cloud, out)
        assert contents(out) == contents(calm)
    assert point >= 20
    assert len(cloud.jobs) == 2


@pytest.mark.slow
@per_circuit
def test_failed_jobs_are_named_and_sent_again_after_a_new_calibration(cloud, tmp_path):
    experiment = SMALL.replace(steps=2)
    submit(cloud, tmp_path, experiment)
    cloud.finish("job2")
    cloud.end("job1", "Failed", "[red]fridge\x1b warm")
    cloud.end("job3", "Cancelled", "out of time")
    cloud.before["job_results"] = [http_error(502)]
    partial = collect(cloud, tmp_path)
    assert [value is None for value in partial.curve("noisy").mean] == [True, False, True]
    assert not partial.hardware["complete"]
    notes = " ".join(hardware.collect(tmp_path, offline=True).notes)
    assert "[red]fridge warm" in notes
    assert "Job 3 (job3) was cancelled: out of time" in notes
    submit(cloud, tmp_path, experiment)
    assert len(cloud.jobs) == 3
    cloud.spoil(old := partial.hardware["jobs"][0]["layout"])
    submit(cloud, tmp_path, experiment, retry_failed=True)
    assert states(cloud, tmp_path) == ["queued", "saved", "queued"]
    cloud.finish()
    result = collect(cloud, tmp_path)
    assert result.hardware["jobs"][2]["layout"] != old
    assert result.curve("noisy").mean[1] == partial.curve("noisy").mean[1]
    assert_within_error_bars(result.curve("noisy"), result.exact["plaquette"])


@pytest.mark.slow
@per_circuit
def test_an_extrapolation_keeps_its_circuits_through_a_new_calibration(cloud, tmp_path):
    experiment = SMALL.replace(methods="psv+zne", psv_primitive="sampler")
    submit(cloud, tmp_path, experiment, insist=True)
    cloud.end(failed := list(cloud.jobs)[-1], "Failed")
    cloud.spoil(layout := Ledger.load(tmp_path).jobs[0].attempts[0].layout)
    assert hardware.plan(experiment, cloud.name, service=Service(cloud)).layout != layout
    again = submit(cloud, tmp_path, experiment, retry_failed=True).jobs[-1].job_id
    first, second = (cloud.program(job).items[0].circuit for job in (failed, again))
    assert again != failed
    assert [(e.name, e.qubits) for e in first.data] == [(e.name, e.qubits) for e in second.data]
    assert Ledger.load(tmp_path).jobs[-1].attempts[-1].layout == layout


@pytest.mark.slow
@per_circuit
def test_psv_is_null_while_one_of_its_settings_is_missing(cloud, tmp_path):
    submit(cloud, tmp_path, SMALL.replace(methods="psv", psv_primitive="sampler"))
    cloud.finish(*list(cloud.jobs)[:-1])
    start, later = collect(cloud, tmp_path).curve("psv").mean
    assert (start, later) == (pytest.approx(0.5, abs=0.3), None)


@per_circuit
def test_collect_waits_and_replaces_damaged_outcomes(cloud, tmp_path, monkeypatch):
    submit(cloud, tmp_path)
    monkeypatch.setattr(account.time, "sleep", lambda seconds: cloud.finish())
    first = collect(cloud, tmp_path, wait=True)
    path = tmp_path / "outcomes" / "job-002.npz"
    path.write_bytes(damaged := path.read_bytes()[:-40])
    assert hardware.collect(tmp_path, offline=True).series == first.series  # from its reply
    path.write_bytes(damaged)
    shutil.rmtree(tmp_path / "replies")
    for read in (hardware.collect, analyse):
        with pytest.raises(InputError, match=r"job-002\.npz is damaged or missing"):
            read(tmp_path)
    assert Result.load(tmp_path).series == first.series
    assert collect(cloud, tmp_path).series == first.series


@per_circuit
def test_the_cap_covers_the_whole_run(cloud, tmp_path):
    # Each job is put at 3 s, and so at 4 s with the margin.
    with pytest.raises(InputError, match=r"may need 8 s .* the cap is 7 s"):
        submit(cloud, tmp_path, max_qpu_seconds=7)
    assert not cloud.requests
    submit(cloud, tmp_path, max_qpu_seconds=10)
    assert [job["cost"] for job in cloud.jobs.values()] == [5, 5]
    cloud.end("job1", "Failed", seconds=4)
    with pytest.raises(InputError, match="earlier ones have used or may use 9 s"):
        submit(cloud, tmp_path, max_qpu_seconds=12, retry_failed=True)
    submit(cloud, tmp_path, max_qpu_seconds=13, retry_failed=True)
    assert cloud.jobs["job3"]["cost"] == 4


def test_the_ledgers_shots_rule_on_resume_and_collect(cloud, tmp_path, monkeypatch):
    experiment = SMALL.replace(total_shots=900)
    with monkeypatch.context() as patch:
        uneven = {("noisy*1/group/1", 0): 300, ("noisy*1/group/1", 1): 600}
        patch.setattr("qiskit_d3.hardware.plans.plan.share_shots", lambda experiment: uneven)
        submit(cloud, tmp_path, experiment)
    cloud.end("job1", "Failed")
    monkeypatch.setattr("qiskit_d3.hardware.plans.plan.share_shots", None)
    submit(cloud, tmp_path, experiment, retry_failed=True)
    cloud.finish()
    assert_ideal(result := collect(cloud, tmp_path))
    assert result.curve("noisy").shots == [300, 600]


@per_circuit
def test_a_folder_serves_one_run(cloud, tmp_path):
    submit(cloud, tmp_path)
    with pytest.raises(InputError, match="shots is 200 there and 300 here"):
        submit(cloud, tmp_path, SMALL.replace(shots=300))
    with pytest.raises(InputError, match="backend is"):
        hardware.submit(SMALL, "guadalupe", out=tmp_path)
    run(SMALL.replace(engine="qudit"), out=tmp_path / "other", workers=1)
    with pytest.raises(InputError, match="holds another run"):
        submit(cloud, tmp_path / "other")
    shutil.copy(tmp_path / "other" / "result.json", tmp_path)
    cloud.finish()
    with pytest.raises(InputError, match="from another run and would be overwritten"):
        collect(cloud, tmp_path)
    assert states(cloud, tmp_path) == ["saved"] * 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade qiskit-d3"),
        ({"jobs": [{}]}, "is damaged"),
        ({"format": None}, "names no format"),
        ({"scoring": {"noisy*1/group/1": 1.0}}, "mean something else"),
    ],
)
def test_a_ledger_that_cannot_be_trusted_is_refused(cloud, tmp_path, change, message):
    submit(cloud, tmp_path)
    path = tmp_path / "hardware.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        submit(cloud, tmp_path)


def released(name, tmp_path):
    """A folder that an earlier version wrote, and a cloud with the jobs that it queued."""
    cloud, out = Cloud(), shutil.copytree(RELEASED / name, tmp_path / name)
    ledger = Ledger.load(out)
    for job in json.loads(lzma.decompress((out / "queued.json.xz").read_bytes())).values():
        cloud.add(job | {"instance": ledger.instance})
    stored = stored_experiment(ledger.experiment)
    return cloud, out, stored.replace(decoupling=ledger.options["decoupling"])


@pytest.mark.parametrize(
    "name",
    [
        "0.1.0-twirled",
        slow("0.1.0-extrapolated"),
        slow("0.2.0-sent"),
        slow("3cd0f53-sent"),
        slow("20aaf50-sent-frames"),
        slow("20aaf50-sent-runtime-twirl"),
    ],
)
def test_jobs_that_an_earlier_release_queued_are_collected(name, tmp_path):
    cloud, out, experiment = released(name, tmp_path)
    assert set(states(cloud, out)) == {"queued"}
    cloud.finish()
    assert_ideal(result := collect(cloud, out))
    assert list(result.series) == list(experiment.methods)
    assert ("fold a fixed part" in " ".join(result.notes)) == ("psv+zne" in result.series)


def test_a_run_with_runtimes_twirl_sends_nothing_more(tmp_path):
    cloud, out, experiment = released("20aaf50-sent-runtime-twirl", tmp_path)
    cloud.end("job1", "Failed")
    with pytest.raises(InputError, match="can still be collected"):
        submit(cloud, out, experiment, retry_failed=True)
    assert len(cloud.jobs) == 2


@pytest.mark.slow
def test_a_failed_job_of_an_earlier_release_goes_again_with_its_own_circuits(tmp_path):
    cloud, out, experiment = released("20aaf50-sent-frames", tmp_path)
    ledger = Ledger.load(out)
    sent = ledger.jobs[-1]
    ledger.jobs.append(sent.model_copy(update={"number": 2, "attempts": [], "pubs": sent.pubs}))
    ledger.save(out)
    submit(
        cloud,
        out,
        experiment,
        options=hardware.Options(**migrations.options(ledger.options)),
        confirm=lambda plan: bool(plan.forecasts),
    )
    first, again = (cloud.program(job).items[-1].circuit for job in cloud.jobs)
    assert [(e.name, e.qubits) for e in first.data] == [(e.name, e.qubits) for e in again.data]


@pytest.mark.slow
def test_a_run_of_the_first_release_takes_no_outcomes_of_another_meaning(tmp_path):
    cloud, out, experiment = released("0.1.0-extrapolated", tmp_path)
    for change in ({"order": 2}, {"zne_scales": "1,3"}):
        with pytest.raises(InputError, match="belongs to another experiment"):
            submit(cloud, out, experiment.replace(**change))
    ledger = Ledger.load(out)
    last = ledger.jobs[-1]
    ledger.jobs.append(
        last.model_copy(update={"number": 3, "attempts": [], "pubs": last.pubs[-1:]})
    )
    ledger.save(out)
    with pytest.raises(InputError, match="an extrapolation must not mix"):
        submit(cloud, out, experiment)
    assert len(cloud.jobs) == 2


def test_a_reply_that_cannot_be_decoded_is_kept_with_no_token(cloud, tmp_path):
    submit(cloud, tmp_path)
    cloud.finish()
    cloud.jobs["job1"]["result"] = json.dumps({"schema_version": "v9", "echo": TOKEN})
    with pytest.raises(hardware.ServiceError, match=r"kept in replies/job-001-1\.json\.gz"):
        collect(cloud, tmp_path)
    kept = json.loads(gzip.decompress((tmp_path / "replies/job-001-1.json.gz").read_bytes()))
    assert json.loads(kept["content"]) == {"schema_version": "v9", "echo": "[hidden]"}


@per_circuit
def test_analyse_reads_just_the_jobs_of_the_stored_result(cloud, tmp_path):
    submit(cloud, tmp_path)
    cloud.finish("job1")
    partial = collect(cloud, tmp_path)
    stored = (tmp_path / "result.json").read_bytes()
    cloud.finish("job2")
    assert collect(cloud, tmp_path).series != partial.series
    (tmp_path / "result.json").write_bytes(stored)  # as if that collect had been killed
    assert analyse(tmp_path).series == partial.series
