"""A result as tidy rows: one per method, observable and time point, each with all the settings."""

from typing import Any

from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series
from qiskit_d3.results.efficacy import ideal_curve, protection_efficacy, protection_efficacy_stderr
from qiskit_d3.results.tidy import Row
from qiskit_d3.theory.states import short_name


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


def rows_of(result: ResultData) -> list[Row]:
    settings, rows = settings_row(result.experiment), []
    missing = [None] * len(result.time)
    for method, curves in result.series.items():
        for name, series in curves.items():
            efficacy = efficacy_of(result, method, name)
            columns: dict[str, list] = {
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
            for index, step in enumerate(result.steps):
                place = {"method": method, "observable": name, "step": step}
                rows.append(settings | place | {key: each[index] for key, each in columns.items()})
    return rows
