"""`collect`: fetching a run's outcomes, and turning those on disk into a result."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qiskit_d3.engines.noiseless import ramp_notes
from qiskit_d3.errors import InputError
from qiskit_d3.hardware.backends.ibm.account import Connection, ServiceError
from qiskit_d3.hardware.backends.ibm.lookup import Lookup
from qiskit_d3.hardware.backends.receiving import read_kept_replies
from qiskit_d3.hardware.drift import widen_error_bars
from qiskit_d3.hardware.record import outcomes
from qiskit_d3.hardware.record.folder import RunFolder
from qiskit_d3.hardware.record.jobs import shots_by_pub
from qiskit_d3.hardware.record.ledger import Ledger, describe_backend, measured_part
from qiskit_d3.hardware.report import advice
from qiskit_d3.hardware.verdict import PILOT_FILE, PilotReport, report_of
from qiskit_d3.hardware.watching import Status, status_of
from qiskit_d3.methods.setting import Setting
from qiskit_d3.programs.tasks import Task, plan_tasks, shots_by_tally
from qiskit_d3.results.analysis import analyse
from qiskit_d3.results.result import Result, Series
from qiskit_d3.runs import folder as folders
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.runs.rereading import changed, rescored
from qiskit_d3.saving import as_path, write_atomically
from qiskit_d3.storage import migrations

_POLL_SECONDS = 30.0


def collect(
    folder: str | Path,
    *,
    wait: bool = False,
    offline: bool = False,
    account: str | None = None,
    service: Any = None,
) -> Result | PilotReport:
    """Save the outcomes of finished jobs, and write the result, its table and its plot.

    Once all outcomes are saved, this needs no account.

    Args:
        folder: The `out` of `submit`.
        wait: Go on until no job is queued or running, or IBM cannot be asked.
        offline: Ask IBM nothing, and analyse what is saved.
        account: The name of an account saved with Runtime, as for `plan`.
        service: A ``QiskitRuntimeService`` to use instead.

    Returns:
        The result. Values that need a missing job are None, and its notes name the job. For a
        pilot, its report.

    Raises:
        InputError: If the folder holds no run, or a result of another one.
        ServiceError: If no job has outcomes yet.
    """
    if wait and offline:
        raise InputError("wait asks IBM, which offline forbids; choose one")
    folder, connection = as_path("folder", folder), Connection(account, service)
    while True:
        run = RunFolder(folder, Ledger.load(folder))
        as_read, lookup = run.ledger.model_copy(deep=True), Lookup(run, connection)
        # With no lock, so that a slow server keeps no one out of the folder.
        read_kept_replies(run)
        problems = [] if offline else lookup.refresh(download=True)
        with folders.claim(folder):
            if Ledger.load(folder) != as_read:  # another process has written meanwhile
                continue
            if not offline:
                lookup.cancel_duplicates()
            if run.ledger != as_read:
                run.save()
            state = status_of(run, problems)
            if problems or not (wait and state.waiting):
                return _write_report(run, state) if run.ledger.pilot else _write_result(run, state)
        time.sleep(_POLL_SECONDS)


def _write_report(run: RunFolder, state: Status) -> PilotReport:
    if len(run.saved) < len(run.ledger.jobs):
        raise ServiceError(
            "\n".join([f"the pilot is not finished; jobs: {state}.", *advice(state)])
        )
    report = report_of(run, _notes(run.ledger, state))
    write_atomically(run.path / PILOT_FILE, report.to_json())
    return report


def _notes(ledger: Ledger, state: Status) -> list[str]:
    notes = [*ledger.notes, *advice(state)]
    if ledger.simulated:
        snapshot = f"a {describe_backend(ledger.backend, ledger.kind)}"
        what = snapshot if ledger.noise else f"the simulator {ledger.backend}"
        notes.insert(0, f"This is {what}, not a run on a device.")
    return notes


def _write_result(run: RunFolder, state: Status) -> Result:
    if not run.saved:
        raise ServiceError(
            "\n".join([f"no outcomes to analyse yet; jobs: {state}.", *advice(state)])
        )
    _jobs_of_result(run)
    result = _analyse(run, state, {})
    folders.write_result(run.path, result)
    return result


def _jobs_of_result(run: RunFolder) -> set[int] | None:
    """The numbers of the jobs behind the folder's result, if it has one. All must be saved."""
    if (stored := folders.settings_of_result(run.path)) is None:
        return None
    if stored.get("run_id") != run.ledger.run_id:
        raise InputError(
            f"the result in {run.path} is from another run and would be overwritten. Move its "
            "result files away and collect again; the outcomes are saved."
        )
    numbers = {job["number"] for job in dict(Result.load(run.path))["hardware"]["jobs"]}
    for job in run.ledger.jobs:
        if job.number in numbers - run.saved:
            raise InputError(
                f"{outcomes.outcome_path(run.path, job)} is damaged or missing, and the folder's "
                "result needs it. Bring it back, or move the result files away to go on without it."
            )
    return numbers


