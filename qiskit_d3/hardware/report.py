"""Plans and states as text, tables and plain JSON values."""

from typing import Any

from qiskit_d3.hardware.ibm.backends import describe_backend, is_device
from qiskit_d3.hardware.job_states import Status
from qiskit_d3.hardware.planning import Plan
from qiskit_d3.results.summary import Table


def plan_heading(plan: Plan) -> str:
    name, data = plan.backend.name, plan.experiment.model.num_qubits
    lines = [
        f"Backend: {describe_backend(name)}, calibrated {plan.backend.calibrated[:10]}",
        f"Data qubits: {' '.join(map(str, plan.layout[:data]))}",
        f"Ancillas: {' '.join(map(str, plan.layout[data:])) or 'none'}",
    ]
    return "\n".join(lines)


def plan_tables(plan: Plan) -> list[Table]:
    forecasts, steps = plan.forecasts.values(), range(plan.experiment.steps + 1)
    header = ["step", *plan.forecasts]
    sizes = [
        [str(n), *(f"{f.two_qubit_gates[n]} / {f.two_qubit_depth[n]}" for f in forecasts)]
        for n in steps
    ]
    kept = [[str(n), *(f"{f.acceptance[n]:.2g}" for f in forecasts)] for n in steps]
    jobs = [
        [f"{job.number}", job.primitive, f"{job.suppression}"]
        + [f"{value:,}" for value in (len(job.pubs), job.shots, job.seconds)]
        for job in plan.jobs
    ]
    return [
        Table("two-qubit gates / two-qubit depth", header, sizes),
        Table("expected acceptance, roughly", header, kept),
        Table("jobs", ["job", "primitive", "suppression", "circuits", "shots each", "QPU s"], jobs),
    ]


def plan_record(plan: Plan) -> dict[str, Any]:
    return {
        "backend": plan.backend.name,
        "simulated": not is_device(plan.backend.name),
        "calibrated": plan.backend.calibrated,
        "layout": plan.layout,
        "shots": plan.shots,
        "qpu_seconds": plan.qpu_seconds,
        "methods": {name: entry._asdict() for name, entry in plan.forecasts.items()},
        "jobs": [job.model_dump(mode="json") for job in plan.jobs],
        "notes": plan.notes,
    }


def status_table(status: Status) -> Table:
    rows = [
        [f"{number}", state, job_id or "-", "-" if seconds is None else f"{seconds:g}"]
        for number, state, job_id, _, seconds in status.jobs
    ]
    title = f"{describe_backend(status.backend)}, run {status.run_id}: {status}"
    return Table(title, ["job", "state", "id", "QPU s"], rows)


def status_record(status: Status) -> dict[str, Any]:
    return {
        "backend": status.backend,
        "simulated": not is_device(status.backend),
        "run_id": status.run_id,
        "jobs": [job._asdict() for job in status.jobs],
        "problems": status.problems,
    }


def advice(status: Status) -> list[str]:
    """Why outcomes are missing, and how to get them."""
    lines = list(dict.fromkeys(status.problems))
    lines += [
        f"Job {job.number} ({job.job_id}) {'was ' * (job.state == 'cancelled')}{job.state}: "
        f"{job.reason}"
        for job in status.jobs
        if job.state in ("failed", "cancelled")
    ]
    remedies = {
        ("failed", "cancelled"): "Failed: {}. Repeat the submit with --retry-failed.",
        ("unsent", "unconfirmed"): "Not sent, or not confirmed: {}. Repeat the submit.",
        ("queued", "running"): "Still at IBM: {}. Collect later, or with --wait.",
        ("done",): "Finished, and still to collect: {}.",
    }
    for states, remedy in remedies.items():
        if numbers := [str(job.number) for job in status.jobs if job.state in states]:
            lines.append(remedy.format(f"job{'s' * (len(numbers) > 1)} {', '.join(numbers)}"))
    return lines
