"""The command ``scan``."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import resumable, show_notes, show_table
from qiskit_d3.cli.options import Json, Scheduler, Workers, experiment_command
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.errors import InputError, shown

_VARY_HELP = (
    "A setting and its values, such as coupling=0.3,0.5 or noise=dephasing:0.1..0.3:0.05, which is "
    "START..STOP:STEP. Part values that hold commas by |. Repeat the flag for all combinations."
)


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
