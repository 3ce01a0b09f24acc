"""A scan's plot: against the scanned value, and each method against time."""

import math
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, FigureBase

from qiskit_d3.errors import InputError, shown, unknown
from qiskit_d3.methods import IDEAL
from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series
from qiskit_d3.results.rows import efficacy_of
from qiskit_d3.results.views import style
from qiskit_d3.results.views.scan_axis import Points, total_errors
from qiskit_d3.results.views.style import (
    draw_curve,
    legend_entries,
    legend_of,
    scale_for_acceptance,
)
from qiskit_d3.results.views.summary import CONTINUOUS, label_of
from qiskit_d3.theory.drawing import figure_of

QUANTITIES = ("mean", "total_error", "efficacy", ACCEPTANCE)
_COLUMNS = 3
_SHADES = colormaps["viridis_r"]


def plot_scan(
    scan: Points, quantity: str | None, observable: str | None, ax: Axes | None
) -> Figure:
    observable = scan.results[0].observables[0] if observable is None else observable
    if not any(observable in result.observables for result in scan.results):
        raise InputError(f"the scan has no observable {shown(observable)}")
    if quantity not in (None, *QUANTITIES):
        raise unknown("quantity", quantity, QUANTITIES)
    wanted = [name for name in QUANTITIES if name != "total_error" or scan.varies_the_noise]
    curves = {
        name: [curves_of(result, name, observable) for result in scan.results]
        for name in (wanted if quantity is None else [quantity])
    }
    curves = {name: found for name, found in curves.items() if any(found)}
    if not curves:
        raise InputError(
            f"the scan has no {quantity}: that takes a method that verifies, and an efficacy also "
            "takes the method noisy, an ideal curve, and noise that stands out of the error bars"
        )
    if ax is not None:
        figure, name = figure_of(ax), next(iter(curves))
        _against_setting(ax, scan, name, observable, curves[name])
        ax.legend(*legend_entries([ax]), frameon=False)
        return figure
    first, in_time = next(iter(curves.items()))
    unchanged = (CONTINUOUS, IDEAL) if scan.varies_the_noise else (CONTINUOUS,)
    methods = [m for m in dict.fromkeys(m for own in in_time for m in own) if m not in unchanged]
    if first == "total_error" or all(len(result.time) == 1 for result in scan.results):
        methods = []
    heights = [3.0 * math.ceil(len(curves) / 2), 0.3 + 2.2 * math.ceil(len(methods) / _COLUMNS)]
    figure = style.Plot(figsize=(11, sum(heights)), layout="constrained")
    above, below = figure.subfigures(2, squeeze=False, height_ratios=heights).flat
    shape = math.ceil(len(curves) / 2), min(len(curves), 2)
    panels = [above.add_subplot(*shape, number + 1) for number in range(len(curves))]
    for axes, (name, found) in zip(panels, curves.items(), strict=True):
        _against_setting(axes, scan, name, observable, found)
    legend_of(panels, beside=panels[shape[1] - 1])
    if methods:
        _against_time(below, scan, methods, in_time, _label(first, observable))
    return figure


def curves_of(result: ResultData, quantity: str, observable: str) -> dict[str, Series]:
    """One of `QUANTITIES` against time, for each method that has it."""
    if quantity == "total_error":  # one number for all times
        errors = total_errors(result, observable).items()
        return {method: Series.exact([error] * len(result.time)) for method, error in errors}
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
    if quantity == "mean" and observable in result.continuous and result.time != [0]:
        found[CONTINUOUS] = Series.exact(result.continuous[observable])
    return found


