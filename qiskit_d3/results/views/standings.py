"""All methods at equal total shots: what each is off by, and what a precision would take."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_d3.errors import InputError, whole_number
from qiskit_d3.results.data import ResultData, check_precision, with_error
from qiskit_d3.results.efficacy import ideal_curve
from qiskit_d3.results.tables import Row, Table
from qiskit_d3.results.views.summary import roughly

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Standing(NamedTuple):
    """One method. Each figure is a root mean square over the time points after the start.

    Attributes:
        method: Its name.
        bias: Its distance from the noiseless circuits.
        bias_stderr: The error of that, if the result was sampled.
        error_bar: That of the total shots, spread evenly over the time points and circuits.
        total: The root sum of squares of `bias` and `error_bar`.
        shots_needed: The total shots at which that is the precision; None if the bias is larger.
    """

    method: str
    bias: float
    bias_stderr: float
    error_bar: float
    total: float
    shots_needed: int | None


def standings(
    result: ResultData, shots: int, precision: float, observable: str | None
) -> list[Standing]:
    """The best first. A method that lacks a value at some time comes last, with NaN."""
    shots, precision = whole_number("shots", shots, 1), check_precision(precision)
    observable, later = observable or result.observables[0], np.array(result.time) > 0
    methods = [method for method in result.series if method != "ideal"]
    curves = [result.curve(method, observable) for method in methods]
    if (ideal := ideal_curve(result, observable)) is None or not methods or not later.any():
        raise InputError("comparing methods takes one beside ideal, a step, and the ideal curve")

    def rms(values: object) -> float:
        return math.sqrt(np.mean(np.array(values, dtype=float)[later] ** 2))

    found = []
    for method, curve in zip(methods, curves, strict=True):
        variances = np.array(result._shot_variance(method, observable), dtype=float)
        variance = float(variances[later].sum())  # of a single shot, shared by all time points
        bias = rms(np.array(curve.mean, dtype=float) - np.array(ideal.mean, dtype=float))
        needed = None
        if bias < precision and not math.isnan(variance):
            needed = max(math.ceil(variance / (precision - bias) / (precision + bias)), 1)
        bar = math.sqrt(variance / shots)
        found.append(Standing(method, bias, rms(curve.stderr), bar, math.hypot(bias, bar), needed))
    return sorted(found, key=lambda each: np.nan_to_num(each.total, nan=math.inf))


def rows_of_standings(found: Sequence[Standing], precision: float) -> list[Row]:
    """Plain numbers under the names of `table_of`, and the error of the bias."""
    names = [*_header(precision), "error of the bias"]
    cells = ([s.method, s.bias, s.error_bar, s.total, s.shots_needed, s.bias_stderr] for s in found)
    return [dict(zip(names, row, strict=True)) for row in cells]


def _header(precision: float) -> list[str]:
    return ["method", "bias", "error bar", "root sum of squares", f"shots for {precision:g}"]


def table_of(found: Sequence[Standing], title: str, precision: float) -> Table:
    def cells(each: Standing) -> list[str]:
        if math.isnan(each.total):
            return ["null"] * 4
        needed = roughly(each.shots_needed) if each.shots_needed else "never"
        return [with_error(each.bias, each.bias_stderr), *(f"{n:.4f}" for n in each[3:5]), needed]

    return Table(title, _header(precision), [[each.method, *cells(each)] for each in found])


def plot_standings(found: Sequence[Standing], title: str) -> "Figure":
    from qiskit_d3.results.views import style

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
