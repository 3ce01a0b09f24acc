"""The command ``paper``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.cli.options import Workers
from qiskit_d3.cli.progress import progress_bar
from qiskit_d3.storage.saving import unused_name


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
    from qiskit_d3.paper.reproduce import reproduce

    out = out or unused_name(Path("paper"))
    with progress_bar("computing") as report:
        table, files = reproduce(out, figure, workers, report)
    show_table(table, text_columns=len(table.header))
    print(f"\nWrote {', '.join(files)} to {out}")
