"""A result's curves against time, and against the noise scale."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from qiskit_d3.errors import InputError, shown
from qiskit_d3.methods import IDEAL
from qiskit_d3.results.data import ACCEPTANCE, ResultData, with_methods
from qiskit_d3.results.views import style
from qiskit_d3.results.views.maps import draw_maps, heights_of_maps
from qiskit_d3.results.views.style import (
    draw_curve,
    legend_entries,
    legend_of,
    scale_for_acceptance,
)
from qiskit_d3.results.views.summary import CONTINUOUS, describe_run, label_of, names_by_place
from qiskit_d3.theory.drawing import figure_of

_FEWEST_FOR_A_LINE = 20
_PLACES_FOR_A_MAP = 3
_MAX_PANELS_BESIDE_MAPS = 8
_TALL, _LOW = 3.2, 1.7  # inches

_MOST_PANELS, _COLUMNS = 9, 3


def plot(
    *results: ResultData,
    labels: Sequence[str] | None = None,
    observable: str | None = None,
    methods: str | Iterable[str] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw one panel per observable, and one for acceptances.

    A dark band is the error bar, and a pale one the total error. Noiseless curves are black.
    A single result that has a quantity at three or more places also gets its `plot_map`.

    Args:
        results: One result, or several to overlay.
        labels: Their names in the legend.
        observable: Draw only this one, or ``acceptance``.
        methods: Draw only these.
        ax: Matplotlib axes to draw on. They get the first panel; a list of axes gets as many.

    Returns:
        The figure.

    Raises:
        InputError: If no result has `observable` or one of `methods`, or if
            the number of labels or axes does not fit.
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if not results or not all(isinstance(result, ResultData) for result in results):
        raise InputError("plot takes one or more Result objects")
    results = tuple(with_methods(results, methods))
    runs = list(zip(results, _labels(labels, len(results)), strict=True))
    names = _panel_names(results, observable)
    if ax is not None:
        return _on_axes(list(np.ravel(np.array(ax, dtype=object))), names, runs)

    maps = names_by_place(results[0]) if len(results) == 1 and observable is None else {}
    maps = {kind: places for kind, places in maps.items() if len(places) >= _PLACES_FOR_A_MAP}
    mapped = [name for places in maps.values() for name in places.values()]
    if len(mapped) > _MAX_PANELS_BESIDE_MAPS:  # the maps show them all, and one stands for the rest
        names = [name for name in names if name not in mapped[1:]]
    heights = [_LOW if name in (ACCEPTANCE, *mapped) else _TALL for name in names]
    map_height = sum(heights_of_maps(results[0], list(maps), len(results[0].series)))
    figure = style.Plot(figsize=(9.2, 0.8 + map_height + sum(heights)), layout="constrained")
    below: FigureBase = figure
    if maps:
        above, below = figure.subfigures(
            2, squeeze=False, height_ratios=[map_height, sum(heights)]
        ).flat
        draw_maps(above, results[0], list(maps), list(results[0].series))
    grid = below.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)
    panels = list(grid[:, 0])
    for name, height, axes in zip(names, heights, panels, strict=True):
        _draw_panel(axes, name, runs)
        axes.set_ylabel(textwrap.fill(axes.get_ylabel(), round(12 * height)))
    panels[-1].set_xlabel(style.TIME_LABEL)
    legend_of(panels, beside=panels[0])
    if len(titles := {describe_run(result) for result in results}) == 1:
        figure.suptitle(style.plain(_broken_at_commas(titles.pop())), fontsize=10)
    return figure


def _broken_at_commas(title: str) -> str:
    """`textwrap` breaks at any space, so those within a setting are hidden from it."""
    glued = ", ".join(part.replace(" ", "\0") for part in title.split(", "))
    return textwrap.fill(glued, 100, break_on_hyphens=False).replace("\0", " ")


def _labels(labels: object, count: int) -> list[str]:
    if labels is None:
        labels = [f"run {number + 1}" for number in range(count)]
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        labels = [labels]
    names = [str(label) for label in labels]
    if len(names) != count:
        raise InputError(f"there are {len(names)} labels for {count} results")
    return names if count > 1 else [""]


def _panel_names(results: Sequence[ResultData], observable: str | None) -> list[str]:
    names = list(dict.fromkeys(name for result in results for name in result.observables))
    if any(ACCEPTANCE in curves for result in results for curves in result.series.values()):
        names.append(ACCEPTANCE)
    if observable is not None and observable not in names:
        raise InputError(f"there is no {shown(observable)} to plot, only {', '.join(names)}")
    return names if observable is None else [observable]


def _on_axes(panels: list[Axes], names: list[str], runs: list[tuple[ResultData, str]]) -> Figure:
    if not 0 < len(panels) <= len(names):
        raise InputError(f"there are {len(panels)} axes for the panels {', '.join(names)}")
    figures = [figure_of(axes) for axes in panels]
    for name, axes in zip(names, panels, strict=False):
        _draw_panel(axes, name, runs)
        axes.set_xlabel(style.TIME_LABEL)
    panels[0].legend(*legend_entries(panels[:1]), frameon=False)
    return figures[0]


def _draw_continuous(axes: Axes, result: ResultData, name: str) -> None:
    """A line only where its points are so close that it follows the curve, and else marks."""
    times, values = result.time, result.continuous[name]
    if (line := result.continuous_line) and name in line.values:
        times, values = line.time, line.values[name]
    even = len(times) >= _FEWEST_FOR_A_LINE and np.allclose(np.diff(times, 2), 0, atol=1e-8)
    # A chord misses a curve by an eighth of its second difference.
    if even and np.abs(np.diff(values, 2)).max() / 8 <= 0.01 * np.ptp(values) + 1e-6:
        axes.plot(times, values, "k:", linewidth=1.2, label=CONTINUOUS)
    else:
        axes.plot(result.time, result.continuous[name], "kx", markersize=5, label=CONTINUOUS)


def _draw_panel(axes: Axes, name: str, runs: list[tuple[ResultData, str]]) -> None:
    for (result, label), dashes in zip(runs, cycle(style.LINE_STYLES), strict=False):
        for method, curves in result.series.items():
            if series := curves.get(name):
                text = label_of(result, method, name)
                text = style.plain(f"{text}, {label}" if label else text)
                look = {"label": text, "linestyle": dashes}
                draw_curve(
                    axes,
                    result.time,
                    series.mean,
                    series.error_bars,
                    method,
                    series.total_error,
                    **look,
                )
        # An ideal curve with no error bar is the exact one already.
        ideal = result.series.get("ideal", {}).get(name)
        if name in result.exact and (ideal is None or any(ideal.error_bars)):
            axes.plot(result.time, result.exact[name], "k.", markersize=5, label=IDEAL, zorder=3)
        if name in result.continuous:
            _draw_continuous(axes, result, name)
    axes.set_ylabel(style.axis_label(name))
    style.tidy(axes)
    if name == ACCEPTANCE:
        scale_for_acceptance(axes)


def plot_extrapolation(result: ResultData, observable: str | None) -> Figure:
    """One panel for each time point, or for some evenly spaced ones."""
    name, methods = observable or result.observables[0], result.scales.keys() & result.series
    if not methods or any(name not in result.scales[method] for method in methods):
        raise InputError(
            f"the result has no values of {name} by noise scale. They come with any method "
            "that has +zne; for a run of an earlier release, analyse its folder again."
        )
    places = range(len(result.time))[:: -math.ceil(len(result.time) / _MOST_PANELS)][::-1]
    columns, rows = min(len(places), _COLUMNS), math.ceil(len(places) / _COLUMNS)
    figure = style.Plot(figsize=(2 + 2.6 * columns, 0.6 + 2.2 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(len(places))]
    for axes, place in zip(panels, places, strict=True):
        for method in sorted(methods):
            _draw_line(axes, result, method, name, place)
        if name in result.exact:
            axes.axhline(result.exact[name][place], color="k", linestyle=":", label=IDEAL)
        axes.set_title(f"t = {result.time[place]:.3g}", fontsize=10)
        style.tidy(axes)
    figure.supxlabel("noise scale", fontsize=10)
    figure.supylabel(style.axis_label(name), fontsize=10)
    legend_of(panels, beside=panels[columns - 1])
    return figure


def _draw_line(axes: Axes, result: ResultData, method: str, name: str, place: int) -> None:
    by_scale = {"0": result.curve(method, name), **result.scales[method][name]}
    rows = [(scale, each.mean[place], each.stderr[place]) for scale, each in by_scale.items()]
    scales, means, errors = np.array(rows, dtype=float).T
    look: dict[str, Any] = style.look_of(method) | {"capsize": 2, "linestyle": "none"}
    axes.errorbar(scales, means, errors, label=method, **look)
    if not np.isfinite(means).all():
        return
    noise, plateaus = np.linspace(0, scales[-1]), by_scale["0"].plateau
    if plateaus and (plateau := plateaus[place]) is not None:
        rate, _ = np.polyfit(scales[1:], np.log(abs(means[1:] - plateau)), 1)
        curve = plateau + (means[0] - plateau) * np.exp(rate * noise)
    else:
        curve = np.polyval(np.polyfit(scales[1:], means[1:], 1), noise)
    axes.plot(noise, curve, color=look["color"], linewidth=1)
