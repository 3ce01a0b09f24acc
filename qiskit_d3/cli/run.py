"""The commands that simulate: ``run``, ``scan`` and ``paper``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qiskit_d3.cli.display import resumable, show_notes, show_result, show_table
from qiskit_d3.cli.options import Details, Json, Scheduler, Workers, experiment_command
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.storage.saving import unused_name

if TYPE_CHECKING:
    pass

_VARY_HELP = (
    "A setting and its values, such as coupling=0.3,0.5 or noise=dephasing:0.1..0.3:0.05, which is "
    "START..STOP:STEP. Part values that hold commas by |. Repeat the flag for all combinations."
)


@experiment_command()
def run(
    experiment: Experiment,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write result.json, result.csv and result.png; resume there."),
    ] = None,
    details: Details = None,
    json: Json = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    precision: Annotated[
        float | None, Option(help="Report the shots needed for this error bar.  [default: 0.01]")
    ] = None,
) -> None:
    """Run a quench, and show each method's curve with its error bars."""
    with resumable(out), progress_bar("running") as report:
        from qiskit_d3.results.data import check_precision
        from qiskit_d3.runs.run import run as run_experiment

        if precision is not None:
            check_precision(precision)
        result = run_experiment(
            experiment, out=out, workers=workers, scheduler=scheduler, progress=report
        )
    show_result(result, json, precision, details)
    if out:
        print(f"Wrote result.json, result.csv and result.png to {out}", file=sys.stderr)


@experiment_command(build=dict)
def scan(
    settings: dict[str, Any],
    vary: Annotated[list[str] | None, Option(metavar="KEY=VALUES", help=_VARY_HELP)] = None,
    together: Annotated[
        str | None,
        Option(metavar="LIST", help="Varied keys that go side by side, such as dt,steps."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="Write scan.json, scan.csv, scan.png and each run; resume there."
        ),
    ] = None,
    json: Json = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a quench for many values of its settings, as one job with one table and one plot."""
    lists = vary if isinstance(vary, dict) else _read_vary(vary or [])
    with resumable(out), progress_bar("scanning") as report:
        from qiskit_d3.runs.scan import scan as run_scan

        done = run_scan(
            settings,
            lists,
            together=together or (),
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=report,
        )
    if json:
        sys.stdout.write(done.to_json())
    else:
        for table in done.tables():
            show_table(table, text_columns=len(done.varied))
    show_notes(done.notes)
    if out:
        print(f"Wrote scan.json, scan.csv and scan.png to {out}", file=sys.stderr)


def _read_vary(entries: list[str]) -> dict[str, str]:
    if not entries:
        raise InputError("say what to scan, as in --vary coupling=0.3,0.5,0.8")
    lists = {}
    for entry in entries:
        key, equals, values = entry.partition("=")
        if not equals:
            raise InputError(f"write --vary as KEY=VALUES, like dt=0.1,0.2, not {shown(entry)}")
        if key in lists:
            raise InputError(f"{key} is varied twice")
        lists[key] = values
    return lists


def paper(
    figure: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Only one part: overview (the paper's Fig. 2), dps (Fig. 4), dps-vs-psv "
            "(Fig. 5), dephasing (Fig. 8), or counts.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the figures and their data.  [default: a new folder]"),
    ] = None,
    workers: Workers = None,
) -> None:
    """Compute the paper's figures, and set its statements beside our values."""
    from qiskit_d3.paper import reproduce

    out = out or unused_name(Path("paper"))
    with progress_bar("computing") as report:
        table, files = reproduce(out, figure, workers, report)
    show_table(table, text_columns=len(table.header))
    print(f"\nWrote {', '.join(files)} to {out}")
