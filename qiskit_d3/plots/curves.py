"""A method's line with its one-sigma band, and what panels of such lines share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qiskit_d3.plots import style

Column = Sequence[float | None]

_MAX_MARKERS = 33
_LEAST_LINEAR_ACCEPTANCE = 0.02


def draw_curve(
    axes: Axes, x: Sequence[float], mean: Column, stderr: Column, method: str, **look: Any
) -> None:
    """A line in the method's colour. A missing value leaves a gap."""
    centre, width = np.array(mean, dtype=float), np.array(stderr, dtype=float)
    look = style.look_of(method) | ({"marker": None} if len(centre) > _MAX_MARKERS else {}) | look
    axes.plot(x, centre, markersize=4, linewidth=1.4, **look)
    axes.fill_between(x, centre - width, centre + width, color=look["color"], alpha=0.22, lw=0)


def scale_for_acceptance(axes: Axes) -> None:
    """From 0 to 1, or logarithmic if the lines come close to 0."""
    values = np.concatenate([[], *(line.get_ydata() for line in axes.get_lines())]).astype(float)
    if 0 < np.nanmin(values, initial=1) < _LEAST_LINEAR_ACCEPTANCE:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.05)


def legend_of(panels: list[Axes], beside: Axes) -> None:
    """One legend for all `panels`, to the right of `beside`."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    beside.legend(
        list(entries.values()),
        list(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
