"""The commands ``run`` and ``plot``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qiskit_d3.cli.display import progress_bar, resumable, show_result
from qiskit_d3.cli.options import Json, Scheduler, Workers, experiment_command
from qiskit_d3.experiment import Experiment


@experiment_command()
def run(
    experiment: Experiment,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write result.json, result.csv and result.png; resume there."),
    ] = None,
    json: Json = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    precision: Annotated[
        float | None, Option(help="Report the shots needed for this error bar.  [default: 0.01]")
    ] = None,
) -> None:
    """Run a quench, and show each method's curve with its error bars."""
    from qiskit_d3.results.result import check_precision
    from qiskit_d3.runs.run import run as run_experiment

    if precision is not None:
        check_precision(precision)
    with resumable(out), progress_bar("running") as report:
        result = run_experiment(
            experiment, out=out, workers=workers, scheduler=scheduler, progress=report
        )
    show_result(result, json, precision)
    if out:
        print(f"Wrote result.json, result.csv and result.png to {out}", file=sys.stderr)


def plot(
    runs: Annotated[list[Path], Argument(help="Result files, or the folders of runs.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .svg or .pdf.")] = Path("plot.png"),
    label: Annotated[
        list[str] | None, Option(help="A run's name in the legend; once per run.")
    ] = None,
) -> None:
    """Overlay stored runs in one picture."""
    from qiskit_d3.plots.style import save_figure
    from qiskit_d3.results.result import RESULT_FILE, Result
    from qiskit_d3.results.views.pictures import plot as draw

    places = [path.absolute() for path in runs]
    names = [path.parent.name if path.name == RESULT_FILE else path.name for path in places]
    if len(set(names)) < len(names):
        names = [str(path) for path in runs]
    save_figure(draw(*map(Result.load, runs), labels=label or names), out)
    print(f"Wrote {out}", file=sys.stderr)
