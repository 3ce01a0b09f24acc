"""Fetching a run's outcomes, and turning those on disk into a result."""

import time
from pathlib import Path
from typing import Any

from qiskit_d3.engines.qudit import exact_curves
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware import outcomes
from qiskit_d3.hardware.ibm.account import Connection, NoAccountError, ServiceError
from qiskit_d3.hardware.ibm.backends import describe_backend, is_device
from qiskit_d3.hardware.job_states import Tracker
from qiskit_d3.hardware.ledger import Ledger
from qiskit_d3.hardware.planning import measured_part
from qiskit_d3.hardware.report import advice
from qiskit_d3.results.analysis import analyse
from qiskit_d3.results.result import Result, Series
from qiskit_d3.runs import folder as folders

_POLL_SECONDS = 30.0


def collect(
    folder: str | Path,
    *,
    wait: bool = False,
    offline: bool = False,
    account: str | None = None,
    service: Any = None,
) -> Result:
    """Save the outcomes of finished jobs, and write the result, its table and its plot.

    Values that need a missing job are None, and the notes name the job. Once all outcomes are
    saved, this needs no account.

    Args:
        folder: The `out` of `submit`.
        wait: Go on until no job is queued or running.
        offline: Ask IBM nothing, and analyse what is saved.
        account, service: As for `plan`.
    """
    if wait and offline:
        raise InputError("wait asks IBM, which offline forbids; choose one")
    folder, connection = Path(folder).expanduser(), Connection(account, service)
    Ledger.load(folder)  # before the lock, which would create a misspelt folder
    while True:
        with folders.claim(folder):
            tracker = Tracker(folder, Ledger.load(folder), connection)
            if not offline:
                _fetch(tracker)
            state = tracker.status()
            if not (wait and state.waiting) or state.problems:
                if not tracker.saved:
                    lines = [f"no outcomes to analyse yet; jobs: {state}.", *advice(state)]
                    raise ServiceError("\n".join(lines))
                _require_own_result(folder, tracker.ledger)
                result = _analyse(tracker)
                folders.write_result(folder, result)
                return result
        time.sleep(_POLL_SECONDS)


def _fetch(tracker: Tracker) -> None:
    tracker.refresh()
    tracker.ledger.save(tracker.folder)
    for job in tracker.ledger.jobs:
        if tracker.state(job) != "done":
            continue
        try:
            remote = tracker.find(job.attempts[-1])
            results = tracker.connection.call(f"download job {job.number}", remote.result)
            if results is None or len(results) != len(job.pubs):
                raise ServiceError(f"IBM's result of job {job.number} is missing or incomplete")
        except (ServiceError, NoAccountError) as error:
            tracker.problems.append(str(error))
            continue
        outcomes.save(tracker.folder, job, results)
        tracker.saved.add(job.number)


def _require_own_result(folder: Path, ledger: Ledger) -> None:
    stored = folders.settings_of_result(folder)
    if stored is not None and stored.get("run_id") != ledger.run_id:
        raise InputError(
            f"the result in {folder} is from another run and would be overwritten. Move its "
            "result files away and collect again; the outcomes are saved."
        )


def _analyse(tracker: Tracker) -> Result:
    ledger, experiment = tracker.ledger, Experiment(**tracker.ledger.experiment)
    on_device, saved = is_device(ledger.backend), tracker.saved
    jobs = [job for job in ledger.jobs if job.number in saved]
    tallies = outcomes.tally(tracker.folder, jobs, ledger.tasks(), experiment.steps)
    exact, notes = exact_curves(experiment), advice(tracker.status())
    if not on_device:
        notes.insert(0, f"This is a {describe_backend(ledger.backend)}, not a run on a device.")
    if "ideal" in experiment.methods and not exact:
        notes.append(
            "ideal is left out: the lattice is too large to compute, and no device is ideal."
        )
    if any(job.suppression.randomised for job in jobs):
        notes.append("Twirled shots are not independent: their error bars come from batches.")
    result = analyse(measured_part(experiment), tallies, notes, exact)
    if "ideal" in experiment.methods and exact:
        ideal = {name: Series(mean=[*v], stderr=[0.0] * len(v)) for name, v in exact.items()}
        result.series = {"ideal": ideal, **result.series}
    result.experiment = ledger.experiment | ledger.options
    result.experiment |= {
        "engine": describe_backend(ledger.backend),
        "noise": None if on_device else "none" if ledger.noiseless else experiment.noise,
        "backend": ledger.backend,
        "run_id": ledger.run_id,
    }
    result.versions = {
        "qiskit-ibm-runtime": ledger.versions["qiskit-ibm-runtime"]
    } | result.versions
    record = {
        "backend": ledger.backend,
        "simulated": not on_device,
        "complete": len(jobs) == len(ledger.jobs),
        "jobs": [
            {"number": job.number, **job.attempts[-1].model_dump(mode="json")}
            for job in jobs
            if job.attempts
        ],
    }
    return result.model_copy(update={"hardware": record})
