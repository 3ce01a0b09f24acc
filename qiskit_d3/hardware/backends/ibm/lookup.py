"""Asking IBM what became of a run's jobs, and fetching their outcomes."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from qiskit_d3.hardware.backends.ibm.account import (
    Connection,
    NoAccountError,
    ServiceError,
)
from qiskit_d3.hardware.backends.receiving import NO_RESULT, receive
from qiskit_d3.records.backend_run import RunFolder
from qiskit_d3.records.ledger import Attempt, Entry, JobState
from qiskit_d3.records.replies import Reply

#: How long a job that IBM has taken may be missing from its list of jobs.
LISTING_SECONDS = 30.0

_PAGE = 100
_RAN_TOO_LONG = 1305  # IBM's code for a job that it stopped at its cap
_STATES: dict[str, JobState] = {
    "QUEUED": "queued",
    "RUNNING": "running",
    "COMPLETED": "done",
    "FAILED": "failed",
    "CANCELLED": "cancelled",
    "CANCELLED - RAN TOO LONG": "failed",
}
_PROGRESS = {"queued": 1, "running": 2, "done": 3}


class Lookup:
    """Brings a run's ledger up to date, in memory. All is asked under the ledger's instance."""

    def __init__(self, run: RunFolder, connection: Connection) -> None:
        self._run, self._connection = run, connection

    @property
    def _client(self) -> Any:
        return self._connection.client(self._run.ledger.instance)

    def refresh(self, download: bool = False) -> list[str]:
        """Ask after each job with no outcomes or no final bill, and return what went wrong.

        A job that failed is asked again too, as what looked lost may turn up. If nothing else is
        open, IBM gets one try, and needs not answer.
        """
        run = self._run
        unsaved = [job for job in run.ledger.jobs if job.attempts and job.number not in run.saved]
        unbilled = [job for job in run.ledger.jobs if any(map(_is_unbilled, job.at_provider))]
        if not run.ledger.at_ibm or not (unsaved or unbilled):
            return []
        needed = any(not job.attempts[-1].failed for job in unsaved)
        self._connection.patient = needed
        requests: list[Callable[[], None]] = [self._match_listing]
        requests += [partial(self._update, job, download) for job in run.ledger.jobs]
        problems = []
        try:
            self._connection.client(run.ledger.instance)
            for request in requests:
                try:
                    request()
                except ServiceError as error:  # one job must not hold up the others
                    if error.silent:
                        raise
                    problems.append(str(error))
        except (ServiceError, NoAccountError) as error:
            problems.append(str(error))
        self._connection.patient = True
        return problems if needed else []

    def never_arrived(self, job: Entry) -> bool:
        """Whether IBM lists nothing for the job's unconfirmed attempt, even after a while."""
        attempt = job.attempts[-1]
        self._match_listing()
        if attempt.job_id is None:
            age = (datetime.now(UTC) - attempt.sent).total_seconds()
            time.sleep(min(max(LISTING_SECONDS - age, 0), LISTING_SECONDS))
            self._match_listing()
        return attempt.job_id is None

    def cancel_duplicates(self) -> None:
        """Stop the copies that `refresh` found. One that cannot be stopped stays in the status."""
        for job in self._run.ledger.jobs:
            for copy in job.duplicates:
                if copy.state in ("queued", "running"):
                    with suppress(ServiceError, NoAccountError):
                        cancel = partial(self._client.job_cancel, copy.job_id)
                        self._connection.call(f"cancel job {copy.job_id}", cancel)
                        copy.state = "cancelled"

    def _match_listing(self) -> None:
        """Give each job that carries one of the run's tags its place in the ledger."""
        ids_by_tag = defaultdict(list)
        for listed in self._listing():
            for tag in listed.get("tags") or ():
                ids_by_tag[tag].append(listed["id"])
        for job in self._run.ledger.jobs:
            for attempt in job.attempts:
                for job_id in ids_by_tag[attempt.tag]:
                    if job_id in {known.job_id for known in job.at_provider}:
                        continue
                    if attempt.job_id is None:
                        attempt.job_id, attempt.state = job_id, "queued"
                    else:
                        job.duplicates.append(attempt.copy_with_id(job_id))

    def _listing(self) -> list[dict[str, Any]]:
        run_id, client = self._run.ledger.run_id, self._client
        found: list[dict[str, Any]] = []
        while True:
            request = partial(
                client.jobs_get, limit=_PAGE, skip=len(found), job_tags=[run_id], descending=False
            )
            page = self._connection.call(f"look for the tag {run_id}", request)
            found += page["jobs"]
            if not page["jobs"] or len(found) >= page["count"]:
                return found

    def _update(self, job: Entry, download: bool) -> None:
        saved = job.number in self._run.saved
        for attempt in job.at_provider:
            if _is_unbilled(attempt) or (attempt is job.latest and not saved):
                self._ask(attempt, outcomes_saved=saved and attempt is job.latest)
        if saved or job.latest is None:
            return
        for index, copy in enumerate(job.duplicates):  # keep whichever has got furthest
            if _PROGRESS.get(copy.state, 0) > _PROGRESS.get(job.attempts[-1].state, 0):
                job.duplicates[index], job.attempts[-1] = job.attempts[-1], copy
        if download and (job.latest.state == "done" or _lacks_result(job.latest)):
            self._download(job)

    def _ask(self, attempt: Attempt, outcomes_saved: bool) -> None:
        purpose, client = f"ask after job {attempt.job_id}", self._client
        try:
            # Runtime's own status() fetches a failed job's results, and fails if that does.
            answer = self._connection.call(purpose, lambda: client.job_get(attempt.job_id)["state"])
        except ServiceError as error:
            if error.status != 404:
                raise
            if outcomes_saved:
                attempt.state = "done"
            elif not attempt.failed:
                attempt.state, attempt.reason = "failed", "IBM no longer has it; was it deleted?"
            return
        status, code = (
            str(answer.get("status")),
            answer.get("reason_code", answer.get("reasonCode")),
        )
        state = _STATES.get(status.upper(), "unknown")
        if state in ("failed", "cancelled"):
            attempt.state = "failed" if code == _RAN_TOO_LONG else state
            reason = answer.get("reason") or self._last_words(attempt) or "IBM gives no reason"
            attempt.reason = self._connection.clean(
                f"Error code {code}; {reason}" if code else reason
            )
        elif state == "unknown":
            attempt.state = state
            attempt.reason = self._connection.clean(f"IBM calls its state {status!r}")
        elif outcomes_saved or not _lacks_result(attempt):  # or else only a download can tell
            attempt.state, attempt.reason = state, None
        if state in ("done", "failed", "cancelled") and _is_unbilled(attempt):
            attempt.used_seconds = self._final_usage(attempt)

    def _final_usage(self, attempt: Attempt) -> float | None:
        """It may be pending for a while after the job has ended."""
        with suppress(ServiceError):  # the bill must not keep anyone from the outcomes
            request = partial(self._client.job_metadata, attempt.job_id)
            usage = self._connection.once("read the usage", request).get("usage") or {}
            if usage.get("status", "pending") != "pending":
                return usage.get("qpu_charge_time_seconds")
        return None

    def _last_words(self, attempt: Attempt) -> str | None:
        """A failed job may have its error in place of a result."""
        with suppress(ServiceError):
            request = partial(self._client.job_results, attempt.job_id)
            return self._connection.once("read the error", request).strip().rpartition("\n")[-1]
        return None

    def _download(self, job: Entry) -> None:
        attempt, client = job.attempts[-1], self._client
        request = partial(client.job_results, attempt.job_id)
        try:
            text = self._connection.call(f"download job {job.number}", request)
        except ServiceError as error:
            if error.transient or error.status in (401, 403):
                raise
            attempt.state, attempt.reason = "failed", f"{NO_RESULT} ({error})"
        else:
            if text:
                receive(
                    self._run, job, Reply(form="runtime", content=self._connection.hidden(text))
                )
            else:
                attempt.state, attempt.reason = "failed", NO_RESULT


def _is_unbilled(attempt: Attempt) -> bool:
    return attempt.used_seconds is None


def _lacks_result(attempt: Attempt) -> bool:
    return (attempt.reason or "").startswith(NO_RESULT)
