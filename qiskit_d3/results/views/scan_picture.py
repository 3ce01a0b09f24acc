"""A scan's plot: against the scanned value, and against time from light to dark."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from qiskit_d3.errors import InputError, shown, unknown
from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series
from qiskit_d3.results.rows import efficacy_of, settings_row
from qiskit_d3.results.views import style
from qiskit_d3.results.views.style import draw_curve, legend_of, scale_for_acceptance
from qiskit_d3.results.views.summary import CONTINUOUS
from qiskit_d3.theory.drawing import figure_of

QUANTITIES = ("mean", "efficacy", ACCEPTANCE)


class Points(NamedTuple):
    """A scan's `varied` keys and `results`, and the `steps` at which those are compared."""

    varied: list[str]
    results: Sequence[ResultData]
    steps: list[int]


class _Axis(NamedTuple):
    """The first varied setting: each result's place along it, and names if it has no numbers."""

    label: str
    places: list[float]
    names: list[str] | None = None


def plot_scan(
    scan: Points, quantity: str | None, observable: str | None, ax: Axes | None
) -> Figure:
    observable = scan.results[0].observables[0] if observable is None else observable
    if not any(observable in result.observables for result in scan.results):
        raise InputError(f"the scan has no observable {shown(observable)}")
    if quantity not in (None, *QUANTITIES):
        raise unknown("quantity", quantity, QUANTITIES)
    curves = {
        name: [curves_of(result, name, observable) for result in scan.results]
        for name in (QUANTITIES if quantity is None else [quantity])
    }
    curves = {name: found for name, found in curves.items() if any(found)}
    if not curves:
        raise InputError(
            f"the scan has no {quantity}: that takes a method that verifies, and an efficacy also "
            "takes the method noisy, an ideal curve, and noise that stands out of the error bars"
        )
    steps, axis = scan.steps, _axis(scan)
    if ax is not None:
        figure, name = figure_of(ax), next(iter(curves))
        _against_setting(ax, scan, axis, curves[name], steps)
        _finish(ax, name, observable, axis.label)
        ax.legend(frameon=False)
        return figure
    figure = style.Plot(figsize=(11, 0.6 + 2.9 * len(curves)), layout="constrained")
    grid = figure.subplots(len(curves), 2, sharex="col", squeeze=False)
    for (left, right), (name, found) in zip(grid, curves.items(), strict=True):
        _against_setting(left, scan, axis, found, steps)
        _against_time(right, scan, axis, found)
        _finish(left, name, observable, axis.label)
        _finish(right, name, observable, style.TIME_LABEL)
    for axes in grid[:-1].flat:
        axes.set_xlabel("")
    times = {f"{result.time[step]:g}" for result, step in zip(scan.results, steps, strict=True)}
    grid[0, 0].set_title(
        f"at t = {times.pop()}" if len(times) == 1 else "at the last step", size=10
    )
    ends = axis.names or [f"{place:g}" for place in sorted(axis.places)]
    shades = f"{axis.label} from {ends[0]} (light) to {ends[-1]} (dark)"
    grid[0, 1].set_title(style.plain(shades), size=10)
    legend_of(list(grid[:, 0]), beside=grid[0, 1])
    return figure


def curves_of(result: ResultData, quantity: str, observable: str) -> dict[str, Series]:
    """One of `QUANTITIES` against time, for each method that has it."""
    found = {}
    for method, curves in result.series.items():
        if observable not in curves:
            continue
        if quantity == "efficacy":
            efficacy = efficacy_of(result, method, observable)
            pairs = zip(efficacy.mean, efficacy.stderr, strict=True)
            resolved = [None if error is None else value for value, error in pairs]
            if any(value is not None for value in resolved):
                found[method] = Series(mean=resolved, stderr=efficacy.stderr)
        elif series := curves.get(observable if quantity == "mean" else ACCEPTANCE):
            found[method] = series
    if quantity == "mean" and observable in result.exact and "ideal" not in found:
        found["ideal"] = Series.exact(result.exact[observable])
    if quantity == "mean" and observable in result.continuous:
        found[CONTINUOUS] = Series.exact(result.continuous[observable])
    return found


def _axis(scan: Points) -> _Axis:
    key = scan.varied[0]
    values = [settings_row(result.experiment)[key] for result in scan.results]
    if all(type(value) in (int, float) for value in values):
        return _Axis(key, values)
    names = [str(value) for value in values]
    if key == "noise" and len(kinds := {name.partition(":")[0] for name in names} - {"none"}) == 1:
        strengths = ["0" if name == "none" else name.partition(":")[2] for name in names]
        if all(re.fullmatch(r"\d+(\.\d+)?(e-\d+)?", strength) for strength in strengths):
            return _Axis(f"{kinds.pop()} noise", [float(strength) for strength in strengths])
    distinct = list(dict.fromkeys(names))
    return _Axis(key, [distinct.index(name) for name in names], distinct)


def _groups(scan: Points) -> list[tuple[str, Any, list[int]]]:
    """For each combination of the other varied settings: its name, line style and results."""
    members, rows = defaultdict(list), [settings_row(each.experiment) for each in scan.results]

    def count(*keys: str) -> int:
        return len({tuple(row[key] for key in keys) for row in rows})

    first, *others = scan.varied  # one that varies together with the first makes no groups
    others = [key for key in others if not 1 < count(key) == count(first, key) == count(first)]
    for number, settings in enumerate(rows):
        members["".join(f", {key} {settings[key]}" for key in others)].append(number)
    return list(zip(members, cycle(style.LINE_STYLES), members.values(), strict=False))


def _against_setting(
    axes: Axes, scan: Points, axis: _Axis, curves: list[dict[str, Series]], steps: list[int]
) -> None:
    for name, dashes, members in _groups(scan):
        for method in dict.fromkeys(method for number in members for method in curves[number]):
            numbers = sorted(
                (n for n in members if method in curves[n]), key=axis.places.__getitem__
            )
            look = {"label": style.plain(method + name), "linestyle": dashes}
            if method == CONTINUOUS:  # it is known only at the values that were scanned
                look |= {"label": CONTINUOUS, "linestyle": "none", "marker": "x"}
            draw_curve(
                axes,
                [axis.places[n] for n in numbers],
                [curves[n][method].mean[steps[n]] for n in numbers],
                [curves[n][method].error_bars[steps[n]] for n in numbers],
                method,
                **look,
            )
    if axis.names:
        labels = [style.plain(name) for name in axis.names]
        axes.set_xticks(range(len(labels)), labels, rotation=20, ha="right")


def _against_time(axes: Axes, scan: Points, axis: _Axis, curves: list[dict[str, Series]]) -> None:
    darkest_first = sorted(set(axis.places), reverse=True)
    for _, dashes, members in _groups(scan):
        for number in members:
            depth = 1 - 0.8 * darkest_first.index(axis.places[number]) / len(darkest_first)
            for method, series in curves[number].items():
                if method not in scan.results[number].series:  # a reference would crowd the panel
                    continue
                colour = [1 - depth * (1 - part) for part in to_rgb(style.look_of(method)["color"])]
                look = {"color": colour, "linestyle": dashes, "marker": None}
                time = scan.results[number].time
                draw_curve(axes, time, series.mean, series.error_bars, method, **look)


def _finish(axes: Axes, quantity: str, observable: str, x_label: str) -> None:
    labels = {"mean": style.axis_label(observable), "efficacy": "protection efficacy"}
    axes.set(xlabel=style.plain(x_label), ylabel=labels.get(quantity, quantity))
    style.tidy(axes)
    if quantity == ACCEPTANCE:
        scale_for_acceptance(axes)
