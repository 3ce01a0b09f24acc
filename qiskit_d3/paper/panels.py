"""Figures described as data, so that a picture and its CSV file always hold the same numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from qiskit_d3.plots import style
from qiskit_d3.results.tables import to_csv


@dataclass(frozen=True)
class Curve:
    """A line, or with `weight` a cloud of points of that opacity. `look` goes to Matplotlib."""

    name: str
    x: ArrayLike
    y: ArrayLike
    look: dict[str, Any] = field(default_factory=dict)
    stderr: ArrayLike = 0.0
    weight: ArrayLike | None = None

    def columns(self) -> list[np.ndarray]:
        parts = (self.x, self.y, self.stderr, 1.0 if self.weight is None else self.weight)
        return [c.ravel() for c in np.broadcast_arrays(*(np.array(p, dtype=float) for p in parts))]


@dataclass(frozen=True)
class Panel:
    """`axes` goes to Matplotlib's ``Axes.set``."""

    title: str
    curves: Sequence[Curve]
    axes: dict[str, Any]


def draw_panels(panels: Sequence[Panel]) -> Figure:
    columns = len(panels) if len(panels) <= 3 else 2
    rows = -(-len(panels) // columns)
    figure = style.Plot(figsize=(1.6 + 4.8 * columns, 4.4 * rows), layout="constrained")
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        for curve in panel.curves:
            x, y, stderr, weight = curve.columns()
            if curve.weight is not None:
                axes.scatter(x, y, s=4, alpha=0.25 * weight, lw=0, rasterized=True, **curve.look)
                continue
            (line,) = axes.plot(x, y, **{"label": curve.name, **curve.look})
            if stderr.any():
                axes.fill_between(
                    x, y - stderr, y + stderr, color=line.get_color(), alpha=0.25, lw=0
                )
        axes.set(**{"title": panel.title, "xlabel": style.TIME_LABEL, **panel.axes})
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=4, frameon=False, fontsize=8
        )
        style.tidy(axes)
    return figure


def panels_to_csv(panels: Sequence[Panel]) -> str:
    rows = []
    for panel in panels:
        for curve in panel.curves:
            for row in zip(*curve.columns(), strict=True):
                cells = (None if np.isnan(value) else float(f"{value:.12g}") for value in row)
                numbers = dict(zip(("x", "y", "stderr", "weight"), cells, strict=True))
                rows.append({"panel": panel.title, "curve": curve.name, **numbers})
    return to_csv(rows)
