"""Finding out what became of a run's jobs."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_d3.hardware import outcomes
from qiskit_d3.hardware.ibm import lookup
from qiskit_d3.hardware.ibm.account import Connection, NoAccountError, ServiceError
from qiskit_d3.hardware.ibm.backends import is_device
from qiskit_d3.hardware.ledger import Attempt, Entry, Ledger


class JobStatus(NamedTuple):
    """`state` is ``unsent``, ``saved`` once its outcomes are on disk, or its last attempt's."""

    number: int
    state: str
    job_id: str | None
    reason: str | None
    used_seconds: float | None


@dataclass(frozen=True)
class Status:
    """A run's jobs. `problems` name what could not be asked; those jobs show their last state."""

    backend: str
    run_id: str
    jobs: list[JobStatus]
    problems: list[str]

    @property
    def counts(self) -> Counter[str]:
        return Counter(job.state for job in self.jobs)

    @property
    def waiting(self) -> bool:
        """Whether IBM is still working on a job."""
        return any(job.state in ("queued", "running") for job in self.jobs)

    def __str__(self) -> str:
        return ", ".join(f"{count} {state}" for state, count in self.counts.items())


class Tracker:
    """Brings a ledger up to date, in memory."""

    def __init__(self, folder: Path, ledger: Ledger, connection: Connection) -> None:
        self.folder, self.ledger, self.connection = folder, ledger, connection
        self.saved = {job.number for job in ledger.jobs if outcomes.is_saved(folder, job)}
        self.problems: list[str] = []

    def find(self, attempt: Attempt) -> Any:
        return lookup.find(self.connection, self.ledger.instance, attempt)

    def refresh(self) -> None:
        """Ask after each job that is out. One that cannot be asked does not hold up the others."""
        self.problems = []
        out = [job.latest for job in self.ledger.jobs if job.number not in self.saved]
        attempts = [attempt for attempt in out if attempt and not attempt.failed]
        if not attempts or not is_device(self.ledger.backend):
            return
        try:
            self.connection.service  # noqa: B018 - opens the account
        except (ServiceError, NoAccountError) as error:
            self.problems.append(str(error))
            return
        for attempt in attempts:
            try:
                lookup.update(self.connection, self.ledger.instance, attempt)
            except ServiceError as error:
                self.problems.append(str(error))
                if error.transient:  # the service is down, and each job would wait it out again
                    return

    def state(self, job: Entry) -> str:
        if job.number in self.saved:
            return "saved"
        # A local job ends with its process, so one with no outcomes is gone.
        return job.latest.state if job.latest and is_device(self.ledger.backend) else "unsent"

    def status(self) -> Status:
        jobs = []
        for job in self.ledger.jobs:
            last = job.latest
            known = (last.job_id, last.reason, last.used_seconds) if last else (None, None, None)
            jobs.append(JobStatus(job.number, self.state(job), *known))
        return Status(self.ledger.backend, self.ledger.run_id, jobs, list(self.problems))


def status(folder: str | Path, *, account: str | None = None, service: Any = None) -> Status:
    """The state of each job of the run in `folder`. It writes nothing, so any process may ask."""
    folder = Path(folder).expanduser()
    tracker = Tracker(folder, Ledger.load(folder), Connection(account, service))
    tracker.refresh()
    return tracker.status()
