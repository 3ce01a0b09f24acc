"""The ``hardware`` commands."""

import shlex
import sys
from contextlib import ExitStack
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from qiskit_d3.cli.display import progress_bar, show_notes, show_result, show_table
from qiskit_d3.cli.options import Json, experiment_command
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment

if TYPE_CHECKING:
    from qiskit_d3.hardware import Options, Plan, Status

app = typer.Typer(no_args_is_help=True, help="Run on an IBM backend, or simulate its snapshot.")


def _text(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


Backend = Annotated[
    str | None,
    _text(
        "NAME",
        "ibm_boston is the device. fake_boston or boston is its snapshot, simulated here with no "
        "account.  [default: the snapshot of device:NAME noise]",
        "--backend",
        "--device",
    ),
]
Decoupling = Annotated[
    str | None,
    _text("NAME", "off, XX, XpXm, XY4, or auto: XpXm with DPS checks only.  [default: auto]"),
]
Twirling = Annotated[str | None, _text("WHAT", "off, gates, measure or all.  [default: off]")]
Resilience = Annotated[
    int | None, _text("LEVEL", "1 makes the Estimator mitigate readout errors.  [default: 0]")
]
Noiseless = Annotated[
    bool | None, Option("--noiseless", help="Simulate a snapshot without its noise.")
]
Account = Annotated[str | None, _text("NAME", "An account saved with Runtime, if not the default.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The --out folder of the submit.")]


def _options(**flags: object) -> "Options":
    from qiskit_d3.hardware import Options

    return Options(**{name: value for name, value in flags.items() if value is not None})


def _show_plan(plan: "Plan") -> None:
    from qiskit_d3.hardware import report

    print(report.plan_heading(plan))
    for table in report.plan_tables(plan):
        show_table(table, text_columns=3 if table.title == "jobs" else 1)
    print(f"\n{plan}.", flush=True)
    show_notes(plan.notes)


def _show_status(state: "Status", folder: Path) -> None:
    from qiskit_d3.hardware import report

    show_table(report.status_table(state), text_columns=3)
    show_notes(report.advice(state))
    if state.counts.keys() & {"saved", "done", "queued", "running"}:
        print(f"Next: qiskit-d3 hardware collect {shlex.quote(str(folder))}", file=sys.stderr)


@app.command()
@experiment_command(without=["engine"])
def plan(
    experiment: Experiment,
    backend: Backend = None,
    decoupling: Decoupling = None,
    twirling: Twirling = None,
    resilience: Resilience = None,
    noiseless: Noiseless = None,
    account: Account = None,
    json: Json = None,
) -> None:
    """Show the layout, gates, jobs, QPU time, acceptance and error bars. Sends nothing."""
    from qiskit_d3 import hardware
    from qiskit_d3.hardware.report import plan_record

    options = _options(
        decoupling=decoupling, twirling=twirling, resilience=resilience, noiseless=noiseless
    )
    made = hardware.plan(experiment, backend, options=options, account=account)
    if json:
        print(dumps(plan_record(made), indent=1))
    else:
        _show_plan(made)


@app.command()
@experiment_command(without=["engine"])
def submit(
    experiment: Experiment,
    backend: Backend = None,
    out: Annotated[Path | None, _text("DIR", "The folder that records the run. Required.")] = None,
    decoupling: Decoupling = None,
    twirling: Twirling = None,
    resilience: Resilience = None,
    noiseless: Noiseless = None,
    account: Account = None,
    max_qpu_seconds: Annotated[
        float | None, _text("SECONDS", "Refuse a costlier run, and have IBM stop jobs at this cap.")
    ] = None,
    retry_failed: Annotated[
        bool | None, Option("--retry-failed", help="Send failed and cancelled jobs again.")
    ] = None,
    yes: Annotated[bool | None, Option("--yes", help="Spend QPU time without asking.")] = None,
) -> None:
    """Show the plan, ask, and send the jobs. Repeating it sends only what is missing."""
    from qiskit_d3 import hardware

    if out is None:
        raise InputError("submit needs --out DIR, the folder that records the jobs")
    bar: list[Any] = []

    def confirm(made: "Plan") -> bool:
        _show_plan(made)
        on_device = not made.backend.simulated
        if on_device and not yes:
            question = (
                f"The instance {made.backend.payer} pays. "
                f"Spend about {made.qpu_seconds} s of QPU time on {made.backend.name}?"
            )
            typer.confirm(question, abort=True, err=True)
        # Only now, as the bar would draw over the question.
        bar.append(stack.enter_context(progress_bar("sending" if on_device else "simulating")))
        return True

    with ExitStack() as stack:
        state = hardware.submit(
            experiment,
            backend,
            out=out,
            options=_options(
                decoupling=decoupling, twirling=twirling, resilience=resilience, noiseless=noiseless
            ),
            max_qpu_seconds=max_qpu_seconds,
            retry_failed=bool(retry_failed),
            confirm=confirm,
            progress=lambda share: bar[0](share),
            account=account,
        )
    if not bar:
        show_notes(["Every job was sent before, so nothing is sent now."])
    _show_status(state, out)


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
    account: Account = None,
    json: Json = None,
) -> None:
    """Save the finished jobs' outcomes, and write result.json, result.csv and result.png."""
    from qiskit_d3 import hardware

    if wait:
        print("Waiting for the jobs. Interrupting this loses nothing.", file=sys.stderr)
    show_result(hardware.collect(folder, wait=wait, offline=offline, account=account), json)
    print(f"Wrote result.json, result.csv and result.png to {folder}", file=sys.stderr)
