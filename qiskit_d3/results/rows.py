"""A result as rows, one for each method, observable and time point. All exports read these."""

from typing import Any

from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series
from qiskit_d3.results.efficacy import ideal_curve, protection_efficacy, protection_efficacy_stderr
from qiskit_d3.results.tables import Row, to_csv
from qiskit_d3.theory.states import short_name

_IN_CSV = (
    *("method", "observable", "step", "time", "mean", "stderr", "rounded"),
    *("fit_error", "extrapolation_error", "readout_error", "truncation_error", "expected_stderr"),
    *("method_error", "step_error", "total_error"),
)


def settings_row(settings: dict[str, Any]) -> Row:
    """Stored settings as single cells: a list as a comma string, a circuit by its digest."""
    row = {
        key: ",".join(map(str, value)) if isinstance(value, list) else value
        for key, value in settings.items()
    }
    if isinstance(row.get("initial"), str):
        row["initial"] = short_name(row["initial"])
    return row


def efficacy_of(result: ResultData, method: str, observable: str) -> Series:
    """The protection efficacy: all None unless the method protects, and it can be told.

    A value with no error bar is not resolved.
    """
    protects = method not in ("ideal", "noisy") and observable != ACCEPTANCE
    if protects and "noisy" in result.series and ideal_curve(result, observable):
        return Series(
            mean=protection_efficacy(result, method, observable),
            stderr=protection_efficacy_stderr(result, method, observable),
        )
    return Series(mean=[None] * len(result.time), stderr=[None] * len(result.time))


def rows_of(result: ResultData, observable: str | None = None) -> list[Row]:
    """Of one `observable`, or of all. A column of `Series` is there where it applies."""
    rows, missing = [], [None] * len(result.time)
    for method, curves in result.series.items():
        for name, series in curves.items():
            if observable not in (None, name):
                continue
            efficacy = efficacy_of(result, method, name)
            columns: dict[str, list] = {
                "step": result.steps,
                "time": result.time,
                "mean": series.mean,
                "stderr": series.stderr,
                "exact": result.exact.get(name, missing),
                "continuous": result.continuous.get(name, missing),
                "efficacy": efficacy.mean,
                "efficacy_stderr": efficacy.stderr,
            }
            for key, values in series:
                if values is not None:
                    columns["planned_shots" if key == "shots" else key] = values
            columns["rounded"] = [None if text == "null" else text for text in series.rounded]
            for cells in zip(*columns.values(), strict=True):
                place = {"method": method, "observable": name}
                rows.append(place | dict(zip(columns, cells, strict=True)))
    return rows


def with_settings(result: ResultData, observable: str | None = None) -> list[Row]:
    """Those rows, each after all the settings."""
    settings = settings_row(result.experiment)
    return [settings | row for row in rows_of(result, observable)]


def csv_of(result: ResultData, observable: str | None = None) -> str:
    return to_csv([{key: row.get(key) for key in _IN_CSV} for row in rows_of(result, observable)])
