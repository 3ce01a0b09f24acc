"""Link energies, occupations or plaquettes: over place and time, or drawn on the lattice."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, FigureBase

from qiskit_d3.errors import InputError, require_type, shown
from qiskit_d3.results.data import ResultData
from qiskit_d3.results.views import style
from qiskit_d3.results.views.summary import names_by_place, place_of
from qiskit_d3.theory.drawing import figure_of, shapes_of
from qiskit_d3.theory.lattice import Lattice

_MOST_TIMES_DRAWN = 6


def plot_map(
    result: ResultData,
    quantity: str | None = None,
    method: str | None = None,
    *,
    ax: Axes | None = None,
    log: bool = False,
) -> Figure:
    """Colour a quantity by place and time. A missing value stays white.

    Links of a lattice with plaquettes, fluxes, and plaquettes of a plane are drawn where they lie,
    at up to six times; on `ax`, at the last.

    Args:
        result: A run that measured it at several places, as ``electric_energy:all`` does.
        quantity: ``electric_energy``, ``occupation``, ``plaquette`` or ``flux:G``. The default is
            each that the result has; on `ax`, the first.
        method: The default is all methods side by side, on one colour scale; on `ax`, the last.
        ax: Matplotlib axes to draw on.
        log: Colour the values' sizes on a logarithmic scale, of at most six decades.

    Returns:
        The figure.

    Raises:
        InputError: If the result lacks the method, or has the quantity at fewer than two places.
    """
    require_type("result", result, ResultData)
    quantities = list(names_by_place(result))
    if not quantities or quantity not in (None, *quantities):
        wanted = "anything" if quantity is None else shown(quantity)
        raise InputError(
            f"the result has not measured {wanted} at several places; use observables such as "
            "electric_energy:all or occupation:all"
        )
    quantities = quantities if quantity is None else [quantity]
    methods = list(result.series) if method is None else [method]
    if ax is not None:
        figure = figure_of(ax)
        if lattice := _lattice_for(result, quantities[0]):
            _draw_lattices(np.array([[ax]]), lattice, result, quantities[0], methods[-1:], log)
        else:
            _draw_row([ax], result, quantities[0], methods[-1:], log)
        return figure
    size = (9.2, 0.3 + sum(heights_of_maps(result, quantities, len(methods))))
    figure = style.Plot(figsize=size, layout="constrained")
    draw_maps(figure, result, quantities, methods, log)
    return figure


def heights_of_maps(result: ResultData, quantities: list[str], methods: int) -> list[float]:
    """In inches."""
    heights = []
    for quantity in quantities:
        if lattice := _lattice_for(result, quantity):
            width = 7.5 / min(len(result.time), _times_side_by_side(lattice))
            heights.append(0.4 + methods * np.clip(width * lattice.ny / lattice.nx, 0.6, 1.8))
        else:
            heights.append(2.4)
    return heights


def draw_maps(
    figure: FigureBase,
    result: ResultData,
    quantities: list[str],
    methods: list[str],
    log: bool = False,
) -> None:
    """One below the other. Each shows all `methods` on one colour scale."""
    heights = heights_of_maps(result, quantities, len(methods))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
    for part, quantity in zip(parts, quantities, strict=True):
        if lattice := _lattice_for(result, quantity):
            times = min(len(result.time), _times_side_by_side(lattice))
            grid = part.subplots(len(methods), times, squeeze=False)
            _draw_lattices(grid, lattice, result, quantity, methods, log)
        else:
            row = part.subplots(1, len(methods), sharey=True, squeeze=False)[0]
            _draw_row(list(row), result, quantity, methods, log)


def _lattice_for(result: ResultData, quantity: str) -> Lattice | None:
    """None where the places lie in one row, so that time can take the other axis."""
    with suppress(InputError, KeyError):
        settings, place = result.experiment, place_of(quantity)
        lattice = Lattice.parse(settings["lattice"], settings["boundary"] == "periodic")
        is_flat = lattice.is_plane or quantity.startswith("flux") or len(result.time) == 1
        if lattice.num_plaquettes and (place == "link" or (place == "plaquette" and is_flat)):
            return lattice
    return None


def _times_side_by_side(lattice: Lattice) -> int:
    return int(np.clip(20 // lattice.nx, 1, _MOST_TIMES_DRAWN))


def _draw_lattices(
    grid: np.ndarray,
    lattice: Lattice,
    result: ResultData,
    quantity: str,
    methods: list[str],
    log: bool,
) -> None:
    """A row for each method, and a column for each of some times, of which the last is one."""
    tables, scale, label = _values(result, quantity, methods, log)
    places = list(names_by_place(result)[quantity])
    times = np.linspace(len(result.time) - 1, 0, grid.shape[1]).round().astype(int)[::-1]
    links, squares = shapes_of(lattice)
    for row, method, table in zip(grid, methods, tables, strict=True):
        for axes, time in zip(row, times, strict=True):
            values = dict(zip(places, table[:, time], strict=True))
            axes.add_collection(LineCollection([line for _, line in links], colors="0.85"))
            if place_of(quantity) == "link":
                drawn = [(line, values[link]) for link, line in links if link in values]
                shapes: Any = LineCollection([line for line, _ in drawn], norm=scale, linewidths=4)
            else:
                drawn = [(square, values[n]) for n, square in enumerate(squares) if n in values]
                shapes = PolyCollection([square for square, _ in drawn], norm=scale, edgecolors="w")
            shapes.set_array(np.ma.masked_invalid([value for _, value in drawn]))
            axes.add_collection(shapes)
            axes.set(xlim=(-0.15, lattice.nx + 0.15), ylim=(-0.15, lattice.ny + 0.15))
            axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
        row[0].set_ylabel(style.plain(method), rotation=0, ha="right", va="center")
    for axes, time in zip(grid[0], times, strict=True):
        axes.set_title(f"t = {result.time[time]:.3g}", fontsize=10)
    grid[0, 0].figure.colorbar(shapes, ax=list(grid.flat), label=label, pad=0.02)


def _values(
    result: ResultData, quantity: str, methods: list[str], log: bool
) -> tuple[np.ndarray, Normalize, str]:
    """As (method, place, time); their colour scale; and its label."""
    names = names_by_place(result)[quantity]
    tables = np.array(
        [[result.to_numpy(method, name).mean for name in names.values()] for method in methods]
    )
    tables, label = abs(tables) if log else tables, quantity.replace("_", " ")
    known = tables[np.isfinite(tables)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    if log and high > 0:
        low = max(low, 1e-6 * high)
        return tables.clip(min=low), LogNorm(low, high), f"|{label}|"
    return tables, Normalize(low, high), label


def _draw_row(
    row: list[Axes], result: ResultData, quantity: str, methods: list[str], log: bool
) -> None:
    names = names_by_place(result)[quantity]
    tables, scale, label = _values(result, quantity, methods, log)
    for axes, method, table in zip(row, methods, tables, strict=True):
        mesh = axes.pcolormesh(
            range(len(names)), result.time, table.T, shading="nearest", norm=scale
        )
        shown_places = list(enumerate(names))[:: -(-len(names) // 8)]
        axes.set_xticks([column for column, _ in shown_places], [str(p) for _, p in shown_places])
        axes.set_xlabel(str(place_of(quantity)))
        axes.set_title(style.plain(method), fontsize=10)
    row[0].set_ylabel(style.TIME_LABEL)
    row[0].figure.colorbar(mesh, ax=row, label=label, pad=0.02)
