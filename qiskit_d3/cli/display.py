"""Tables on standard output, and notes on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

if TYPE_CHECKING:
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.scan import Scan
    from qiskit_d3.results.tables import Table


def show_table(table: "Table", text_columns: int = 1) -> None:
    from qiskit_d3.results.views.summary import print_table

    print_table(_console(), table, text_columns)


def _console() -> Console:
    from qiskit_d3.results.views.summary import console_on

    return console_on(sys.stdout)


def show_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def show_result(
    result: "Result",
    as_json: bool | None,
    precision: float | None = None,
    details: bool | None = None,
) -> None:
    from qiskit_d3.results.views.summary import print_summary

    if as_json:
        sys.stdout.write(result.to_json())
    else:
        details = bool(details or precision)
        print_summary(_console(), result, precision or 0.01, details)
        if not details:
            print(
                "\n--details adds the single errors, the acceptances, and gains and costs.",
                flush=True,
            )
    show_notes(result.notes)


def show_scan(scan: "Scan", as_json: bool | None) -> None:
    if as_json:
        sys.stdout.write(scan.to_json())
    else:
        for table in scan.tables():
            show_table(table, text_columns=len(scan.varied))
    show_notes(scan.notes)


@contextmanager
def resumable(out: Path | None) -> Iterator[None]:
    """Add to an interruption, or to a failure of the machine, how the work can go on."""
    advice = "With --out, repeating the command would resume."
    if out:
        advice = "Repeat the command to resume from what is finished."
    try:
        yield
    except KeyboardInterrupt:
        print(f"Stopped. {advice}", file=sys.stderr)
        raise
    except (OSError, MemoryError) as error:
        raise OSError(f"{describe_failure(error)}. {advice}") from None


def describe_failure(error: OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        return "the memory ran out"
    where = f"{error.filename}: " if error.filename else ""
    return f"{where}{error.strerror or error}"
