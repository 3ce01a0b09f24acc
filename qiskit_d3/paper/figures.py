"""The paper's four data figures. Each panel's title starts with its name in the paper."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from qiskit_d3.paper.data import (
    QUENCH,
    STRENGTHS,
    VIOLATIONS,
    Cloud,
    Data,
    error_rate,
    three_plaquettes,
)
from qiskit_d3.results.data import ACCEPTANCE
from qiskit_d3.results.efficacy import protection_efficacy
from qiskit_d3.results.result import Result
from qiskit_d3.results.tables import to_csv
from qiskit_d3.results.views import style

_LOOKS: dict[str, dict[str, Any]] = {
    "ideal": {"color": "black", "linestyle": "", "marker": ".", "markersize": 4, "zorder": 3},
    "noisy": {"color": style.COLOURS["noisy"], "linestyle": "--"},
    "dps": {"color": style.COLOURS["dps"]},
    "psv": {"color": style.COLOURS["psv"], "linestyle": "-."},
}
#: A dark line with a white rim, which stands out from a cloud of its own hue.
_ABOVE_CLOUD: dict[str, Any] = {
    "linewidth": 2,
    "linestyle": "-",
    "path_effects": [patheffects.withStroke(linewidth=4, foreground="white")],
}
_DARK_GREEN = "#00523C"
_PLAQUETTE = {"ylabel": style.axis_label("plaquette")}
_ACCEPTANCES = {"ylabel": "survival for DPS, Tr(Πρ) for PSV", "yscale": "log"}
_SHOWN_TRAJECTORIES = 150
_ZOOMED_STEPS = 40
#: The first step's noise hardly moves the plaquette. Its efficacy is a ratio of two tiny errors,
#: and a spike that would flatten all the rest.
_SETTLED = slice(2, None)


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


def _curve(
    result: Result, method: str, quantity: str | None = None, name: str = "", **look: Any
) -> Curve:
    time, mean, stderr = result.to_numpy(method, quantity)
    return Curve(name or method, time, mean, _LOOKS[method] | look, stderr)


def _comparison(title: str, result: Result) -> Panel:
    return Panel(title, [_curve(result, method) for method in _LOOKS], _PLAQUETTE)


def _overview(data: Data) -> list[Panel]:
    return [_comparison("Fig. 2(b): random unitaries, γ = 0.2", data["γ=0.2"])]


def _dps_in_detail(data: Data) -> list[Panel]:
    exact, checked = data["γ=0.2"], data["dps cloud"]
    time = np.array(exact.time)
    trajectories = [
        *(_cloud(method, time, data[f"{method} cloud"]) for method in ("noisy", "dps")),
        _curve(exact, "ideal"),
        _curve(exact, "noisy", color=_DARK_GREEN, **_ABOVE_CLOUD),
        _curve(exact, "dps", **_ABOVE_CLOUD),
    ]
    spread = checked.spread(), _LOOKS["dps"], checked.stderr(Cloud.spread)
    inset = [
        Curve("standard deviation of DPS trajectories", time, *spread),
        _curve(exact, "dps", ACCEPTANCE, "survival", color="black"),
    ]
    log_axis = {"ylabel": "standard deviation; survival", "yscale": "log", "ylim": (5e-3, 1.2)}
    noisy = {name: data["violations"].curve("noisy", name).mean for name in VIOLATIONS}
    return [
        Panel("Fig. 4(a): trajectories and their averages, γ = 0.2", trajectories, _PLAQUETTE),
        Panel("Fig. 4(a), inset: spread and survival", inset, log_axis),
        _violations("Fig. 4(b): noisy average (the reflections coincide)", time, noisy),
        _violations(
            "Fig. 4(c): one surviving DPS trajectory", time[: _ZOOMED_STEPS + 1], checked.violations
        ),
    ]


def _cloud(method: str, time: np.ndarray, cloud: Cloud) -> Curve:
    shown = np.s_[:, :_SHOWN_TRAJECTORIES]
    # The square root keeps the rare survivors of late times visible.
    opacity = np.sqrt(np.minimum(cloud.weights[shown], 1))
    look = {"color": style.COLOURS[method]}
    name = f"{method} trajectories"
    return Curve(name, time[:, None], cloud.plaquettes[shown], look, weight=opacity)


def _violations(title: str, time: np.ndarray, values: Mapping[str, Sequence[float]]) -> Panel:
    curves = []
    for name, colour in zip(VIOLATIONS, style.COLOURS.values(), strict=False):
        element = int(name.split(":")[1])
        look = {"color": colour, "linestyle": "--" if element < 3 else "-"}
        curves.append(Curve(f"g = {element}", time, values[name][: len(time)], look))
    return Panel(title, curves, {"ylabel": "gauge violation at vertex 0"})


def _dps_against_psv(data: Data) -> list[Panel]:
    efficacies, acceptances = [], []
    for method, colours in (("dps", "Oranges"), ("psv", "Blues")):
        for shade, strength in zip(np.linspace(0.4, 1, len(STRENGTHS)), STRENGTHS, strict=True):
            result, name = data[f"γ={strength}"], f"{method}, γ = {strength}"
            look = _LOOKS[method] | {"color": colormaps[colours](shade)}
            time, acceptance, _ = result.to_numpy(method, ACCEPTANCE)
            efficacy = np.array(protection_efficacy(result, method), dtype=float)
            efficacies.append(Curve(name, time[_SETTLED], efficacy[_SETTLED], look))
            acceptances.append(Curve(name, time * error_rate(strength), acceptance, look))
    model = QUENCH.model
    floor = model.physical_dimension / model.dimension
    name = f"{model.physical_dimension}/{model.dimension}"
    acceptances.append(Curve(name, [0, 1.15], floor, {"color": "black", "linestyle": ":"}))
    efficacy_axes = {"ylabel": "protection efficacy ε"}
    return [
        _comparison("Fig. 5(a): random unitaries, γ = 0.3", data["γ=0.3"]),
        Panel("Fig. 5(b): efficacy, from the second step on", efficacies, efficacy_axes),
        Panel("Fig. 5(c): acceptances", acceptances, {"xlabel": "t f(γ) / a", **_ACCEPTANCES}),
    ]


def _dephasing(data: Data) -> list[Panel]:
    two, three = data["2x1"], three_plaquettes(data)
    acceptances = [
        _curve(result, method, ACCEPTANCE, f"{method}, {lattice}", linestyle=dashes)
        for method in ("dps", "psv")
        for result, lattice, dashes in [(two, "2x1", "-"), (three, "3x1", "--")]
    ]
    return [
        _comparison("Fig. 8(a): two plaquettes, dephasing, γ = 0.2", two),
        _comparison("Fig. 8(b): three plaquettes, dephasing, γ = 0.245", three),
        Panel("Fig. 8(c): acceptances", acceptances, _ACCEPTANCES),
    ]


class PaperFigure(NamedTuple):
    """The jobs that a figure needs, and how its panels follow from their data."""

    jobs: tuple[str, ...]
    panels: Callable[[Data], list[Panel]]


FIGURES = {
    "overview": PaperFigure(("γ=0.2", "energies"), _overview),
    "dps": PaperFigure(("γ=0.2", "dps cloud", "noisy cloud", "violations"), _dps_in_detail),
    "dps-vs-psv": PaperFigure(tuple(f"γ={g}" for g in STRENGTHS), _dps_against_psv),
    "dephasing": PaperFigure(("2x1", "3x1", "3x1 dps"), _dephasing),
}
