"""Sending jobs to an IBM device, each recorded before and after it goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from qiskit_d3.hardware.backends.base import Backend, ReadyJobs
from qiskit_d3.hardware.backends.ibm.account import PAUSES, Connection, ServiceError, runtime
from qiskit_d3.hardware.backends.ibm.lookup import Lookup
from qiskit_d3.hardware.backends.ibm.primitives import RuntimeProgram, prepare
from qiskit_d3.records.ledger import Entry


class Sender:
    """Sends jobs to an IBM device."""

    def __init__(self, device: Backend, ready: ReadyJobs, connection: Connection) -> None:
        self._device, self._ready, self._connection = device, ready, connection
        self._run, self._lookup = ready.run, Lookup(ready.run, connection)
        self._sent_again = False

    def send(self) -> None:
        jobs, caps, advance = self._ready.jobs, self._ready.caps, self._ready.advance
        programs = []
        for job in jobs:  # all first, as a batch's time runs from its first job
            programs.append(prepare(job, self._ready.circuits(job), self._device))
            advance(len(job.pubs) / 2)
        with self._mode() as mode:
            for job, program, cap in zip(jobs, programs, caps, strict=True):
                self._send_until_it_arrives(mode, job, program, cap)
                advance(len(job.pubs) / 2)
        if self._sent_again:  # what seemed lost may have arrived after all
            self._lookup.refresh()
            self._lookup.cancel_duplicates()
            self._run.save()

    @contextmanager
    def _mode(self) -> Iterator[Any]:
        backend, connection = self._device, self._connection
        if not self._ready.in_batch:
            # A batch that IBM never hears of. Given the bare backend, Runtime would look it up
            # again by name, and might find it under another instance.
            yield runtime().Batch(backend.handle, create_new=False)
            return
        batch = connection.call(
            "open a batch", lambda: runtime().Batch(backend.handle, max_time=backend.batch_seconds)
        )
        try:
            yield batch
        finally:
            # Closing only refuses further jobs, and a batch left open closes by itself.
            with suppress(ServiceError):
                connection.once("close the batch", batch.close)

    def _send_until_it_arrives(
        self, mode: Any, job: Entry, program: RuntimeProgram, cap: int | None
    ) -> None:
        for pause in (*PAUSES, None):
            self._sent_again |= self._run.state(job) == "unconfirmed"
            attempt = self._run.begin_attempt(job, self._ready.layout, self._device.calibrated, cap)
            program.options.max_execution_time = cap
            program.options.environment.job_tags = [
                "qiskit-d3",
                self._run.ledger.run_id,
                attempt.tag,
            ]
            try:
                remote = self._connection.once(f"send job {job.number}", lambda: program.run(mode))
                attempt.job_id, attempt.state = remote.job_id(), "queued"
            except ServiceError as error:
                attempt.sent = datetime.now(UTC)  # it may have arrived only just now
                self._run.save()
                if pause is None or error.silent or not error.transient:
                    raise
                if self._lookup.never_arrived(job):
                    time.sleep(pause)
                    continue
            self._run.save()
            return
