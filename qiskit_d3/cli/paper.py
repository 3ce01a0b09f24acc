"""The command ``paper``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qiskit_d3.cli.display import progress_bar, show_table


def paper(
    figure: Annotated[
        str | None,
        Option(metavar="NAME", help="Only overview, dps, dps-vs-psv, dephasing, or counts."),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the figures and their data.")] = Path(
        "paper"
    ),
) -> None:
    """Compute the paper's figures, and set its statements beside our values."""
    from qiskit_d3.paper.reproduce import reproduce

    with progress_bar("computing") as report:
        table, files = reproduce(out, figure, report)
    show_table(table, text_columns=4)
    print(f"\nWrote {', '.join(files)} to {out}")
