"""The folder of a run on a backend: its ledger, what is saved, and what is still missing."""

import gzip
import io
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from qiskit_d3.errors import InputError
from qiskit_d3.programs.tasks import Task, plan_tasks
from qiskit_d3.records import outcomes
from qiskit_d3.records.folder import LEDGER_FILE, settings_of_result
from qiskit_d3.records.jobs import Pub
from qiskit_d3.records.ledger import Attempt, Entry, Ledger, describe_backend
from qiskit_d3.records.outcomes import COPIES_NOTE, counted_once
from qiskit_d3.records.record import Record, Scored
from qiskit_d3.results.data import RESULT_FILE
from qiskit_d3.results.result import Result
from qiskit_d3.storage import migrations
from qiskit_d3.storage.saving import write_atomically

CIRCUITS_FILE = "circuits.qpy.gz"
#: Of a run on files. It is written after the circuits beside it.
SHOTS_FILE = "to-run/shots.json"


class RunFolder:
    """The run that `ledger` records in the folder `path`. Whoever calls `save` holds its lock."""

    def __init__(self, path: Path, ledger: Ledger) -> None:
        self.path, self.ledger = path, ledger
        #: The numbers of the jobs whose outcomes are on disk.
        self.saved = {job.number for job in ledger.jobs if outcomes.is_saved(path, job)}

    def save(self) -> None:
        self.ledger.save(self.path)

    def state(self, job: Entry) -> str:
        """``saved``, ``unsent``, or the state of the job's last attempt."""
        if job.number in self.saved:
            return "saved"
        if job.latest is None or self.ledger.simulated:  # a simulation is simply repeated
            return "unsent"
        if self.ledger.kind == "files":
            return "queued" if (self.path / SHOTS_FILE).exists() else "unsent"
        if not self.ledger.at_ibm:  # its result could reach only the process that sent it
            return "failed"
        return job.latest.state

    def begin_attempt(
        self, job: Entry, layout: list[int], calibrated: str, max_seconds: int | None = None
    ) -> Attempt:
        """Record that `job` is about to be sent.

        This replaces an attempt that never arrived, and keeps its tag in case it still does.
        """
        if self.state(job) in ("unsent", "unconfirmed") and job.attempts:
            job.attempts.pop()
        job.attempts.append(self.new_attempt(job, layout, calibrated, max_seconds))
        self.save()
        return job.attempts[-1]

    def new_attempt(
        self, job: Entry, layout: list[int], calibrated: str, max_seconds: int | None = None
    ) -> Attempt:
        return Attempt(
            tag=f"{self.ledger.run_id}-{job.number}-{len(job.attempts) + 1}",
            sent=datetime.now(UTC),
            layout=layout,
            calibrated=calibrated,
            max_seconds=max_seconds,
        )

    def reply_path(self, job: Entry) -> Path:
        """That of its last attempt. Sending a job again replaces no reply."""
        return self.path / "replies" / f"job-{job.number:03}-{len(job.attempts)}.json.gz"

    def keep_outcomes(self, job: Entry, arrays: Sequence[outcomes.Outcomes]) -> None:
        """Save what each of a job's PUBs has measured.

        Raises:
            UnreadableError: If that cannot be the outcomes of its circuits.
        """
        if self.ledger.kind != "files":  # those are checked one by one, and a twirl may be missing
            outcomes.require_sound(job, arrays, self._tasks)
        if self.ledger.kind == "own":
            arrays = self._counted_once(job, list(arrays))
        outcomes.save(self.path, job, arrays)
        self.saved.add(job.number)
        job.attempts[-1].state, job.attempts[-1].reason = "done", None

    def _counted_once(self, job: Entry, arrays: list[outcomes.Outcomes]) -> list[outcomes.Outcomes]:
        for places in job.circuits().values():
            repeats, copies = counted_once([arrays[place] for place in places])
            for place, own in zip(places, repeats, strict=True):
                arrays[place] = own
            if copies and f"{COPIES_NOTE}." not in self.ledger.notes:
                self.ledger.notes.append(f"{COPIES_NOTE}.")
        return arrays

    def drop_outcomes(self, job: Entry) -> None:
        """For a job on files whose counts have been taken away."""
        outcomes.outcome_path(self.path, job).unlink()
        self.saved.remove(job.number)
        job.attempts[-1].state = "queued"

    @cached_property
    def _tasks(self) -> dict[str, Task]:
        return {task.name: task for task in plan_tasks(self.ledger.setup())}

    def require_no_other_result(self) -> None:
        settings = settings_of_result(self.path)
        if settings and settings.get("run_id") != self.ledger.run_id:
            raise InputError(
                f"the result in {self.path} is from another run and would be overwritten. Move its "
                "result files away and collect again; the outcomes are saved."
            )

    def stored_result(self) -> tuple[Result | None, set[int]]:
        """The folder's result, if it has one, and the numbers of its jobs. All must be saved."""
        self.require_no_other_result()
        if not (self.path / RESULT_FILE).exists():
            return None, set()
        result = Result.load(self.path)
        numbers = {job["number"] for job in dict(result)["hardware"]["jobs"]}
        for job in self.ledger.jobs:
            if job.number in numbers - self.saved:
                raise InputError(
                    f"{outcomes.outcome_path(self.path, job)} is damaged or missing, and the "
                    "folder's result needs it. Bring it back, or move the result files away to go "
                    "on without it."
                )
        return result, numbers

    def record(self, numbers: Collection[int], trial: int = 0) -> Record:
        """That of the jobs with these `numbers`, which are saved; in a pilot, of one `trial`."""
        ledger, setup, tasks = self.ledger, self.ledger.setup(), [*self.ledger.tasks().values()]
        jobs = [job for job in ledger.jobs if job.number in numbers]

        def score(asked: Sequence[Task] | None) -> Scored:
            return outcomes.scored(
                self.path,
                jobs,
                asked or tasks,
                setup.quench.steps,
                trial,
                ledger.at_ibm,
                ledger.readout_errors,
            )

        attempts = [
            {"number": job.number, **job.attempts[-1].model_dump(mode="json")}
            for job in jobs
            if job.attempts
        ]
        hardware = {
            "backend": ledger.backend,
            "simulated": ledger.simulated,
            "complete": len(jobs) == len(ledger.jobs),
            "jobs": attempts,
        }
        stated = ledger.options | {
            "engine": describe_backend(ledger.backend, ledger.kind),
            "noise": ledger.noise,
            "backend": ledger.backend,
            "run_id": ledger.run_id,
        }
        return Record(
            settings=migrations.settings(ledger.experiment),
            setup=setup,
            holds=ledger.holds,
            score=score,
            tasks=lambda: tasks,
            notes=ledger.notes_for_a_result(),
            stated=stated,
            facts={"versions": ledger.versions, "hardware": hardware},
            faults=ledger.faults,
        )

    def keep_circuits(self, circuits: Mapping[Pub, QuantumCircuit]) -> None:
        """Save the circuits of all the run's PUBs, to send the very same ones another day."""
        qpy.dump([circuits[pub] for pub in self.ledger.pubs], buffer := io.BytesIO())
        write_atomically(self.path / CIRCUITS_FILE, gzip.compress(buffer.getvalue(), 3))

    def kept_circuits(self) -> dict[Pub, QuantumCircuit] | None:
        if not (path := self.path / CIRCUITS_FILE).exists():
            return None
        try:
            circuits = qpy.load(io.BytesIO(gzip.decompress(path.read_bytes())))
            return dict(zip(self.ledger.pubs, circuits, strict=True))
        except Exception as error:  # QPY passes on whatever its parser meets
            raise InputError(f"{path} is damaged: {error}") from None


def points_in(folder: Path) -> list[RunFolder]:
    """The runs of the scan that `folder` holds, in their order. None unless it holds one."""
    paths = sorted(path.parent for path in folder.glob(f"*/{LEDGER_FILE}"))
    if (folder / LEDGER_FILE).exists():
        return []
    runs = [RunFolder(path, Ledger.load(path)) for path in paths]
    return sorted((run for run in runs if run.ledger.varied), key=lambda r: r.ledger.place_in_scan)
