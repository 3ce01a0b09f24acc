"""Sending jobs in a Batch, each recorded before and after, and none twice."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.hardware import outcomes
from qiskit_d3.hardware.ibm.account import PAUSES, ServiceError, runtime
from qiskit_d3.hardware.ibm.local_mode import LocalBackend, Snapshot
from qiskit_d3.hardware.ibm.primitives import runtime_options
from qiskit_d3.hardware.job_states import Tracker
from qiskit_d3.hardware.ledger import Attempt, Entry
from qiskit_d3.hardware.planning import Plan

#: How long a job that IBM has taken may be missing from its list of jobs.
LISTING_SECONDS = 30.0


def settle(tracker: Tracker, job: Entry) -> None:
    """Confirm the job's last attempt, or strike it out if it never reached IBM."""
    attempt = job.attempts[-1]
    if tracker.find(attempt) is None:
        age = (datetime.now(UTC) - attempt.sent).total_seconds()
        time.sleep(min(max(LISTING_SECONDS - age, 0), LISTING_SECONDS))
        if tracker.find(attempt) is None:
            job.attempts.pop()
    tracker.ledger.save(tracker.folder)


class Sender:
    """Sends the jobs of a ledger to a device, with circuits compiled for today's calibration."""

    def __init__(self, plan: Plan, tracker: Tracker, progress: Callable[[float], None]) -> None:
        self.plan, self.tracker = plan, tracker
        self._progress, self._pubs_done = progress, 0

    def send_all(self, jobs: list[Entry], limits: list[int | None]) -> None:
        self._progress(0.0)
        with self._batch() as batch:
            for job, limit in zip(jobs, limits, strict=True):
                self._send(batch, job, limit)

    def _advance(self, pubs: int = 1) -> None:
        self._pubs_done += pubs
        self._progress(min(1.0, self._pubs_done / sum(len(job.pubs) for job in self.plan.jobs)))

    def _backend(self) -> Any:
        return self.plan.backend.handle

    @contextmanager
    def _batch(self) -> Iterator[Any]:
        connection = self.tracker.connection
        batch = connection.call("open a batch", lambda: runtime().Batch(self._backend()))
        try:
            yield batch
        finally:
            # Closing only refuses further jobs, and a batch left open closes by itself.
            with suppress(ServiceError):
                connection.once("close the batch", batch.close)

    def _send(self, batch: Any, job: Entry, max_seconds: int | None) -> None:
        earlier = len(job.attempts)
        for pause in (*PAUSES, None):
            try:
                self._attempt(batch, job, max_execution_time=max_seconds)
                break
            except ServiceError as error:
                job.attempts[-1].sent = datetime.now(UTC)  # it may have arrived only just now
                self._save()
                if pause is None or not error.transient:
                    raise
            settle(self.tracker, job)
            if len(job.attempts) > earlier:
                break
            time.sleep(pause)
        self._advance(len(job.pubs))

    def _attempt(self, batch: Any, job: Entry, **options: Any) -> Any:
        run_id, pubs = self.tracker.ledger.run_id, [self.plan.pub(pub) for pub in job.pubs]
        attempt = Attempt(
            tag=f"{run_id}-{job.number}-{len(job.attempts) + 1}",
            sent=datetime.now(UTC),
            layout=self.plan.layout,
            calibrated=self.plan.backend.calibrated,
            max_seconds=options.get("max_execution_time"),
        )
        options |= runtime_options(job)
        options["environment"] = {"job_tags": ["qiskit-d3", run_id, attempt.tag]}
        primitive = getattr(runtime(), f"{job.primitive.title()}V2")(batch, options)
        job.attempts.append(attempt)
        self._save()
        remote = self.tracker.connection.once(f"send job {job.number}", lambda: primitive.run(pubs))
        attempt.job_id, attempt.state = remote.job_id(), "queued"
        self._save()
        return remote

    def _save(self) -> None:
        self.tracker.ledger.save(self.tracker.folder)


class LocalSender(Sender):
    """A local job ends with its process, so each is waited for and saved at once."""

    def __init__(self, plan: Plan, tracker: Tracker, progress: Callable[[float], None]) -> None:
        super().__init__(plan, tracker, progress)
        self._simulator = LocalBackend(Snapshot(plan))

    def _backend(self) -> Any:
        return self._simulator

    def _send(self, batch: Any, job: Entry, max_seconds: int | None) -> None:
        job.attempts.clear()
        self._simulator.start_job(self._advance)
        seed = Chunk("job", start=job.number).seed(self.plan.experiment.seed)
        local = self._attempt(batch, job, simulator={"seed_simulator": seed})
        try:
            results = local.result()
        except KeyboardInterrupt:
            self._simulator.stop()  # Python would wait for the job's thread to finish
            raise
        outcomes.save(self.tracker.folder, job, results)
        self.tracker.saved.add(job.number)
        job.attempts[-1].state = "done"
        self._save()
