"""The command ``scan``."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qiskit_d3.cli.display import resumable, show_notes, show_table
from qiskit_d3.cli.options import Json, Scheduler, Workers, experiment_command
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.errors import InputError, shown
from qiskit_d3.results.rows import efficacy_of, settings_row
from qiskit_d3.results.views.summary import Table, resolved_ratio, with_error

if TYPE_CHECKING:
    from qiskit_d3.results.scan import Scan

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
        for name in dict.fromkeys(name for result in done.results for name in result.observables):
            show_table(_table(done, name), text_columns=len(done.varied))
    show_notes(_notes(done))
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


def _point(done: "Scan", settings: dict[str, Any]) -> dict[str, str]:
    return {key: str(settings_row(settings)[key]) for key in done.varied}


def _table(done: "Scan", observable: str) -> Table:
    rows = []
    for result, step in zip(done.results, done.steps_at(), strict=True):
        if observable not in result.observables:
            continue
        row = _point(done, result.experiment) | {"t": f"{result.time[step]:g}"}
        if observable in result.exact and "ideal" not in result.series:
            row["ideal"] = with_error(result.exact[observable][step], 0)
        for method in result.series:
            series = result.curve(method, observable)
            row[method] = with_error(series.mean[step], series.stderr[step])
        for method in result.series:
            efficacy = efficacy_of(result, method, observable)
            if (value := efficacy.mean[step]) is not None:
                row[f"{method} efficacy"] = resolved_ratio(value, efficacy.stderr[step], 4)
        rows.append(row)
    limits, legend = {}, []
    for method in done.results[0].series:
        with suppress(InputError):  # it is no scan of dt
            limit = done.continuum_limit(method, observable)
            limits[method] = (
                f"{with_error(limit.mean, limit.stderr)} ±{limit.extrapolation_error:.2g}"
            )
    if limits:
        rows.append({"dt": "0", "t": rows[0]["t"], **limits})
        legend.append("dt 0: from up to three shortest steps, ± the change without the longest.")
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[row.get(name, "-") for name in header] for row in rows]
    return Table(observable, header, cells, legend)


def _notes(done: "Scan") -> list[str]:
    """A note that all points share is given once."""
    shared = [n for n in done.results[0].notes if all(n in result.notes for result in done.results)]
    return shared + [
        f"at {', '.join(_point(done, result.experiment).values())}: {note}"
        for result in done.results
        for note in result.notes
        if note not in shared
    ]
