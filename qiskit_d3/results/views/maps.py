"""Link energies, occupations or plaquettes over place and time, in which a string break shows."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, FigureBase

from qiskit_d3.errors import InputError, require_type, shown
from qiskit_d3.results.data import ResultData
from qiskit_d3.results.views import style
from qiskit_d3.theory.drawing import figure_of
from qiskit_d3.theory.observables import OBSERVABLES


def names_by_place(result: ResultData) -> dict[str, dict[int, str]]:
    """For each quantity that was measured at several places, its observables by place."""
    found: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for name in result.observables:
        kind, _, place = name.partition(":")
        if kind in OBSERVABLES and OBSERVABLES[kind].place and place.isdecimal():
            found[kind][int(place)] = name
    return {kind: dict(sorted(names.items())) for kind, names in found.items() if len(names) > 1}


def plot_map(
    result: ResultData,
    quantity: str | None = None,
    method: str | None = None,
    *,
    ax: Axes | None = None,
    log: bool = False,
) -> Figure:
    """Colour a quantity by place and time. A missing value stays white.

    Args:
        result: A run that measured it at several places, as ``electric_energy:all`` does.
        quantity: ``electric_energy``, ``occupation`` or ``plaquette``. The default is each that
            the result has; on `ax`, the first.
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
        _draw_row([ax], result, quantities[0], methods[-1:], log)
        return figure
    size = (1.6 + 2.2 * len(methods), 0.3 + 2.6 * len(quantities))
    figure = style.Plot(figsize=size, layout="constrained")
    draw_maps(figure, result, quantities, methods, log)
    return figure


def draw_maps(
    figure: FigureBase,
    result: ResultData,
    quantities: list[str],
    methods: list[str],
    log: bool = False,
) -> None:
    """A row for each quantity, and a column for each method."""
    grid = figure.subplots(len(quantities), len(methods), sharey=True, squeeze=False)
    for row, quantity in zip(grid, quantities, strict=True):
        _draw_row(list(row), result, quantity, methods, log)


def _draw_row(
    row: list[Axes], result: ResultData, quantity: str, methods: list[str], log: bool
) -> None:
    names = names_by_place(result)[quantity]
    tables = np.array(
        [[result.to_numpy(method, name).mean for name in names.values()] for method in methods]
    )
    tables, label = abs(tables) if log else tables, quantity.replace("_", " ")
    known = tables[np.isfinite(tables)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    scale = Normalize(low, high)
    if log and high > 0:
        low = max(low, 1e-6 * high)
        scale, tables, label = LogNorm(low, high), tables.clip(min=low), f"|{label}|"
    for axes, method, table in zip(row, methods, tables, strict=True):
        mesh = axes.pcolormesh(
            range(len(names)), result.time, table.T, shading="nearest", norm=scale
        )
        shown_places = list(enumerate(names))[:: -(-len(names) // 8)]
        axes.set_xticks([column for column, _ in shown_places], [str(p) for _, p in shown_places])
        axes.set_xlabel(str(OBSERVABLES[quantity].place))
        axes.set_title(style.plain(method), fontsize=10)
    row[0].set_ylabel(style.TIME_LABEL)
    row[0].figure.colorbar(mesh, ax=row, label=label, pad=0.02)
