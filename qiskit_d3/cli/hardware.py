"""The ``hardware`` commands."""

import shlex
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from qiskit_d3.cli.display import show_notes, show_result, show_scan, show_table
from qiskit_d3.cli.options import (
    Details,
    Gates,
    GroupedCommand,
    Json,
    Qasm,
    Together,
    Vary,
    experiment_command,
    read_vary,
)
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.storage.saving import as_path, write_atomically

if TYPE_CHECKING:
    from qiskit_d3.hardware import Options, Plan, ScanPlan, Status

app = typer.Typer(no_args_is_help=True, help="Run on an IBM backend, its snapshot, or any machine.")


def _text(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


BackendFlag = Annotated[
    str | None,
    _text(
        "NAME",
        "ibm_boston is the device. fake_boston or boston is its snapshot, simulated here with no "
        "account. files writes the circuits for any other machine.  "
        "[default: the snapshot of device:NAME noise]",
    ),
]
Noiseless = Annotated[
    bool | None, Option("--noiseless", help="Simulate a snapshot without its noise.")
]
LiteralFlag = Annotated[
    bool | None, Option("--literal", help="Simulate each shot on a snapshot, which is slow.")
]
Pilot = Annotated[Path | None, _text("DIR", "Use the choices and the noise factor of this pilot.")]
Out = Annotated[Path | None, _text("DIR", "The folder that records the run. Required.")]
RetryFailed = Annotated[
    bool | None, Option("--retry-failed", help="Send failed and cancelled jobs again.")
]
Yes = Annotated[
    bool | None,
    Option(
        "--yes", help="Do not ask, unless an instance that you have not named would cost money."
    ),
]
Account = Annotated[str | None, _text("NAME", "An account saved with Runtime, if not the default.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The --out folder of the submit or pilot.")]


def _options(**flags: object) -> "Options":
    from qiskit_d3.hardware import Options

    return Options(**{name: value for name, value in flags.items() if value is not None})


def _show_plan(plan: "Plan | ScanPlan") -> None:
    from qiskit_d3.hardware import report

    print(report.plan_heading(plan))
    for table in report.plan_tables(plan):
        show_table(table, text_columns=3 if table.title == "jobs" else 1)
    print(f"\n{plan!r}.", flush=True)
    show_notes(plan.notes)


def _show_status(state: "Status", folder: Path) -> None:
    from qiskit_d3.hardware import report

    show_table(report.status_table(state), text_columns=3)
    show_notes(report.advice(state))
    if state.counts.keys() & {"saved", "done", "queued", "running"}:
        print(f"Next: qiskit-d3 hardware collect {shlex.quote(str(folder))}", file=sys.stderr)


def _send(send: Callable[..., "Status"], out: Path | None, yes: bool | None) -> None:
    """Show the plan, ask, and `send` with a progress bar."""
    if out is None:
        raise InputError("this command needs --out DIR, the folder that records the jobs")
    bar: list[Any] = []

    def confirm(made: "Plan | ScanPlan") -> bool:
        made.notes  # noqa: B018 - they take a while too
        stack.close()  # or the bar would draw over the question
        _show_plan(made)
        on_device = made.backend.kind == "device"
        if on_device and (made.backend.needs_consent or not yes):
            question = (
                f"The instance {made.backend.payer} pays. "
                f"Spend about {made.qpu_seconds} s of QPU time on {made.backend.name}?"
            )
            typer.confirm(question, abort=True, err=True)
        label = "sending" if not made.backend.simulated else "simulating"
        bar.append(stack.enter_context(progress_bar(label, "preparing the jobs")))
        return True

    with ExitStack() as stack:
        stack.enter_context(progress_bar("planning"))
        state = send(out=out, confirm=confirm, progress=lambda share: bar[0](share))
    if not bar:
        show_notes(["Every job was sent before, so nothing is sent now."])
    _show_status(state, out)


#: A backend takes the place of the engine. The keys of `mps` steer the rehearsal of a long lattice.
_device_command = partial(experiment_command, without=["engine", "keep_shots"])


def _run_or_scan(settings: dict[str, Any], vary: Any, together: str | None) -> dict[str, Any]:
    """The arguments that say what to run. A scan's settings need be valid only with its values."""
    if lists := read_vary(vary):
        return {"experiment": settings, "vary": lists, "together": together or ()}
    return {"experiment": Experiment(**settings), "vary": None, "together": together or ()}


@app.command(cls=GroupedCommand)
@_device_command(build=dict)
def tune(
    settings: dict[str, Any],
    backend: BackendFlag = None,
    vary: Vary = None,
    together: Together = None,
    max_qpu_seconds: Annotated[
        float | None, _text("SECONDS", "The budget at IBM. Else give --total-shots.")
    ] = None,
    out: Annotated[Path | None, _text("FILE", "A new .toml file.  [default: print it]")] = None,
    pilot: Pilot = None,
    account: Account = None,
    qasm: Qasm = None,
    gates: Gates = None,
) -> None:
    """Write the experiment file with the least total error for a budget. Sends nothing."""
    file = out and as_path("out", out)
    if file and (file.exists() or file.suffix.lower() != ".toml"):
        raise InputError(f"--out must name a new .toml file, which {file} does not")
    with progress_bar("tuning"):
        from qiskit_d3.hardware.backends.choosing import BackendChoice
        from qiskit_d3.hardware.plans.scan import points_of
        from qiskit_d3.hardware.tuning import tuning

        varied, points = points_of(**_run_or_scan(settings, vary, together))
        choice = BackendChoice(points[0], backend, None, account, None)
        options = _options(qasm=qasm, gates=gates)
        found = tuning(varied, points, choice, max_qpu_seconds, options, pilot)
    keys = {"account": account, "qasm": qasm, "gates": gates, "together": together}
    text = found.to_toml(read_vary(vary), backend=choice.name, **keys)
    if file is None:
        sys.stdout.write(text)
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, text)
    print("\n".join(found.notes), flush=True)
    print(f"Wrote {file}. Next: qiskit-d3 hardware plan {shlex.quote(str(file))}", file=sys.stderr)


