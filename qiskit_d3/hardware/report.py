"""Plans and states as text, tables and plain JSON values."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from qiskit_d3.hardware.backends.ibm import limits
from qiskit_d3.hardware.plans.forecast import Forecast
from qiskit_d3.hardware.plans.pilot import PILOT_SECONDS, PilotPlan
from qiskit_d3.hardware.plans.plan import Plan, Totals
from qiskit_d3.hardware.plans.scan import ScanPlan
from qiskit_d3.hardware.verdict import PilotReport
from qiskit_d3.hardware.watching import Status
from qiskit_d3.records.jobs import Job, Trial
from qiskit_d3.records.ledger import describe_backend
from qiskit_d3.records.record import stored_experiment
from qiskit_d3.results.analysis import name_steps
from qiskit_d3.results.data import with_error
from qiskit_d3.results.scan import point_in_words
from qiskit_d3.results.tables import Table

_JOBS_NAMED = 12
_BIAS_THAT_RULES = 3  # error bars


def plan_heading(whole: Plan | ScanPlan) -> str:
    plan = whole.plans[0]
    backend, data = plan.backend, plan.experiment.model.num_qubits
    description = describe_backend(backend.name, backend.kind)
    lines = [f"Backend: {description}, calibrated {backend.calibrated[:10]}"]
    if backend.payer:
        left = backend.remaining_seconds
        quota = "no quota known" if left is None else f"{left:g} s of QPU time left"
        mode = "one batch" if plan.mode == "batch" else "single jobs"
        lines += [f"Instance: {backend.payer}, {quota}", f"Sent as: {mode}"]
    if not isinstance(whole, PilotPlan | ScanPlan):
        lines += [
            f"Data qubits: {' '.join(map(str, plan.layout[:data]))}",
            f"Ancillas: {' '.join(map(str, plan.layout[data:])) or 'none'}",
        ]
    return "\n".join(lines)


def plan_tables(plan: Plan | ScanPlan) -> list[Table]:
    if isinstance(plan, ScanPlan):
        return [*_chips(plan.plans[0]), _points(plan), *_totals(plan)]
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
        errors = [
            [str(step), *(_bias_and_bar(entry, n) for entry in forecasts)] for n, step in steps
        ]
        title = f"expected bias ± error bar of {plan.experiment.observables[0]}"
        tables += [
            Table("expected acceptance, from a quick simulation", header, kept),
            Table(title, header, errors, _worth(plan)),
        ]
    else:
        tables.append(Table("acceptance, from the faults that a method can see", header, kept))
    return [*tables, *_chips(plan), _jobs(plan), *_totals(plan)]


def _points(scan: ScanPlan) -> Table:
    """For each, its last method at its last time point."""
    rows = []
    for plan in scan.plans:
        name, entry = list(plan.forecasts.items())[-1]
        cells = {
            "method": name,
            "two-qubit gates": str(entry.two_qubit_gates[-1]),
            "acceptance": f"{entry.acceptance[-1]:.2g}",
            "bias ± error bar": _bias_and_bar(entry, -1),
            "shots": f"{plan.shots:,}",
            "QPU s": f"{plan.qpu_seconds:,}",
        }
        rows.append(point_in_words(scan.varied, plan.experiment.stored()) | cells)
    return Table.of("expected at each point's last time", rows, _margin(scan))


def _totals(whole: Plan | ScanPlan) -> list[Table]:
    """Makers of other machines bill by these."""
    if whole.backend.kind != "files":
        return []
    sums = map(sum, zip(*(plan.totals for plan in whole.plans), strict=True))
    header = [name.replace("_qubit", "-qubit").replace("_", " ") for name in Totals._fields]
    legend = ["Gates and measurements are summed over all shots. Rotations about Z are left out."]
    return [Table("totals", header, [[f"{total:,}" for total in sums]], legend)]


def _worth(plan: Plan) -> list[str]:
    """The last method is the one that a run recommends."""
    name, entry = list(plan.forecasts.items())[-1]
    if not entry.bias or not entry.stderr:
        return []
    legend = "bias: the distance from the noiseless circuits, with the simulation's own error."
    if None in entry.bias or None in entry.stderr:
        return [legend, f"{name} would have no value at some time points."]
    sizes = (abs(value or 0) for value in entry.bias)
    bias, own_error = max(zip(sizes, (each or 0 for each in entry.bias_stderr or ()), strict=True))
    bar = max(each or 0 for each in entry.stderr)
    advice = " More shots would not help." if bias - 2 * own_error > _BIAS_THAT_RULES * bar else ""
    off = f"up to {with_error(bias, own_error)} off"
    return [legend, f"{name} would be {off}, with error bars of up to {bar:.2g}.{advice}"]


def _chips(plan: Plan) -> list[Table]:
    if not plan.chips:
        return []
    rows = [[name, f"{faults:.2f}"] for name, faults in plan.chips.items()]
    legend = [f"{next(iter(plan.chips))} is this account's best chip for this run."]
    return [Table("expected faults of one layer", ["chip", "faults"], rows, legend)]


def margin_seconds(plan: Plan | ScanPlan) -> float | None:
    """What is left of the quota after the run and a pilot, by the cautious estimate."""
    if not plan.backend.through_runtime or (quota := _quota(plan)) is None:
        return None
    return quota - plan.cautious_seconds - PILOT_SECONDS


def _quota(plan: Plan | ScanPlan) -> float | None:
    """With no account, that of the free plan."""
    return plan.backend.remaining_seconds if plan.backend.payer else limits.FREE_SECONDS


def _margin(plan: Plan | ScanPlan) -> list[str]:
    if not plan.backend.through_runtime:
        return []
    line = f"A cap or a quota must allow {plan.cautious_seconds} s, the cautious estimate."
    if (margin := margin_seconds(plan)) is None or isinstance(plan, PilotPlan):
        return [line]
    whose = "that the instance has left" if plan.backend.payer else "of the free plan"
    fits = f"{abs(margin):.0f} s {'under' if margin >= 0 else 'over'}"
    return [
        f"{line} With a pilot's {PILOT_SECONDS:g} s, the run is {fits} "
        f"the {_quota(plan):g} s {whose}."
    ]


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
    return Table("jobs", columns, rows, _margin(plan))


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
    tables, points = (
        [_trials(report.trials, title, cells)],
        stored_experiment(report.experiment).points,
    )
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


def _bias_and_bar(forecast: Forecast, place: int) -> str:
    columns = forecast.bias, forecast.bias_stderr, forecast.stderr
    bias, own_error, stderr = (column[place] if column else None for column in columns)
    if stderr is None:
        return "-"
    return f"{'?' if bias is None else with_error(bias, own_error or 0)} ± {stderr:.2g}"


def plan_record(plan: Plan | ScanPlan) -> dict[str, Any]:
    if isinstance(plan, ScanPlan):
        totals = {key: getattr(plan, key) for key in ("shots", "qpu_seconds", "cautious_seconds")}
        points = [
            {key: each.experiment.stored()[key] for key in plan.varied} | plan_record(each)
            for each in plan.plans
        ]
        return {"varied": plan.varied, **totals, "points": points, "notes": plan.notes}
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
        "quick_seconds": plan.quick_seconds,
        "cautious_seconds": plan.cautious_seconds,
        "margin_seconds": margin_seconds(plan),
        "totals": plan.totals._asdict() if plan.backend.kind == "files" else None,
        "chips": plan.chips,
        "bias": {name: entry.bias for name, entry in plan.forecasts.items() if entry.bias},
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
    if status.kind == "files":
        remedies["queued", "running"] = (
            "No counts yet: {}. Each to-run/NAME needs counts/NAME.json."
        )
    for states, remedy in remedies.items():
        if numbers := [str(job.number) for job in status.jobs if job.state in states]:
            noun = "jobs" if len(numbers) > 1 else "job"
            more = f" and {len(numbers) - _JOBS_NAMED} more" * (len(numbers) > _JOBS_NAMED)
            lines.append(remedy.format(f"{noun} {', '.join(numbers[:_JOBS_NAMED])}{more}"))
    return lines
