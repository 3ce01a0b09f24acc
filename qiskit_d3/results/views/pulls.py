"""A comparison of two results, as tables and as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.results.data import ACCEPTANCE, with_error
from qiskit_d3.results.pulls import Pulls
from qiskit_d3.results.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_QUANTITIES = 5
_SHIFT = 0.012  # of the time axis, from one method's points to the next's


def tables(curves: list[Pulls], labels: tuple[str, str]) -> list[Table]:
    found = [
        Table(
            f"{curve.method} {curve.observable}",
            ["t", *labels, "pull"],
            [
                [f"{time:.4g}", with_error(*first), with_error(*second), f"{pull:+.1f}"]
                for time, first, second, pull in zip(
                    curve.time, curve.first, curve.second, curve.pulls, strict=True
                )
            ],
        )
        for curve in curves
    ]
    rows = [
        [f"{c.method} {c.observable}", f"{c.chi2:.1f}", f"{len(c.time)}", f"{c.p_value:.2g}"]
        for c in curves
    ]
    legend = [
        "pull: a difference over its error bar. χ²: the sum of the squared pulls.",
        "p: the chance of so large a χ², if the two curves agree.",
    ]
    return [*found, Table("agreement", ["curve", "χ²", "points", "p"], rows, legend)]


def draw(curves: list[Pulls], labels: tuple[str, str]) -> "Figure":
    """A row for each quantity. Of many, those that agree least."""
    from qiskit_d3.plots import style

    names = list(dict.fromkeys(curve.observable for curve in curves))
    worst = dict.fromkeys(c.observable for c in sorted(curves, key=lambda c: c.p_value))
    shown = sorted(list(worst)[:_MOST_QUANTITIES], key=lambda n: (n == ACCEPTANCE, names.index(n)))
    figure = style.Plot(figsize=(10, 0.8 + 2.9 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), 2, sharex=True, squeeze=False, width_ratios=[3, 2])
    for name, (values, pulls) in zip(shown, grid, strict=True):
        own = [curve for curve in curves if curve.observable == name]
        for number, curve in enumerate(own):
            shift = (number - (len(own) - 1) / 2) * _SHIFT * max(curve.time)
            _draw_curve(values, pulls, curve, shift)
        for sigmas in (1, 2):
            pulls.axhspan(-sigmas, sigmas, color="black", alpha=0.07, lw=0)
        reach = max(3.5, *(1.15 * abs(pull) for curve in own for pull in curve.pulls))
        pulls.set(ylabel="pull (bands: 1σ, 2σ)", ylim=(-reach, reach))
        values.set_ylabel(style.axis_label(name))
        values.legend(frameon=False, fontsize=9)
        style.tidy(values)
        style.tidy(pulls)
    for axes in grid[-1]:
        axes.set_xlabel(style.TIME_LABEL)
    title = f"points: {labels[0]}; lines: {labels[1]}"
    if len(shown) < len(names):
        title += f". The {len(shown)} of {len(names)} quantities that agree least"
    figure.suptitle(style.plain(title), fontsize=10)
    return figure


def _draw_curve(values: "Axes", pulls: "Axes", curve: Pulls, shift: float) -> None:
    from qiskit_d3.plots import style
    from qiskit_d3.plots.curves import draw_curve

    mean, stderr = zip(*curve.second, strict=True)
    draw_curve(values, curve.time, mean, stderr, curve.method, marker="_")
    look: dict = style.look_of(curve.method) | {"linestyle": "none", "markersize": 5}
    label = style.plain(f"{curve.method}: χ² = {curve.chi2:.1f} for {len(curve.time)} points")
    values.errorbar(curve.time, *np.transpose(curve.first), capsize=2, label=label, **look)
    pulls.plot(np.add(curve.time, shift), curve.pulls, **look)
