"""Rows of named values, as CSV text or as a pandas frame."""

import csv
import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qiskit_d3.errors import import_extra

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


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
