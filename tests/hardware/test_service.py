"""Submitting to a device and collecting, against a double of IBM's cloud."""

import io
import json
import shutil
import traceback
from functools import cache
from itertools import count

import numpy as np
import pytest
import qiskit_ibm_runtime
from fake_service import TOKEN, Cloud, Crash, Service, http_error
from helpers import assert_within_error_bars
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from qiskit_d3 import Experiment, InputError, Result, hardware, run, saving
from qiskit_d3.cli import main
from qiskit_d3.hardware import jobs, ledger, planning
from qiskit_d3.hardware.collecting import _fetch
from qiskit_d3.hardware.ibm import account
from qiskit_d3.hardware.job_states import Tracker

DEVICE = "ibm_guadalupe"
SMALL = Experiment(lattice="1x1", steps=1, dt=0.6, methods="noisy", shots=200, seed=1)
FLAGS = ["--lattice", "1x1", "--steps", "1", "--methods", "noisy", "--shots", "50"]

_compile, _compiled = planning.DeviceCompiler, {}


def _compile_once(model, target, ancillas, order):
    key = model, id(target), ancillas
    if key not in _compiled:
        compiler = _compiled[key] = _compile(model, target, ancillas, order)
        compiler.step = cache(compiler.step)
        route, routed = compiler.basis_change, {}
        compiler.basis_change = lambda circuit: (
            routed.get(name := repr(circuit.data)) or routed.setdefault(name, route(circuit))
        )
    return _compiled[key]


@pytest.fixture(autouse=True)
def _quick_and_offline(monkeypatch, request):
    """No real service can be made, nothing waits or compiles twice, and each circuit is a job."""

    def no_account(name):
        raise AccountNotFoundError

    monkeypatch.setattr(account.time, "sleep", lambda seconds: None)
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", no_account)
    monkeypatch.setattr(planning, "DeviceCompiler", _compile_once)
    monkeypatch.setattr(jobs, "LIMITS", jobs.LIMITS._replace(circuits=1))
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("qiskit_d3.plots.style.save_figure", lambda figure, path: None)


@pytest.fixture
def cloud():
    return Cloud()


@pytest.fixture
def signed_in(cloud, monkeypatch):
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda name: Service(cloud))


def submit(cloud, out, experiment=SMALL, **options):
    return hardware.submit(experiment, cloud.name, out=out, service=Service(cloud), **options)


def collect(cloud, out, **options):
    return hardware.collect(out, service=Service(cloud), **options)


def states(cloud, out):
    return [job.state for job in hardware.status(out, service=Service(cloud)).jobs]


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["hardware", *map(str, arguments)])
    return stopped.value.code


def test_a_run_goes_from_a_tagged_batch_to_a_result(cloud, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "LIMITS", jobs.LIMITS._replace(circuits=100))
    experiment = SMALL.replace(methods="ideal,noisy,dps,psv")
    sent = submit(cloud, tmp_path, experiment)
    assert list(cloud.batches.values()) == [{"mode": "batch", "open": False}]
    assert all({"qiskit-d3", sent.run_id} < set(job["tags"]) for job in cloud.jobs.values())
    assert states(cloud, tmp_path) == ["queued"] * 3
    with pytest.raises(hardware.ServiceError, match="no outcomes to analyse yet; jobs: 3 queued"):
        collect(cloud, tmp_path)
    cloud.finish()
    assert states(cloud, tmp_path) == ["done"] * 3
    result = collect(cloud, tmp_path)
    for method in experiment.methods:
        assert_within_error_bars(result.curve(method), result.exact["plaquette"])
    assert 0 < result.curve("psv").stderr[1] < 0.2
    stored = Result.load(tmp_path)
    assert (stored.hardware["backend"], stored.hardware["simulated"]) == (DEVICE, False)
    assert [job["job_id"] for job in stored.hardware["jobs"]] == list(cloud.jobs)
    assert hardware.collect(tmp_path).to_json() == result.to_json()  # with no account


def crash_at(point, cloud, monkeypatch):
    """Die at event number `point`: the start or the end of a request or of writing a file."""
    events, replace = count(), saving.Path.replace

    def event():
        if next(events) == point:
            raise Crash

    def replace_between_events(*paths):
        event()
        replace(*paths)
        event()

    cloud.at_event = event
    monkeypatch.setattr(saving.Path, "replace", replace_between_events)


def test_a_crash_anywhere_in_submit_loses_and_repeats_no_job(tmp_path):
    for point in count():
        cloud, out = Cloud(), tmp_path / str(point)
        with pytest.MonkeyPatch.context() as patch:
            crash_at(point, cloud, patch)
            try:
                submit(cloud, out, SMALL.replace(seed=None), max_qpu_seconds=7)
                break
            except Crash:
                pass
        sent = submit(cloud, out, SMALL.replace(seed=None), max_qpu_seconds=7)
        assert [job.job_id for job in sent.jobs] == list(cloud.jobs) == ["job1", "job2"]
        assert sum(job["cost"] for job in cloud.jobs.values()) <= 7
    assert point >= 16


