"""Tables as text."""

import io
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from qiskit_d3.results.data import ResultData
from qiskit_d3.results.tables import Table
from qiskit_d3.results.views.summary import describe_run, tables, verdicts


def console_on(file: IO[str]) -> Console:
    # No markup: brackets in a user's text stay brackets. A file has no width to wrap at.
    width = None if file.isatty() else 200
    return Console(
        file=file, markup=False, highlight=False, emoji=False, width=width, force_jupyter=False
    )


def print_table(console: Console, table: Table, text_columns: int = 1) -> None:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False)
    for index, name in enumerate(table.header):
        shown.add_column(name, justify="left" if index < text_columns else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*row)
    console.print(f"\n{table.title}", style="bold")
    console.print(shown)
    for line in table.legend:
        console.print(f" {line}", style="dim")


def print_summary(console: Console, result: ResultData, precision: float, details: bool) -> None:
    seed = result.experiment.get("seed")
    console.print(describe_run(result) + f", seed {seed}" * (seed is not None), soft_wrap=True)
    for line in verdicts(result):
        console.print(line, style="bold", soft_wrap=True)
    for table in tables(result, precision, details):
        print_table(console, table)


def summary_text(result: ResultData, details: bool = False) -> str:
    print_summary(console_on(text := io.StringIO()), result, 0.01, details)
    return text.getvalue().rstrip("\n")
