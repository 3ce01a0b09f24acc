"""Tables on standard output, and progress on standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn
from rich.table import Table as RichTable

if TYPE_CHECKING:
    from qiskit_d3.results.result import Result
    from qiskit_d3.results.views.summary import Table

_SECONDS_PER_LOG_LINE = 5.0


def _console() -> Console:
    # No markup: brackets in a user's text stay brackets. A file has no width to wrap at.
    width = None if sys.stdout.isatty() else 200
    return Console(markup=False, highlight=False, emoji=False, width=width)


def show_table(table: "Table", text_columns: int = 1) -> None:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""
    console = _console()
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False)
    for index, name in enumerate(table.header):
        shown.add_column(name, justify="left" if index < text_columns else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*row)
    console.print(f"\n{table.title}", style="bold")
    console.print(shown)
    for line in table.legend:
        console.print(f" {line}", style="dim")


def show_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def show_result(result: "Result", as_json: bool | None, precision: float | None = None) -> None:
    from qiskit_d3.results.views.summary import describe_run, tables

    if as_json:
        sys.stdout.write(result.to_json())
    else:
        print(f"{describe_run(result)}, seed {result.experiment['seed']}")
        for table in tables(result, precision or 0.01):
            show_table(table)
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
