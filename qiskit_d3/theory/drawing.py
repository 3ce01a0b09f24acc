"""A lattice's picture."""

import io
from itertools import product
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc

from qiskit_d3.errors import TooLargeError, require_type
from qiskit_d3.theory.lattice import Lattice

MAX_CORNERS = 900

_INCHES_PER_LINK = 1.2
_LINK_COLOUR, _PLAQUETTE_COLOUR, _PALE = "#0072B2", "#D55E00", 0.35


class Plot(Figure):
    """A figure that a notebook shows by itself, with no need for pyplot."""

    def savefig(self: Figure, *arguments: Any, **options: Any) -> None:
        with rc_context({"pdf.fonttype": 42}):  # some journals refuse the default, Type 3
            Figure.savefig(self, *arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def figure_of(axes: Axes) -> Figure:
    """The whole figure that holds a user's axes."""
    require_type("ax", axes, Axes, "the second value of plt.subplots()")
    figure = axes.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def shapes_of(lattice: Lattice) -> tuple[list[tuple[int, list]], list[list]]:
    """Each link with its ends, twice where the lattice repeats it; each plaquette's corners."""
    links = []
    for x, y, (dx, dy) in product(range(lattice.nx + 1), range(lattice.ny + 1), ((1, 0), (0, 1))):
        link = lattice.link_towards(lattice.vertex_at(x, y), dx, dy)
        if link is not None and x + dx <= lattice.nx and y + dy <= lattice.ny:
            links.append((link, [(x, y), (x + dx, y + dy)]))
    corners = product(range(lattice.ny), range(lattice.nx))
    return links, [[(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1)] for y, x in corners]


def draw_lattice(lattice: Lattice, axes: Axes | None) -> Figure:
    nx, ny = lattice.nx, lattice.ny
    if (nx + 1) * (ny + 1) > MAX_CORNERS:
        raise TooLargeError(
            f"the {lattice} lattice is too large to draw; a smaller one is numbered alike"
        )
    if axes is None:
        size = (max(_INCHES_PER_LINK * (nx + 0.8), 4.2), _INCHES_PER_LINK * (ny + 0.8) + 0.7)
        axes = Plot(figsize=size, layout="constrained").add_subplot()
    figure = figure_of(axes)
    for x, y in product(range(nx + 1), range(ny + 1)):
        vertex = lattice.vertex_at(x, y)
        alpha = 1.0 if lattice.position(vertex) == (x, y) else _PALE
        _draw_vertex(axes, x, y, vertex, lattice.is_odd(vertex), alpha)
        for dx, dy in ((1, 0), (0, 1)):
            if x + dx <= nx and y + dy <= ny:
                _draw_link(axes, x, y, dx, dy, lattice.link_towards(vertex, dx, dy), alpha)
        if x < nx and y < ny:
            _draw_plaquette(axes, x + 0.5, y + 0.5, x + nx * y)
    axes.set(xlim=(-0.4, nx + 0.4), ylim=(-0.4, ny + 0.4), aspect="equal")
    key = "vertices (odd ones dark), links U, plaquettes P"
    axes.set_title(f"{lattice}\n{key}", fontsize=10)
    axes.set_axis_off()
    return figure


def _draw_vertex(axes: Axes, x: int, y: int, vertex: int, odd: bool, alpha: float) -> None:
    fill, ink = ("#333333", "white") if odd else ("white", "black")
    circle = {"boxstyle": "circle", "facecolor": fill, "edgecolor": "black", "alpha": alpha}
    look = {"color": ink, "alpha": 1 if odd else alpha, "bbox": circle}
    axes.text(x, y, str(vertex), look, ha="center", va="center")


def _draw_link(
    axes: Axes, x: int, y: int, dx: int, dy: int, link: int | None, alpha: float
) -> None:
    arrow = {"arrowstyle": "-|>", "color": _LINK_COLOUR, "alpha": alpha, "linewidth": 1.5}
    axes.annotate("", (x + dx, y + dy), (x, y), arrowprops={**arrow, "shrinkA": 12, "shrinkB": 12})
    place = (x + 0.5, y - 0.11) if dx else (x - 0.14, y + 0.5)
    axes.text(*place, f"U{link}", color=_LINK_COLOUR, alpha=alpha, ha="center", va="center")


def _draw_plaquette(axes: Axes, x: float, y: float, plaquette: int) -> None:
    """Its number, in an anticlockwise arrow."""
    radius, colour = 0.19, _PLAQUETTE_COLOUR
    axes.text(x, y, f"P{plaquette}", color=colour, ha="center", va="center")
    axes.add_patch(Arc((x, y), 2 * radius, 2 * radius, theta1=50, theta2=360, color=colour))
    axes.plot(x + radius, y, marker="^", markersize=5, color=colour)
