"""Submitting a run, or what is still missing of it."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.ibm.account import Connection, ServiceError
from qiskit_d3.hardware.ibm.backends import backend_name, is_device, open_backend
from qiskit_d3.hardware.ibm.sending import LocalSender, Sender, settle
from qiskit_d3.hardware.job_states import Status, Tracker
from qiskit_d3.hardware.jobs import MAX_JOB_SECONDS
from qiskit_d3.hardware.ledger import LEDGER_FILE, Entry, Ledger
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.planning import Plan, for_backend
from qiskit_d3.runs import folder as folders
from qiskit_d3.runs.store import STORE_FILE


def submit(
    experiment: Experiment,
    backend: str | None = None,
    *,
    out: str | Path,
    options: Options | None = None,
    max_qpu_seconds: float | None = None,
    retry_failed: bool = False,
    confirm: Callable[[Plan], bool] | None = None,
    progress: Callable[[float], None] | None = None,
    account: str | None = None,
    service: Any = None,
) -> Status:
    """Send the jobs that the folder `out` has not sent yet. A snapshot's are simulated at once.

    Args:
        experiment, backend, options, account, service: As for `plan`.
        out: The folder that records the run. Repeating the call sends no job twice.
        max_qpu_seconds: A cap on the whole run, earlier jobs included. A larger estimate is
            refused, and IBM stops each job at its share of the cap.
        retry_failed: Also send again the jobs that failed or were cancelled.
        confirm: Is shown the plan of the jobs to send. Unless it returns True, none is sent.
        progress: Called with the share of the circuits that is sent or simulated, from 0 to 1.
    """
    if max_qpu_seconds is not None and not 0 < max_qpu_seconds < math.inf:
        raise InputError(f"max_qpu_seconds must be finite and above 0, not {max_qpu_seconds}")
    folder, name = Path(out).expanduser(), backend_name(backend, experiment)
    options, connection = options or Options(), Connection(account, service)
    plan = None
    if not (folder / LEDGER_FILE).exists():  # first, so that bad input leaves no folder behind
        plan = Plan(experiment, open_backend(name, connection), options)
    with folders.claim(folder):
        if plan and not (folder / LEDGER_FILE).exists():
            _require_unused(folder)
            tracker = Tracker(folder, Ledger.begin(plan), connection)
        else:
            plan, tracker = None, _resume(folder, experiment, name, options, connection)
        ledger = tracker.ledger
        wanted = ("unsent", "failed", "cancelled") if retry_failed else ("unsent",)
        missing = [job for job in ledger.jobs if tracker.state(job) in wanted]
        if not missing:
            return tracker.status()
        if plan is None:
            today = open_backend(name, connection, ledger.instance)
            plan = Plan(Experiment(**ledger.experiment), today, options)
        plan.jobs = list(missing)
        limits = _shares(max_qpu_seconds, ledger, missing)
        kind = Sender if is_device(name) else LocalSender
        sender = kind(plan, tracker, progress or (lambda share: None))
        if confirm and not confirm(plan):
            return tracker.status()
        try:
            sender.send_all(missing, limits)
        except ServiceError as error:
            advice = "Repeat the submit to go on; it sends no job twice."
            raise ServiceError(f"{error}\n{advice}", error.transient) from None
        return tracker.status()


def _require_unused(folder: Path) -> None:
    taken = (folder / STORE_FILE).exists() or any(folder.glob("outcomes/job-*.npz"))
    if taken or folders.settings_of_result(folder):
        raise InputError(f"{folder} holds another run. Pick another folder.")


def _resume(
    folder: Path, experiment: Experiment, name: str, options: Options, connection: Connection
) -> Tracker:
    ledger = Ledger.load(folder)
    if experiment.seed is None:
        experiment = experiment.replace(seed=ledger.experiment.get("seed"))
    folders.require_same(
        folder,
        {"backend": ledger.backend, **ledger.experiment, **ledger.options},
        {"backend": name, **for_backend(experiment, name).stored(), **options.model_dump()},
    )
    ledger.tasks()  # refuses to add outcomes of another meaning
    tracker = Tracker(folder, ledger, connection)
    for job in ledger.jobs:
        if tracker.state(job) == "unconfirmed":
            settle(tracker, job)
    tracker.refresh()
    ledger.save(folder)
    return tracker


def _shares(cap: float | None, ledger: Ledger, missing: list[Entry]) -> list[int | None]:
    """The seconds after which IBM stops each job. With those of earlier jobs, they fit `cap`."""
    if cap is None:
        return [None] * len(missing)
    promised = sum(
        attempt.max_seconds or job.seconds if attempt.used_seconds is None else attempt.used_seconds
        for job in ledger.jobs
        for attempt in job.attempts * is_device(ledger.backend)
    )
    needed = sum(job.seconds for job in missing)
    if promised + needed > cap:
        earlier = f", and earlier ones have used or may use {promised:g} s" if promised else ""
        raise InputError(
            f"the jobs need about {needed} s of QPU time{earlier}; the cap is {cap:g} s. "
            "Raise --max-qpu-seconds, or take fewer shots or steps."
        )
    return [min(int(job.seconds * (cap - promised) // needed), MAX_JOB_SECONDS) for job in missing]