@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_crash_anywhere_in_collect_loses_and_repeats_no_shot(cloud, tmp_path, whole):
    def fetch(cloud, out):
        _fetch(Tracker(out, ledger.Ledger.load(out), account.Connection(service=Service(cloud))))

    def contents(out):
        names = ["hardware.json", *["result.json", "result.csv"] * whole]
        arrays = [dict(np.load(path)) for path in sorted(out.glob("outcomes/*.npz"))]
        return [(out / name).read_text() for name in names], [
            {name: array.tobytes() for name, array in job.items()} for job in arrays
        ]

    action = collect if whole else fetch
    submit(cloud, tmp_path / "sent")
    cloud.finish()
    action(cloud, calm := shutil.copytree(tmp_path / "sent", tmp_path / "calm"))
    for point in count():
        out = shutil.copytree(tmp_path / "sent", tmp_path / str(point))
        with pytest.MonkeyPatch.context() as patch:
            crash_at(point, cloud, patch)
            try:
                action(cloud, out)
                break
            except Crash:
                pass
        action(cloud, out)
        assert contents(out) == contents(calm)
    assert point >= 20
    assert len(cloud.jobs) == 2


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_failed_send_is_repeated_only_if_it_never_arrived(cloud, tmp_path, when):
    getattr(cloud, when)["program_run"] = [http_error(504)]
    cloud.listings_that_lag = 1
    assert [job.job_id for job in submit(cloud, tmp_path).jobs] == list(cloud.jobs)
    assert len(cloud.jobs) == 2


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


def test_failed_jobs_are_named_and_sent_again_after_a_new_calibration(cloud, tmp_path):
    experiment = SMALL.replace(steps=2)
    submit(cloud, tmp_path, experiment)
    cloud.finish("job2")
    cloud.end("job1", "Failed", "[red]fridge\x1b warm")
    cloud.end("job3", "Cancelled", "out of time")
    cloud.before["job_results"] = [None, http_error(502)]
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


def test_psv_is_null_while_one_of_its_settings_is_missing(cloud, tmp_path):
    submit(cloud, tmp_path, SMALL.replace(methods="psv", psv_primitive="sampler"))
    cloud.finish(*list(cloud.jobs)[:-2])
    assert collect(cloud, tmp_path).curve("psv").mean == [None, None]


def test_collect_waits_and_replaces_damaged_outcomes(cloud, tmp_path, monkeypatch):
    submit(cloud, tmp_path)
    monkeypatch.setattr(account.time, "sleep", lambda seconds: cloud.finish())
    first = collect(cloud, tmp_path, wait=True)
    (path := tmp_path / "outcomes" / "job-002.npz").write_bytes(path.read_bytes()[:-40])
    without_account = hardware.collect(tmp_path)
    assert without_account.curve("noisy").mean[1] is None
    assert "no IBM account" in " ".join(without_account.notes)
    assert collect(cloud, tmp_path).series == first.series


def test_the_cap_covers_the_whole_run(cloud, tmp_path):
    with pytest.raises(InputError, match=r"need about 6 s .* the cap is 5 s"):
        submit(cloud, tmp_path, max_qpu_seconds=5)
    assert not cloud.requests
    submit(cloud, tmp_path, max_qpu_seconds=10)
    assert [job["cost"] for job in cloud.jobs.values()] == [5, 5]
    cloud.end("job1", "Failed", seconds=4)
    with pytest.raises(InputError, match="earlier ones have used or may use 9 s"):
        submit(cloud, tmp_path, max_qpu_seconds=10, retry_failed=True)
    submit(cloud, tmp_path, max_qpu_seconds=13, retry_failed=True)
    assert cloud.jobs["job3"]["cost"] == 4


@pytest.mark.usefixtures("signed_in")
def test_the_command_asks_before_it_spends(cloud, tmp_path, monkeypatch, capsys):
    arguments = ["submit", *FLAGS, "--backend", DEVICE, "--out", tmp_path]
    for answer in ("n\n", ""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        assert command(*arguments) == 1
    shown = capsys.readouterr()
    assert f"IBM device {DEVICE}" in shown.out
    assert f"Spend about 6 s of QPU time on {DEVICE}?" in shown.err
    assert not cloud.requests
    assert command(*arguments, "--yes") == command(*arguments) == 0
    assert len(cloud.jobs) == 2
    capsys.readouterr()
    assert command("status", tmp_path, "--json") == 0
    assert [job["state"] for job in json.loads(capsys.readouterr().out)["jobs"]] == ["queued"] * 2


def test_with_no_account_a_device_is_planned_on_its_snapshot_and_not_run(tmp_path):
    made = hardware.plan(SMALL, DEVICE)
    assert made.backend.name == "fake_guadalupe"
    assert "No IBM account" in made.notes[0]
    with pytest.raises(InputError, match="no IBM account is saved"):
        hardware.submit(SMALL, DEVICE, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_unknown_device_lists_the_known_ones(cloud):
    with pytest.raises(InputError, match=f"no backend ibm_nowhere; it has {DEVICE}"):
        hardware.plan(SMALL, "ibm_nowhere", service=Service(cloud))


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
        ({"format": None}, "is damaged"),
        ({"scoring": {"noisy*1/group/1": 1.0}}, "mean something else"),
    ],
)
def test_a_ledger_that_cannot_be_trusted_is_refused(cloud, tmp_path, change, message):
    submit(cloud, tmp_path)
    path = tmp_path / "hardware.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        submit(cloud, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "expected"),
    [("boston", {"measure_2", "reset"}), ("fez", {"reset"}), ("miami", set())],
)
def test_each_device_is_sent_the_checks_that_it_can_run(device, expected, tmp_path):
    cloud = Cloud(device)
    submit(cloud, tmp_path, Experiment(steps=1, methods="dps"))
    circuit = cloud.program("job2").items[0].circuit
    assert {"measure_2", "reset", "if_else"} & set(circuit.count_ops()) == expected
    assert not qiskit_ibm_runtime.utils.utils.is_isa_circuit(circuit, cloud.target)
    touched = {circuit.find_bit(q).index for e in circuit.data if e.name == "x" for q in e.qubits}
    assert touched <= set(ledger.Ledger.load(tmp_path).jobs[1].attempts[0].layout)
