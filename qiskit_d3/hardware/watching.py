"""`status`: what has become of each job of a run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_d3.hardware.backends.ibm.account import Connection
from qiskit_d3.hardware.backends.ibm.lookup import Lookup
from qiskit_d3.records.backend_run import RunFolder, points_in
from qiskit_d3.records.ledger import Attempt, BackendKind, Ledger
from qiskit_d3.storage.saving import as_path


class JobStatus(NamedTuple):
    """One job.

    Attributes:
        number: The job's number in the plan.
        state: ``unsent``; ``unconfirmed`` while IBM is not known to have it; ``queued``,
            ``running``, ``done``, ``failed``, ``cancelled`` or ``unknown``; and ``saved`` once its
            outcomes are on disk.
        job_id: The provider's name for it.
        reason: Why it failed.
        used_seconds: The QPU time that it was charged, once that is final.
    """

    number: int
    state: str
    job_id: str | None
    reason: str | None
    used_seconds: float | None


@dataclass(frozen=True)
class Status:
    """A run's jobs.

    Attributes:
        backend: The backend's name.
        run_id: The tag that all the run's jobs carry at IBM. A scan has one for each point.
        jobs: Each job's state.
        problems: What could not be asked. Those jobs show their last known state.
        duplicates: Copies of a job that IBM holds beside the one in `jobs`.
        kind: ``device``, ``snapshot``, ``own`` or ``files``.
        simulated: Whether the backend is a simulator; None where that cannot be told.
    """

    backend: str
    run_id: str
    jobs: list[JobStatus]
    problems: list[str]
    duplicates: list[JobStatus] = field(default_factory=list)
    kind: BackendKind = "device"
    simulated: bool | None = False

    @property
    def counts(self) -> Counter[str]:
        """How many jobs are in each state."""
        return Counter(job.state for job in self.jobs)

    @property
    def waiting(self) -> bool:
        """Whether IBM is still working on a job."""
        return any(job.state in ("queued", "running") for job in self.jobs)

    def __str__(self) -> str:
        return ", ".join(f"{count} {state}" for state, count in self.counts.items())


def status_of(run: RunFolder, problems: Sequence[str] = ()) -> Status:
    ledger = run.ledger
    return Status(
        backend=ledger.backend,
        run_id=ledger.run_id,
        jobs=[_job_status(job.number, run.state(job), job.latest) for job in ledger.jobs],
        problems=list(problems),
        duplicates=[
            _job_status(job.number, copy.state, copy)
            for job in ledger.jobs
            for copy in job.duplicates
        ],
        kind=ledger.kind,
        simulated=ledger.simulated,
    )


def joined(states: Sequence[Status]) -> Status:
    """Those of a scan's points as one, with the jobs numbered on from point to point."""
    jobs, duplicates = list[JobStatus](), list[JobStatus]()
    for state in states:
        before = len(jobs)
        jobs += [job._replace(number=before + job.number) for job in state.jobs]
        duplicates += [job._replace(number=before + job.number) for job in state.duplicates]
    problems = [problem for state in states for problem in state.problems]
    run_id = ", ".join(state.run_id for state in states)
    return replace(states[0], run_id=run_id, jobs=jobs, problems=problems, duplicates=duplicates)


def _job_status(number: int, state: str, attempt: Attempt | None) -> JobStatus:
    if attempt is None:
        return JobStatus(number, state, job_id=None, reason=None, used_seconds=None)
    reason = attempt.reason
    if state == "failed" and reason is None:
        reason = "no result has reached the folder; the provider may still be running it"
    return JobStatus(number, state, attempt.job_id, reason, attempt.used_seconds)


def status(folder: str | Path, *, account: str | None = None, service: Any = None) -> Status:
    """The state of each job of a run. It changes nothing, so any process may ask at any time.

    Args:
        folder: The `out` of `submit`.
        account: The name of an account saved with Runtime, as for `plan`.
        service: A ``QiskitRuntimeService`` to use instead.

    Returns:
        The jobs' states. If IBM cannot be asked, its `problems` say why.

    Raises:
        InputError: If the folder holds no run.
    """
    folder = as_path("folder", folder)
    runs = points_in(folder) or [RunFolder(folder, Ledger.load(folder))]
    connection = Connection(account, service)
    return joined([status_of(run, Lookup(run, connection).refresh()) for run in runs])
