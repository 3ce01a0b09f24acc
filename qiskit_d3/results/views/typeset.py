"""Tables for a paper, in LaTeX or Markdown. CSV is made of plain numbers, and not of these."""

import re
from collections.abc import Sequence

from qiskit_d3.errors import unknown
from qiskit_d3.results.views.summary import Table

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