@app.command(cls=GroupedCommand)
@_device_command(build=dict)
def plan(
    settings: dict[str, Any],
    backend: BackendFlag = None,
    vary: Vary = None,
    together: Together = None,
    noiseless: Noiseless = None,
    pilot: Pilot = None,
    account: Account = None,
    gates: Gates = None,
    json: Json = None,
) -> None:
    """Show the layout, gates, jobs, QPU time, acceptance, error bars and bias. Sends nothing."""
    with progress_bar("planning"):
        from qiskit_d3 import hardware
        from qiskit_d3.hardware.report import plan_record

        options = _options(noiseless=noiseless, gates=gates)
        what = _run_or_scan(settings, vary, together)
        made = hardware.plan(**what, backend=backend, options=options, pilot=pilot, account=account)
        made.notes  # noqa: B018 - they take a while too
    if json:
        print(dumps(plan_record(made), indent=1))
    else:
        _show_plan(made)


@app.command(cls=GroupedCommand)
@_device_command()
def pilot(
    experiment: Experiment,
    backend: BackendFlag = None,
    out: Out = None,
    literal: LiteralFlag = None,
    account: Account = None,
    max_qpu_seconds: Annotated[
        float | None, _text("SECONDS", "The most that the pilot may take.  [default: 20]")
    ] = None,
    retry_failed: RetryFailed = None,
    yes: Yes = None,
) -> None:
    """Find out what the chip is like today, and how the run should go. Collect it like a run."""
    from qiskit_d3 import hardware

    send = partial(hardware.pilot, experiment, backend, options=_options(literal=literal))
    if max_qpu_seconds is not None:
        send = partial(send, max_qpu_seconds=max_qpu_seconds)
    _send(partial(send, retry_failed=bool(retry_failed), account=account), out, yes)


@app.command(cls=GroupedCommand)
@_device_command(build=dict)
def submit(
    settings: dict[str, Any],
    backend: BackendFlag = None,
    vary: Vary = None,
    together: Together = None,
    out: Out = None,
    noiseless: Noiseless = None,
    literal: LiteralFlag = None,
    pilot: Pilot = None,
    account: Account = None,
    max_qpu_seconds: Annotated[
        float | None, _text("SECONDS", "Refuse a costlier run, and have IBM stop jobs at this cap.")
    ] = None,
    retry_failed: RetryFailed = None,
    yes: Yes = None,
    insist: Annotated[
        bool | None, Option("--insist", help="Send a run even if its plan expects no signal.")
    ] = None,
    qasm: Qasm = None,
    gates: Gates = None,
) -> None:
    """Show the plan, ask, and send the jobs. Repeating it sends only what is missing."""
    from qiskit_d3 import hardware

    send = partial(
        hardware.submit,
        **_run_or_scan(settings, vary, together),
        backend=backend,
        options=_options(noiseless=noiseless, literal=literal, qasm=qasm, gates=gates),
        max_qpu_seconds=max_qpu_seconds,
        retry_failed=bool(retry_failed),
        insist=bool(insist),
        pilot=pilot,
        account=account,
    )
    _send(send, out, yes)


@app.command()
def status(folder: Folder, account: Account = None, json: Json = None) -> None:
    """Show what has become of each job."""
    from qiskit_d3 import hardware
    from qiskit_d3.hardware.report import status_record

    state = hardware.status(folder, account=account)
    if json:
        print(dumps(status_record(state), indent=1))
    else:
        _show_status(state, folder)
    if state.problems:
        raise typer.Exit(1)


@app.command()
def collect(
    folder: Folder,
    wait: Annotated[bool, Option("--wait", help="Wait for queued and running jobs.")] = False,
    offline: Annotated[bool, Option("--offline", help="Analyse only what is saved.")] = False,
    reversed_bits: Annotated[
        bool,
        Option("--reversed-bits", help="The bit strings in counts/ have bit 0 first. Say it once."),
    ] = False,
    account: Account = None,
    details: Details = None,
    json: Json = None,
) -> None:
    """Save the finished jobs' outcomes, and write the result, a scan's, or a pilot's report."""
    from qiskit_d3 import hardware
    from qiskit_d3.hardware.report import pilot_tables
    from qiskit_d3.results.scan import Scan

    if wait:
        print("Waiting for the jobs. Interrupting this loses nothing.", file=sys.stderr)
    with progress_bar("collecting", "collecting"):
        found = hardware.collect(
            folder, wait=wait, offline=offline, reversed_bits=reversed_bits, account=account
        )
    if isinstance(found, Scan):
        show_scan(found, json)
        print(f"Wrote scan.json, scan.csv and scan.png to {folder}", file=sys.stderr)
        return
    if not isinstance(found, hardware.PilotReport):
        show_result(found, json, details=details)
        print(f"Wrote result.json, result.csv and result.png to {folder}", file=sys.stderr)
        return
    if json:
        sys.stdout.write(found.to_json())
    else:
        for table in pilot_tables(found):
            show_table(table)
        print(f"\n{found.verdict}", flush=True)
    show_notes(found.notes)
    print(f"To use its choices: submit with --pilot {shlex.quote(str(folder))}", file=sys.stderr)