def _against_setting(
    axes: Axes, scan: Points, quantity: str, observable: str, curves: list[dict[str, Series]]
) -> None:
    axis = scan.axis
    for (group, members), dashes in zip(scan.groups.items(), cycle(style.LINE_STYLES)):
        for method in dict.fromkeys(method for number in members for method in curves[number]):
            numbers = [number for number in members if method in curves[number]]
            result, name = scan.results[numbers[-1]], method
            if method in result.series:
                name = label_of(result, method, observable)
            look = {"label": style.plain(name + group), "linestyle": dashes}
            if method == CONTINUOUS:  # it is known only at the values that were scanned
                look |= {"label": CONTINUOUS, "linestyle": "none", "marker": "x"}
            points = [(curves[number][method], scan.steps[number]) for number in numbers]
            draw_curve(
                axes,
                [axis.places[number] for number in numbers],
                [curve.mean[step] for curve, step in points],
                [curve.error_bars[step] for curve, step in points],
                method,
                [curve.total_error[step] if curve.total_error else None for curve, step in points],
                **look,
            )
    times = {f"{each.time[step]:g}" for each, step in zip(scan.results, scan.steps, strict=True)}
    if times != {"0"}:
        axes.set_title(f"at t = {times.pop()}" if len(times) == 1 else "at the last step", size=10)
    axes.set(xlabel=style.plain(axis.label), ylabel=_label(quantity, observable))
    style.tidy(axes)
    if axis.names:
        labels = [style.plain(name) for name in axis.names]
        axes.set_xticks(range(len(labels)), labels, rotation=20, ha="right")
    elif min(axis.places) > 0 and max(axis.places) >= 10 * min(axis.places):
        axes.set_xscale("log")
    if quantity == "mean":
        _keep_to_the_lines(axes)
    if quantity == ACCEPTANCE:
        scale_for_acceptance(axes)
    if quantity == "total_error":
        _mark_the_best(axes, scan, observable)


def _keep_to_the_lines(axes: Axes) -> None:
    """One hopeless point's band would otherwise flatten them all."""
    values = np.concatenate([line.get_ydata() for line in axes.get_lines()]).astype(float)
    if (known := values[np.isfinite(values)]).size and (margin := np.ptp(known) / 2):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, known.min() - margin), min(high, known.max() + margin))


def _mark_the_best(axes: Axes, scan: Points, observable: str) -> None:
    axes.set_yscale("log")
    axes.set_title(scan.title_of_total_errors, size=10)
    for place, _ in scan.changes_of_the_best(observable):
        axes.axvline(place, color="0.4", linestyle=":", label="another method is best")


def _against_time(
    figure: FigureBase,
    scan: Points,
    methods: list[str],
    curves: list[dict[str, Series]],
    label: str,
) -> None:
    """A panel for each method, and in it a colour for each scanned value."""
    axis, panels = scan.axis, list[Axes]()
    places = sorted(set(axis.places))
    shades = ListedColormap(_SHADES(np.linspace(0.12, 1, len(places))))
    shape = math.ceil(len(methods) / _COLUMNS), min(len(methods), _COLUMNS)
    for number, method in enumerate(methods, start=1):
        panels.append(
            axes := figure.add_subplot(*shape, number, sharey=panels[0] if panels else None)
        )
        for members, dashes in zip(scan.groups.values(), cycle(style.LINE_STYLES)):
            for member in (member for member in members if method in curves[member]):
                colour = shades(places.index(axis.places[member]))
                mean = np.array(curves[member][method].mean, dtype=float)
                axes.plot(
                    scan.results[member].time, mean, color=colour, linestyle=dashes, marker="."
                )
        axes.set_title(style.plain(method), size=10)
        style.tidy(axes)
    figure.supxlabel(style.TIME_LABEL, size=10)
    figure.supylabel(label, size=10)
    scale = ScalarMappable(Normalize(-0.5, len(places) - 0.5), shades)
    bar = figure.colorbar(scale, ax=panels, label=style.plain(axis.label), pad=0.02)
    names = axis.names or [f"{place:g}" for place in places]
    ticks = range(0, len(names), math.ceil(len(names) / 8))
    bar.set_ticks(list(ticks), labels=[style.plain(names[tick]) for tick in ticks])


def _label(quantity: str, observable: str) -> str:
    labels = {"mean": style.axis_label(observable), "efficacy": "protection efficacy"}
    return labels.get(quantity, quantity.replace("_", " "))
