"""Curves against time, with one-sigma bands and a panel of acceptances."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiskit_d3.errors import InputError
from qiskit_d3.plots import style
from qiskit_d3.results.result import ACCEPTANCE, Result, Series
from qiskit_d3.results.summary import describe_run

EXACT, CONTINUOUS = "noiseless, Trotterised", "noiseless, continuous time"


def draw_series(
    axes: Axes, time: Sequence[float], series: Series, method: str, **look: Any
) -> None:
    """A line in the method's colour. A missing value leaves a gap."""
    mean = np.array(series.mean, dtype=float)
    stderr = np.array(series.expected_stderr or series.stderr, dtype=float)
    look = {"color": style.COLOURS.get(method, "black"), "label": style.plain(method), **look}
    marker = style.MARKERS.get(method, ".") if len(time) <= 33 else None
    axes.plot(time, mean, marker=marker, markersize=4, linewidth=1.4, **look)
    axes.fill_between(time, mean - stderr, mean + stderr, color=look["color"], alpha=0.22, lw=0)


def plot(*results: Result, labels: Sequence[str] | None = None) -> Figure:
    """One panel per observable, and one for acceptances. Several results are overlaid."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("plot takes one or more Result objects")
    labels = [f"run {n + 1}" for n in range(len(results))] if labels is None else labels
    if len(labels) != len(results):
        raise InputError(f"there are {len(labels)} labels for {len(results)} results")
    names = list(dict.fromkeys(name for result in results for name in result.observables))
    if any(ACCEPTANCE in curves for result in results for curves in result.series.values()):
        names.append(ACCEPTANCE)
    heights = [1.7 if name == ACCEPTANCE else 3.2 for name in names]
    figure = style.Plot(figsize=(8.4, 0.8 + sum(heights)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for name, axes in zip(names, panels, strict=True):
        _draw_panel(axes, name, results, labels if len(results) > 1 else [""])
    panels[-1].set_xlabel(style.TIME_LABEL)
    entries = {line.get_label(): line for axes in panels for line in axes.get_lines()}
    panels[0].legend(
        entries.values(), entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    if len(titles := {describe_run(result) for result in results}) == 1:
        figure.suptitle(style.plain(textwrap.fill(titles.pop(), 100)), fontsize=10)
    return figure


def _draw_panel(axes: Axes, name: str, results: Sequence[Result], labels: Sequence[str]) -> None:
    for result, label, dashes in zip(results, labels, cycle(style.LINE_STYLES), strict=False):
        for method, curves in result.series.items():
            if name in curves:
                text = style.plain(f"{method}, {label}" if label else method)
                draw_series(axes, result.time, curves[name], method, label=text, linestyle=dashes)
        if name in result.exact and (
            "ideal" not in result.series or any(result.curve("ideal", name).stderr)
        ):
            axes.plot(result.time, result.exact[name], "k.", markersize=5, label=EXACT, zorder=3)
        if name in result.continuous:
            axes.plot(result.time, result.continuous[name], "k:", linewidth=1.2, label=CONTINUOUS)
    axes.set_ylabel(style.axis_label(name))
    style.tidy(axes)
    if name == ACCEPTANCE:
        values = np.concatenate([line.get_ydata() for line in axes.get_lines()]).astype(float)
        if 0 < np.nanmin(values, initial=1) < 0.02:
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.05)
