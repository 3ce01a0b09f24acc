"""A result as tables of text, for the terminal and for notebooks."""

import math
from typing import NamedTuple

from qiskit_d3.results.efficacy import protection_efficacy
from qiskit_d3.results.result import ACCEPTANCE, Result, Series

_MAX_ROWS = 26


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def describe_run(result: Result) -> str:
    settings = {key: str(value) for key, value in result.experiment.items() if value is not None}
    lattice = " ".join(settings[key] for key in ("boundary", "lattice") if key in settings)
    labels = {"coupling": "1/g² = ", "dt": "dt = ", "mass": "m = ", "hopping": "J = "}
    labels |= {"noise": "noise ", "engine": "engine "}
    return ", ".join(
        [lattice, *(label + settings[k] for k, label in labels.items() if k in settings)]
    )


def tables(result: Result, precision: float = 0.01) -> list[Table]:
    """One table per observable, one of acceptances, and one that compares the methods."""
    found = [_curves(result, name) for name in (*result.observables, ACCEPTANCE)]
    found += [_comparison(result, name, precision) for name in result.observables]
    return [table for table in found if len(table.header) > 1 and table.rows]


def _with_error(series: Series, step: int) -> str:
    """The error bar stands in brackets, in units of the last digits."""
    mean, stderr = series.mean[step], series.stderr[step]
    if mean is None or stderr is None:
        return "null"
    if stderr <= 0:
        return f"{mean:z.4f}" if mean == 0 or not 1e-12 < abs(mean) < 1e-3 else f"{mean:.2e}"
    decimals = min(max(1 - math.floor(math.log10(stderr)), 0), 6)
    return f"{mean:z.{decimals}f}({max(round(stderr * 10**decimals), 1)})"


def _curves(result: Result, name: str) -> Table:
    columns = {method: curves[name] for method, curves in result.series.items() if name in curves}
    if name in result.exact and not ("ideal" in columns and not any(columns["ideal"].stderr)):
        exact = Series(mean=list(result.exact[name]), stderr=[0.0] * len(result.time))
        columns = {"exact": exact, **columns}
    last = len(result.time) - 1
    stride = math.ceil(last / (_MAX_ROWS - 1)) or 1
    rows = [
        [f"{result.time[step]:g}", *(_with_error(series, step) for series in columns.values())]
        for step in sorted({*range(0, last, stride), last})
    ]
    return Table(name + f" (one step in {stride})" * (stride > 1), ["t", *columns], rows)


def _comparison(result: Result, name: str, precision: float) -> Table:
    methods = [m for m, curves in result.series.items() if name in curves and m != "ideal"]
    has_ideal = name in result.exact or "ideal" in result.series
    columns: dict[str, list[str]] = {}

    def add(label: str, values: list, style: str) -> None:
        columns[label] = ["-" if value is None else format(value, style) for value in values]

    if "noisy" in methods and has_ideal and result.experiment.get("noise") != "none":
        add("efficacy", [protection_efficacy(result, m, name)[-1] for m in methods], "z.2f")
    if all(result.curve(method, name).shot_variance for method in methods):
        if "noisy" in methods:
            add("overhead", [result.sampling_overhead(m, name)[-1] for m in methods], ".3g")
        needed = [result.shots_needed(method, precision, name)[-1] for method in methods]
        add(f"shots for ±{precision:g}", needed, ",")
    if all(worth := [result.curve(method, name).device_shots for method in methods]):
        add("worth in shots", [shots[-1] for shots in worth if shots], ",")
    rows = [list(row) for row in zip(methods, *columns.values(), strict=True)]
    return Table(f"{name} at t = {result.time[-1]:g}", ["method", *columns], rows)
