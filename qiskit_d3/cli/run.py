"""The commands that simulate: ``run``, ``scan`` and ``paper``."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import resumable, show_result, show_scan, show_table
from qiskit_d3.cli.options import (
    Details,
    Json,
    Scheduler,
    Together,
    Vary,
    Workers,
    experiment_command,
    read_vary,
)
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.storage.saving import unused_name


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
    vary: Vary = None,
    together: Together = None,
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
    if not (lists := read_vary(vary)):
        raise InputError("say what to scan, as in --vary coupling=0.3,0.5,0.8")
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
    show_scan(done, json)
    if out:
        print(f"Wrote scan.json, scan.csv and scan.png to {out}", file=sys.stderr)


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
