"""Tables for a paper, in LaTeX, Markdown or CSV; and the picture of the methods side by side."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qiskit_d3.errors import unknown
from qiskit_d3.results import tidy
from qiskit_d3.results.side_by_side import Standing
from qiskit_d3.results.views.summary import Table, roughly, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def typeset(tables: Sequence[Table], file_format: str) -> str:
    if file_format not in FORMATS:
        raise unknown("format", file_format, FORMATS)
    if file_format == "csv":
        rows = (dict(zip(each.header, row, strict=True)) for each in tables for row in each.rows)
        return tidy.to_csv([*rows])
    return "\n".join(map(_in_latex if file_format == "latex" else _in_markdown, tables))


def _in_markdown(table: Table) -> str:
    def text(cell: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|#&$~!]", r"\\\g<0>", " ".join(cell.split()))

    rows = [[*map(text, row)] for row in (table.header, *table.rows)]
    rows.insert(1, ["---", *["---:"] * (len(table.header) - 1)])
    lines = (f"| {' | '.join(row)} |\n" for row in rows)
    return f"**{text(table.title)}**\n\n{''.join(lines)}"


def _in_latex(table: Table) -> str:
    def text(cell: str) -> str:
        plain = "".join(_IN_LATEX.get(sign, sign) for sign in " ".join(cell.split()))
        return re.sub(r"^-(?=\d)", "$-$", plain)

    header, *rows = (" & ".join(map(text, row)) + r" \\" for row in (table.header, *table.rows))
    begin = rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}"
    body = [begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    lines = [r"\begin{table}", rf"\caption{{{text(table.title)}}}", *body, r"\end{table}"]
    return "\n".join(lines) + "\n"


def table_of(found: Sequence[Standing], title: str, precision: float) -> Table:
    def cells(each: Standing) -> list[str]:
        if math.isnan(each.total):
            return ["null"] * 4
        needed = roughly(each.shots_needed) if each.shots_needed else "never"
        return [with_error(each.bias, each.bias_stderr), *(f"{n:.4f}" for n in each[3:5]), needed]

    header = ["method", "bias", "error bar", "root sum of squares", f"shots for {precision:g}"]
    return Table(title, header, [[each.method, *cells(each)] for each in found])


def plot_standings(found: Sequence[Standing], title: str) -> "Figure":
    from qiskit_d3.plots import style

    figure = style.Plot(figsize=(7, 1.3 + 0.42 * len(found)), layout="constrained")
    axes, places = figure.add_subplot(), range(len(found))
    bars = {"bias": (-0.17, "#D55E00"), "error_bar": (0.17, "#0072B2")}
    for name, (offset, colour) in bars.items():
        sizes, label = [getattr(each, name) for each in found], name.replace("_", " ")
        axes.barh([place + offset for place in places], sizes, 0.34, color=colour, label=label)
    axes.plot([each.total for each in found], places, "kD", label="root sum of squares")
    axes.set_yticks(places, [style.plain(each.method) for each in found])
    axes.set(xlabel="root mean square over time", ylim=(len(found) - 0.5, -0.5))
    axes.set_title(style.plain(title), size=10)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    style.tidy(axes)
    return figure
