"""The command ``analyse``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qiskit_d3.cli.display import show_result
from qiskit_d3.cli.options import Details, Json
from qiskit_d3.cli.progress import phases_if_slow

List = Annotated[str | None, Option(metavar="LIST", help="In place of the run's.")]
RadiusFlag = Annotated[
    str | None, Option(metavar="N", help="In place of the run's; none looks everywhere.")
]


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
