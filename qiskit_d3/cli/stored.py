"""The commands on stored results: ``plot``, ``table``, ``compare`` and ``analyse``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qiskit_d3.cli.display import show_notes, show_result, show_table
from qiskit_d3.cli.options import Details, Json
from qiskit_d3.cli.progress import phases_if_slow
from qiskit_d3.errors import InputError
from qiskit_d3.storage.saving import as_path, unused_name

if TYPE_CHECKING:
    from qiskit_d3.results.scan import Scan

Methods = Annotated[str | None, Option(metavar="LIST", help="Only these methods.")]
ShotsFlag = Annotated[
    int | None, Option(metavar="N", help="Set the methods side by side, each with N shots in all.")
]
Picture = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="A .png, .svg or .pdf.  [default: a new PNG, named for the command]"
    ),
]
Labels = Annotated[list[str] | None, Option(help="A run's name in the legend; once per run.")]

List = Annotated[str | None, Option(metavar="LIST", help="In place of the run's.")]
RadiusFlag = Annotated[
    str | None, Option(metavar="N", help="In place of the run's; none looks everywhere.")
]


def _names(runs: list[Path]) -> list[str]:
    from qiskit_d3.results.data import RESULT_FILE

    places = [path.absolute() for path in runs]
    names = [path.parent.name if path.name == RESULT_FILE else path.name for path in places]
    return names if len(set(names)) == len(names) else [str(path) for path in runs]


def _scan_in(path: Path, methods: str | None) -> "Scan | None":
    """With only these `methods`. None unless `path` is a scan's folder or file."""
    from qiskit_d3.results.data import with_methods
    from qiskit_d3.results.scan import SCAN_FILE, Scan

    path = as_path("path", path)
    if path.name != SCAN_FILE and not (path / SCAN_FILE).exists():
        return None
    scan = Scan.load(path)
    results = [result for result in with_methods(scan.results, methods) if result.series]
    return scan.model_copy(update={"results": results})


def plot(
    runs: Annotated[list[Path], Argument(help="Result files, the folders of runs, or a scan's.")],
    out: Picture = None,
    label: Labels = None,
    methods: Methods = None,
    extrapolation: Annotated[
        bool, Option("--extrapolation", help="Draw one run's values against the noise scale.")
    ] = False,
    log_map: Annotated[
        bool, Option("--log-map", help="Draw one run's maps, on a logarithmic colour scale.")
    ] = False,
    shots: ShotsFlag = None,
) -> None:
    """Overlay stored runs in one picture, or draw a scan."""
    from qiskit_d3.results.data import with_methods
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.views.maps import plot_map
    from qiskit_d3.results.views.pictures import plot as draw
    from qiskit_d3.results.views.style import save_figure

    special = extrapolation + log_map + (shots is not None)
    if special and special + len(runs) > 2:
        raise InputError("each of --log-map, --shots and --extrapolation draws one run, by itself")
    scan = _scan_in(runs[0], methods) if len(runs) == 1 and not (special or label) else None
    results = [] if scan else with_methods([*map(Result.load, runs)], methods)
    if scan:
        figure = scan.plot()
    elif shots is not None:
        figure = results[0].plot_methods(shots)
    elif special:
        figure = plot_map(results[0], log=True) if log_map else results[0].plot_extrapolation()
    else:
        figure = draw(*results, labels=label or _names(runs))
    out = out or unused_name(Path("plot.png"))
    save_figure(figure, out)
    print(f"Wrote {out}", file=sys.stderr)


def table(
    result: Annotated[Path, Argument(help="A result file, or the folder of a run or a scan.")],
    format: Annotated[str, Option(metavar="NAME", help="markdown, latex or csv.")] = "markdown",
    observable: Annotated[str | None, Option(metavar="NAME", help="Only this one.")] = None,
    methods: Methods = None,
    shots: ShotsFlag = None,
    precision: Annotated[float, Option(help="With --shots: the total error to aim at.")] = 0.05,
    details: Annotated[bool, Option("--details", help="Add the single errors.")] = False,
) -> None:
    """Print a result for a paper, with its values rounded to their errors."""
    from qiskit_d3.results.data import with_methods
    from qiskit_d3.results.result import Result

    if shots is None and (scan := _scan_in(result, methods)):
        sys.stdout.write(scan.table(format.lower(), observable))
        return
    (found,) = with_methods([Result.load(result)], methods)
    sys.stdout.write(
        found.table(format.lower(), observable, shots=shots, precision=precision, details=details)
    )


def compare(
    first: Annotated[
        Path, Argument(metavar="A", help="A result or its folder, such as a device's.")
    ],
    second: Annotated[Path, Argument(metavar="B", help="What it should be: its prediction.")],
    out: Picture = None,
    methods: Methods = None,
    json: Json = None,
) -> None:
    """Set one result against another, with pulls, χ² and a plot."""
    from qiskit_d3.results import comparison
    from qiskit_d3.results.comparison import tables
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.views.style import save_figure

    found = comparison.compare(Result.load(first), Result.load(second), methods=methods)
    name, other = _names([first, second])
    out = out or unused_name(Path("compare.png"))
    save_figure(found.plot((name, other)), out)
    if json:
        sys.stdout.write(found.to_json())
    else:
        for table in tables(found.curves, (name, other)):
            show_table(table)
        print(f"\n{found}", flush=True)
    show_notes(found.notes)
    print(f"Wrote {out}", file=sys.stderr)


def analyse(
    folder: Annotated[Path, Argument(help="That of a finished simulation or device run.")],
    methods: List = None,
    observables: List = None,
    zne_scales: List = None,
    zne_form: Annotated[str | None, Option(metavar="NAME", help="As for run.")] = None,
    leakage_radius: RadiusFlag = None,
    dps_radius: RadiusFlag = None,
    psv_radius: RadiusFlag = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder for the result.")] = None,
    details: Details = None,
    json: Json = None,
) -> None:
    """Read a run's outcomes again, in another way. Nothing runs, and nothing is overwritten."""
    given = locals()
    from qiskit_d3.runs.analysing import analyse as read_again
    from qiskit_d3.runs.rescoring import CHANGEABLE

    changes = {
        key: None if given[key] == "none" else given[key] for key in CHANGEABLE if given[key]
    }
    with phases_if_slow("analysing"):
        result = read_again(folder, out=out, **changes)
    show_result(result, json, details=details)
    if out:
        print(f"Wrote result.json, result.csv and result.png to {out}", file=sys.stderr)
