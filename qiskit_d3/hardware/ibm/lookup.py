"""Asking IBM what became of a job."""

from typing import Any

from qiskit_d3.hardware.ibm.account import Connection, ServiceError
from qiskit_d3.hardware.ledger import Attempt, State

_STATES: dict[str, State] = {
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}


def find(connection: Connection, instance: str | None, attempt: Attempt) -> Any:
    """Runtime's job, or None if IBM lists none for an unconfirmed attempt."""
    service, call = connection.service, connection.call
    if job_id := attempt.job_id:
        return call(f"look up job {job_id}", lambda: service.job(job_id))
    # Under another instance the list would be empty, and the job would be sent twice.
    filters = {"job_tags": [attempt.tag], "instance": instance}
    found = call(f"look for the tag {attempt.tag}", lambda: service.jobs(**filters))
    if found:
        attempt.job_id, attempt.state = found[0].job_id(), "queued"
    return found[0] if found else None


def update(connection: Connection, instance: str | None, attempt: Attempt) -> None:
    if (remote := find(connection, instance, attempt)) is None:
        return
    call, purpose = connection.call, f"ask after job {attempt.job_id}"
    state = _STATES.get(call(purpose, remote.status), "queued")
    if state in ("failed", "cancelled"):
        # For a cancelled job, Runtime keeps the reason to itself.
        reason = call(purpose, remote.error_message) or getattr(remote, "_reason", None)
        attempt.reason = connection.clean(reason or "IBM gives no reason")
    if state in ("done", "failed", "cancelled"):
        try:
            usage = connection.once(purpose, remote.metrics).get("usage", {})
        except ServiceError:  # the bill must not keep anyone from the outcomes
            usage = {}
        if usage.get("status", "pending") != "pending":
            attempt.used_seconds = usage.get("qpu_charge_time_seconds")
    attempt.state = state
