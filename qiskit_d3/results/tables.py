"""Tables: rows of numbers as CSV or a pandas frame, and cells of text as LaTeX or Markdown."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from qiskit_d3.errors import import_extra, unknown

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]

FORMATS = ("markdown", "latex", "csv")
_IN_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[*"},  # or the line break before would take them
    "±": r"$\pm$",
}


class Table(NamedTuple):
    """Cells of text under a `header`. The lines of `legend` explain the columns."""

    title: str
    header: list[str]
    rows: list[list[str]]
    legend: Sequence[str] = ()

    @classmethod
    def of(cls, title: str, rows: Sequence[Row], legend: Sequence[str] = ()) -> "Table":
        """From rows of cells by their column's name. A missing one is a dash."""
        header = _columns(rows)
        return cls(title, header, [[row.get(name, "-") for name in header] for row in rows], legend)


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def explained_once(tables: Iterable[Table]) -> list[Table]:
    """Without the empty ones, and with each line of a legend under the first that needs it."""
    shown, explained = [], set[str]()
    for table in tables:
        if len(table.header) > 1 and table.rows:
            legend = [line for line in table.legend if line not in explained]
            explained.update(legend)
            shown.append(table._replace(legend=legend))
    return shown


def to_csv(rows: Sequence[Row]) -> str:
    """A missing value is an empty cell."""
    text, columns = io.StringIO(), _columns(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """Names in a loaded file are anyone's text, which a spreadsheet must not run as a formula."""
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")):
        return f"'{value}"
    if isinstance(value, float) and math.isnan(value):
        return None
    return value


def to_frame(rows: Sequence[Row]) -> "pandas.DataFrame":
    """A missing value is NaN, also in a column that has no other."""
    frame = import_extra("pandas", "pandas").DataFrame(rows, columns=_columns(rows))
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def typeset(tables: Sequence[Table], file_format: str) -> str:
    if file_format not in FORMATS:
        raise unknown("format", file_format, FORMATS)
    return "\n".join(map(_in_latex if file_format == "latex" else _in_markdown, tables))


def _in_markdown(table: Table) -> str:
    def text(cell: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|#&$~!]", r"\\\g<0>", " ".join(cell.split()))

    rows = [[*map(text, row)] for row in (table.header, *table.rows)]
    rows.insert(1, ["---", *["---:"] * (len(table.header) - 1)])
    lines = (f"| {' | '.join(row)} |\n" for row in rows)
    legend = "".join(f"\n{text(line)}\n" for line in table.legend)
    return f"**{text(table.title)}**\n\n{''.join(lines)}{legend}"


def _in_latex(table: Table) -> str:
    def text(cell: str) -> str:
        plain = "".join(_IN_LATEX.get(sign, sign) for sign in " ".join(cell.split()))
        return re.sub(r"^-(?=\d)", "$-$", plain)

    header, *rows = (" & ".join(map(text, row)) + r" \\" for row in (table.header, *table.rows))
    begin = rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}"
    body = [begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    caption = " ".join([f"{table.title}.", *table.legend]) if table.legend else table.title
    lines = [r"\begin{table}", rf"\caption{{{text(caption)}}}", *body, r"\end{table}"]
    return "\n".join(lines) + "\n"
