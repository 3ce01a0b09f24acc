"""What an extrapolation was drawn through."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiskit_d3.errors import InputError
from qiskit_d3.methods import IDEAL
from qiskit_d3.plots import style
from qiskit_d3.plots.curves import legend_of
from qiskit_d3.results.data import ResultData

_MOST_PANELS, _COLUMNS = 9, 3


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
