"""Tables on standard output, and progress on standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.views.summary import Table

_SECONDS_PER_LOG_LINE = 5.0


def show_table(table: "Table", text_columns: int = 1) -> None:
    from qiskit_d3.results.views.text import print_table

    print_table(_console(), table, text_columns)


def _console() -> Console:
    from qiskit_d3.results.views.text import console_on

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
    from qiskit_d3.results.views.text import print_summary

    if as_json:
        sys.stdout.write(result.to_json())
    else:
        print_summary(_console(), result, precision or 0.01, bool(details or precision))
    show_notes(result.notes)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the finished share. A log gets a line now and then."""
    if sys.stderr.isatty():
        columns = SpinnerColumn(), *Progress.get_default_columns(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=1)
            yield lambda share: bar.update(task, completed=share)
        return
    last = -math.inf

    def log(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_PER_LOG_LINE:
            last = time.monotonic()
            print(f"{label} [{'#' * round(20 * share):20}] {share:4.0%}", file=sys.stderr)

    yield log
    last = -math.inf
    log(1.0)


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
