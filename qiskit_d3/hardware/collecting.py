"""`collect`: fetching a run's outcomes, and turning those on disk into a result."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qiskit_d3.engines.qudit import ramp_notes
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.ibm.account import Connection, ServiceError
from qiskit_d3.hardware.backends.ibm.lookup import Lookup
from qiskit_d3.hardware.drift import widen_error_bars
from qiskit_d3.hardware.record import outcomes
from qiskit_d3.hardware.record.folder import RunFolder
from qiskit_d3.hardware.record.jobs import shots_by_pub
from qiskit_d3.hardware.record.ledger import Ledger, describe_backend, measured_part
from qiskit_d3.hardware.report import advice
from qiskit_d3.hardware.verdict import PILOT_FILE, PilotReport, report_of
from qiskit_d3.hardware.watching import Status, status_of
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.results.analysis import analyse
from qiskit_d3.results.result import Result, Series
from qiskit_d3.runs import folder as folders
from qiskit_d3.runs.budget import shots_by_tally
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.runs.rereading import changed, rescored
from qiskit_d3.saving import as_path, write_atomically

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
    stored = folders.settings_of_result(run.path)
    if stored is not None and stored.get("run_id") != run.ledger.run_id:
        raise InputError(
            f"the result in {run.path} is from another run and would be overwritten. Move its "
            "result files away and collect again; the outcomes are saved."
        )
    result = _analyse(run, state, {})
    folders.write_result(run.path, result)
    return result


def reread(folder: Path, changes: Mapping[str, Any]) -> Result:
    """The result of the saved outcomes, with these `changes` to the way in which they are read."""
    run = RunFolder(folder, Ledger.load(folder))
    if run.ledger.pilot or not run.saved:
        raise InputError(f"{folder} holds a pilot, or no outcomes yet; use hardware collect")
    return _analyse(run, status_of(run, []), changes)


def _analyse(run: RunFolder, state: Status, changes: Mapping[str, Any]) -> Result:
    ledger, ran, tasks = run.ledger, run.ledger.read_experiment(), run.ledger.tasks()
    experiment, description = ran, describe_backend(ledger.backend, ledger.kind)
    measured = measured_part(ran)
    if changes:
        ran = ran.replace(engine="aer")  # which takes any radius, as a device does
        experiment = changed(ran, changes)
        measured = changed(ran, {**changes, "methods": measured_part(experiment).methods})
        tasks = rescored(tasks.values(), measured)
    jobs = [job for job in ledger.jobs if job.number in run.saved]
    batches = outcomes.read_batches(run.path, jobs, tasks)
    tallies = outcomes.tally(batches, jobs, tasks, experiment.steps)
    exact, continuous = reference_curves(experiment)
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
    shots = None
    if experiment.has_budget:
        shots = shots_by_tally(measured, shots_by_pub(jobs), tasks.values() if changes else None)
    result = analyse(measured, tallies, notes, exact, continuous, shots)
    widen_error_bars(result, measured, batches)
    if "ideal" in experiment.methods and exact:
        ideal = {name: Series(mean=[*v], stderr=[0.0] * len(v)) for name, v in exact.items()}
        result.series = {"ideal": ideal, **result.series}
    result.experiment = Experiment().stored() | ledger.experiment | ledger.options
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