def reread(folder: Path, changes: Mapping[str, Any]) -> Result:
    """The result of the saved outcomes, with these `changes` to the way in which they are read."""
    run = RunFolder(folder, Ledger.load(folder))
    run.saved = _jobs_of_result(run) or run.saved
    if run.ledger.pilot or not run.saved:
        raise InputError(f"{folder} holds a pilot, or no outcomes yet; use hardware collect")
    return _analyse(run, status_of(run, []), changes)


def _require_drawn(sent: Mapping[str, Task], asked: Mapping[str, Task], by_place: bool) -> None:
    """A rehearsal's drawn shots hold only what its own scores needed."""

    def places(setting: Setting) -> list[set[int]]:
        return [set(part.qubits) for part in setting.places or [setting]]

    for name, task in asked.items():
        drawn = [place for setting in sent[name].settings.values() for place in places(setting)]
        for key, setting in task.settings.items():
            inside = all(any(own <= place for place in drawn) for own in places(setting))
            if setting.reads_syndrome or (by_place and not inside):
                lacks = "which check a shot failed" if setting.reads_syndrome else "those qubits"
                raise InputError(
                    f"this rehearsal drew its shots from an engine, and did not draw {lacks}, as "
                    f"{key.method} of {key.observable} would need. Rehearse with those settings."
                )


def _analyse(run: RunFolder, state: Status, changes: Mapping[str, Any]) -> Result:
    ledger, ran, tasks = run.ledger, run.ledger.read_experiment(), run.ledger.tasks()
    experiment, description = ran, describe_backend(ledger.backend, ledger.kind)
    measured = measured_part(ran)
    if changes:
        ran = ran.replace(engine="aer")  # which takes any radius, as a device does
        experiment = changed(ran, changes)
        measured = changed(ran, {**changes, "methods": measured_part(experiment).methods})
        sent, tasks = tasks, rescored(tasks.values(), measured)
        if ledger.drawn:
            _require_drawn(sent, tasks, by_place=ledger.drawn == "places")
    jobs = [job for job in ledger.jobs if job.number in run.saved]
    batches = outcomes.read_batches(run.path, jobs, tasks)
    tallies = outcomes.tally(batches, jobs, tasks, experiment.steps)
    references = reference_curves(experiment)
    exact = references.exact
    notes = _notes(ledger, state) + ramp_notes(experiment)
    if "ideal" in experiment.methods and not exact:
        notes.append(
            "ideal is left out: the lattice is too large to compute, and no device is ideal."
        )
    if any(job.suppression.randomised for job in jobs):
        notes.append("Twirled shots are not independent: error bars come from the twirls' scatter.")
    if ledger.folds_once and any(task.evolution.folding for task in plan_tasks(measured)):
        notes.append(
            "These circuits fold a fixed part of their gates, so the extrapolation may leave more "
            "bias than its stated error."
        )
    returned, asked = outcomes.shots_returned(run.path, jobs), shots_by_pub(jobs)
    if returned != asked:
        notes.append(
            f"The backend returned {sum(returned.values()):,} shots for the "
            f"{sum(asked.values()):,} that were asked for. The error bars are of those returned."
        )
    shots = shots_by_tally(measured, returned, tasks.values()) if experiment.has_budget else None
    result = analyse(measured, tallies, notes, references, shots)
    orders = [batches]
    if ledger.at_ibm:
        orders.append(outcomes.read_batches(run.path, jobs, tasks, cut=outcomes.across))
    widen_error_bars(result, measured, orders)
    if "ideal" in experiment.methods and exact:
        ideal = {name: Series(mean=[*v], stderr=[0.0] * len(v)) for name, v in exact.items()}
        result.series = {"ideal": ideal, **result.series}
    result.experiment = migrations.settings(ledger.experiment) | ledger.options
    result.experiment |= {key: experiment.stored()[key] for key in changes}
    result.experiment |= {
        "engine": description,
        "noise": ledger.noise,
        "backend": ledger.backend,
        "run_id": ledger.run_id,
    }
    result.versions = ledger.versions | result.versions
    record = {
        "backend": ledger.backend,
        "simulated": ledger.simulated,
        "complete": len(jobs) == len(ledger.jobs),
        "jobs": [
            {"number": job.number, **job.attempts[-1].model_dump(mode="json")}
            for job in jobs
            if job.attempts
        ],
    }
    return result.model_copy(update={"hardware": record})
