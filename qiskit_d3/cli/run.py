"""The commands ``run``, ``plot`` and ``compare``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qiskit_d3.cli.display import resumable, show_notes, show_result, show_table
from qiskit_d3.cli.options import Details, Json, Scheduler, Workers, experiment_command
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment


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


Methods = Annotated[str | None, Option(metavar="LIST", help="Only these methods.")]
Labels = Annotated[list[str] | None, Option(help="A run's name in the legend; once per run.")]


def _names(runs: list[Path]) -> list[str]:
    from qiskit_d3.results.data import RESULT_FILE

    places = [path.absolute() for path in runs]
    names = [path.parent.name if path.name == RESULT_FILE else path.name for path in places]
    return names if len(set(names)) == len(names) else [str(path) for path in runs]


def plot(
    runs: Annotated[list[Path], Argument(help="Result files, or the folders of runs.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .svg or .pdf.")] = Path("plot.png"),
    label: Labels = None,
    methods: Methods = None,
    extrapolation: Annotated[
        bool, Option("--extrapolation", help="Draw one run's values against the noise scale.")
    ] = False,
) -> None:
    """Overlay stored runs in one picture."""
    from qiskit_d3.plots.style import save_figure
    from qiskit_d3.results.data import with_methods
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.views.pictures import plot as draw

    results = with_methods([*map(Result.load, runs)], methods)
    if extrapolation and len(runs) > 1:
        raise InputError("--extrapolation draws one run")
    labels = label or _names(runs)
    save_figure(
        results[0].plot_extrapolation() if extrapolation else draw(*results, labels=labels), out
    )
    print(f"Wrote {out}", file=sys.stderr)


def compare(
    first: Annotated[
        Path, Argument(metavar="A", help="A result or its folder, such as a device's.")
    ],
    second: Annotated[Path, Argument(metavar="B", help="What it should be: its prediction.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .svg or .pdf.")] = Path(
        "compare.png"
    ),
    methods: Methods = None,
    json: Json = None,
) -> None:
    """Set one result against another, with pulls, χ² and a plot."""
    from qiskit_d3.plots.style import save_figure
    from qiskit_d3.results import comparison
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.views.pulls import tables

    found = comparison.compare(Result.load(first), Result.load(second), methods=methods)
    name, other = _names([first, second])
    save_figure(found.plot((name, other)), out)
    if json:
        sys.stdout.write(found.to_json())
    else:
        for table in tables(found.curves, (name, other)):
            show_table(table)
        print(f"\n{found}", flush=True)
    show_notes(found.notes)
    print(f"Wrote {out}", file=sys.stderr)
