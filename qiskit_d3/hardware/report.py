"""Plans and states as text, tables and plain JSON values."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.plans.forecast import Forecast
from qiskit_d3.hardware.plans.pilot import PilotPlan
from qiskit_d3.hardware.plans.plan import Plan
from qiskit_d3.hardware.verdict import PilotReport
from qiskit_d3.hardware.watching import Status
from qiskit_d3.records.jobs import Job, Trial
from qiskit_d3.records.ledger import describe_backend
from qiskit_d3.results.analysis import name_steps
from qiskit_d3.results.views.summary import Table, with_error


def plan_heading(plan: Plan) -> str:
    backend, data = plan.backend, plan.experiment.model.num_qubits
    description = describe_backend(backend.name, backend.kind)
    lines = [f"Backend: {description}, calibrated {backend.calibrated[:10]}"]
    if backend.payer:
        left = backend.remaining_seconds
        quota = "no quota known" if left is None else f"{left:g} s of QPU time left"
        mode = "one batch" if plan.mode == "batch" else "single jobs"
        lines += [f"Instance: {backend.payer}, {quota}", f"Sent as: {mode}"]
    if not isinstance(plan, PilotPlan):
        lines += [
            f"Data qubits: {' '.join(map(str, plan.layout[:data]))}",
            f"Ancillas: {' '.join(map(str, plan.layout[data:])) or 'none'}",
        ]
    return "\n".join(lines)


def plan_tables(plan: Plan) -> list[Table]:
    if isinstance(plan, PilotPlan):
        cells = [f"{plan.shots // len(plan.trials):,}"] * len(plan.trials)
        title = f"shots of PSV at step {plan.experiment.points[0]}"
        return [_trials(plan.trials, title, cells), _jobs(plan)]
    forecasts, steps = plan.forecasts.values(), list(enumerate(plan.experiment.points))
    header = ["step", *plan.forecasts]
    sizes = [
        [str(step), *(f"{f.two_qubit_gates[n]} / {f.two_qubit_depth[n]}" for f in forecasts)]
        for n, step in steps
    ]
    kept = [[str(step), *(f"{f.acceptance[n]:.2g}" for f in forecasts)] for n, step in steps]
    tables = [Table("two-qubit gates / two-qubit depth", header, sizes)]
    if all(entry.simulated for entry in forecasts):
        bars = [[str(step), *(_error_bar(entry, n) for entry in forecasts)] for n, step in steps]
        tables += [
            Table("expected acceptance, from a quick simulation", header, kept),
            Table(f"expected error bar of {plan.experiment.observables[0]}", header, bars),
        ]
    else:
        tables.append(Table("acceptance, at least", header, kept))
    return [*tables, _jobs(plan)]


def _jobs(plan: Plan) -> Table:
    rows = [
        [
            f"{job.number}",
            job.primitive,
            "by trial" if job.trials else f"{job.suppression}",
            name_steps(sorted({pub.step for pub in job.pubs})).partition(" ")[2],
            *(f"{n:,}" for n in (len(job.circuits()), job.shots * len(job.pubs), job.seconds)),
            f"{plan.megabytes(job):.1f}",
        ]
        for job in plan.jobs
    ]
    columns = ["job", "primitive", "suppression", "steps", "circuits", "shots", "QPU s", "MB"]
    return Table("jobs", columns, rows)


def _trials(trials: Sequence[Trial], title: str, cells: Sequence[str]) -> Table:
    """One row for each remedy, and one column for each place."""
    places = list(dict.fromkeys(trial.qubits for trial in trials))
    rows: dict[str, list[str]] = {}
    for trial, cell in zip(trials, cells, strict=True):
        rows.setdefault(str(trial.suppression), []).append(cell)
    header = ["suppression", *(f"place {n + 1}" for n in range(len(places)))]
    legend = [f"place {n + 1}: qubits {' '.join(map(str, own))}" for n, own in enumerate(places)]
    return Table(title, header, [[name, *own] for name, own in rows.items()], legend)


def pilot_tables(report: PilotReport) -> list[Table]:
    cells = [
        "*" * (number == report.best) + with_error(trial.acceptance, trial.stderr)
        for number, trial in enumerate(report.trials)
    ]
    title = f"PSV's acceptance at step {report.step} on {report.backend}; * is the choice"
    tables, points = [_trials(report.trials, title, cells)], Experiment(**report.experiment).points
    columns = {f"{name}: acceptance": own for name, own in report.acceptance.items()}
    columns |= {f"{name}: error bar": own for name, own in report.error_bars.items()}
    if columns:
        rows = [
            [str(step), *("-" if value is None else f"{value:.2g}" for value in values)]
            for step, *values in zip(points, *columns.values(), strict=True)
        ]
        factor = with_error(report.noise_factor, report.noise_factor_stderr)
        tables.append(
            Table(f"the full run, at the noise factor {factor}", ["step", *columns], rows)
        )
    return tables


def _error_bar(forecast: Forecast, step: int) -> str:
    stderr = forecast.stderr[step] if forecast.stderr else None
    return "-" if stderr is None else f"{stderr:.2g}"


def plan_record(plan: Plan) -> dict[str, Any]:
    return {
        "backend": plan.backend.name,
        "simulated": plan.backend.simulated,
        "instance": plan.backend.payer,
        "remaining_seconds": plan.backend.remaining_seconds,
        "mode": plan.mode,
        "calibrated": plan.backend.calibrated,
        "layout": plan.layout,
        "time_points": list(plan.experiment.points),
        "shots": plan.shots,
        "qpu_seconds": plan.qpu_seconds,
        "methods": {name: entry._asdict() for name, entry in plan.forecasts.items()},
        "jobs": [_job_record(plan, job) for job in plan.jobs],
        "notes": plan.notes,
    }


def _job_record(plan: Plan, job: Job) -> dict[str, Any]:
    """Its circuits are listed by noise scale, with the shots of all foldings together."""
    tasks, shots = {task.name: task for task in plan.program.tasks}, Counter[tuple]()
    for name, step in job.pubs:
        shots[step, tasks[name].setting.name, tasks[name].evolution.noise_scale] += job.shots
    circuits = [
        {"step": step, "setting": setting, "scale": scale, "shots": count}
        for (step, setting, scale), count in sorted(shots.items())
    ]
    return job.model_dump(mode="json") | {"megabytes": plan.megabytes(job), "circuits": circuits}


def status_table(status: Status) -> Table:
    rows = [
        [f"{number}", state, job_id or "-", "-" if seconds is None else f"{seconds:g}"]
        for number, state, job_id, _, seconds in status.jobs
    ]
    title = f"{describe_backend(status.backend, status.kind)}, run {status.run_id}: {status}"
    return Table(title, ["job", "state", "id", "QPU s"], rows)


def status_record(status: Status) -> dict[str, Any]:
    return {
        "backend": status.backend,
        "simulated": status.simulated,
        "run_id": status.run_id,
        "jobs": [job._asdict() for job in status.jobs],
        "duplicates": [job._asdict() for job in status.duplicates],
        "problems": status.problems,
    }


def advice(status: Status) -> list[str]:
    """Why outcomes are missing, and how to get them."""
    lines = list(dict.fromkeys(status.problems))
    verbs = {"failed": "failed", "cancelled": "was cancelled", "unknown": "is in an unknown state"}
    lines += [
        f"Job {job.number} ({job.job_id}) {verbs[job.state]}: {job.reason}"
        for job in status.jobs
        if job.state in verbs
    ]
    lines += [
        f"Job {copy.number} reached IBM twice; the copy {copy.job_id} is {copy.state}."
        for copy in status.duplicates
    ]
    remedies = {
        ("failed", "cancelled"): "Failed: {}. Repeat the submit with --retry-failed.",
        ("unsent", "unconfirmed"): "Not sent, or not confirmed: {}. Repeat the submit.",
        ("queued", "running"): "Still at IBM: {}. Collect later, or with --wait.",
        ("unknown",): "Collect later: {}. To send one again, first cancel it at IBM.",
        ("done",): "Finished, and still to collect: {}.",
    }
    for states, remedy in remedies.items():
        if numbers := [str(job.number) for job in status.jobs if job.state in states]:
            noun = "jobs" if len(numbers) > 1 else "job"
            lines.append(remedy.format(f"{noun} {', '.join(numbers)}"))
    return lines
