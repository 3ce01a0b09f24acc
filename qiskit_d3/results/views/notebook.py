"""A result as Jupyter shows it."""

import base64
from html import escape

from qiskit_d3.results.data import ResultData
from qiskit_d3.results.tables import Table
from qiskit_d3.results.views.pictures import plot
from qiskit_d3.results.views.style import render
from qiskit_d3.results.views.summary import describe_run, tables, verdicts


def to_html(result: ResultData) -> str:
    """The plot, the answer and the notes. The other tables open at a click."""
    first, every = tables(result, details=False), tables(result)
    image = base64.b64encode(render(plot(result), "png")).decode()
    return "\n".join(
        [
            f'<img alt="{escape(describe_run(result))}" width="760" '
            f'src="data:image/png;base64,{image}">',
            *(f"<p><b>{escape(line)}</b></p>" for line in verdicts(result)),
            *map(_table, first),
            "<details><summary>Acceptances, gains and costs</summary>",
            *map(_table, every[len(first) :]),
            "</details>",
            *(f"<p>{escape(note)}</p>" for note in result.notes),
        ]
    )


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    legend = "".join(f"<div><small>{escape(line)}</small></div>" for line in table.legend)
    return f"<table><caption>{escape(table.title)}</caption>{body}</table>{legend}"
