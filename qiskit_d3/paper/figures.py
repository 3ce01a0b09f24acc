"""The paper's four data figures."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps

from qiskit_d3.paper.data import QUENCH, STRENGTHS, VIOLATIONS, Data, error_rate
from qiskit_d3.plots import style
from qiskit_d3.plots.panels import Curve, Panel
from qiskit_d3.results.efficacy import protection_efficacy
from qiskit_d3.results.result import ACCEPTANCE, Result

_LOOKS: dict[str, dict[str, Any]] = {
    "ideal": {"color": "black", "linestyle": "", "marker": ".", "markersize": 4, "zorder": 3},
    "noisy": {"color": style.COLOURS["noisy"], "linestyle": "--"},
    "dps": {"color": style.COLOURS["dps"]},
    "psv": {"color": style.COLOURS["psv"], "linestyle": "-."},
}
_PLAQUETTE = {"ylabel": style.axis_label("plaquette")}
_SHOWN_TRAJECTORIES = 150


def _curve(
    result: Result, method: str, quantity: str | None = None, name: str = "", **look: Any
) -> Curve:
    series = result.curve(method, quantity)
    mean, stderr = (np.array(values, dtype=float) for values in (series.mean, series.stderr))
    return Curve(name or method, result.time, mean, _LOOKS[method] | look, stderr)


def _comparison(title: str, *results: Result) -> Panel:
    curves = [_curve(r, method) for method in _LOOKS for r in results if method in r.series]
    return Panel(title, curves, _PLAQUETTE)


def _overview(data: Data) -> list[Panel]:
    return [_comparison("random unitaries, γ = 0.2", data["γ=0.2"])]


def _dps_in_detail(data: Data) -> list[Panel]:
    exact, checked = data["γ=0.2"], data["dps cloud"]
    time = np.array(exact.time)
    clouds = []
    for method in ("noisy", "dps"):
        cloud = data[f"{method} cloud"]
        values, weights = (a[:, :_SHOWN_TRAJECTORIES] for a in (cloud.plaquettes, cloud.weights))
        look = {"color": style.COLOURS[method]}
        # The square root keeps the rare survivors of late times visible.
        opacity = np.sqrt(np.minimum(weights, 1))
        clouds.append(Curve(f"{method} trajectories", time[:, None], values, look, weight=opacity))
    averages = [_curve(exact, method) for method in ("ideal", "noisy", "dps")]
    spread = Curve("standard deviation of DPS", time, checked.spread(), _LOOKS["dps"])
    survival = _curve(exact, "dps", ACCEPTANCE, "survival", color="black")

    def violations(values: dict[str, Any], count: int) -> list[Curve]:
        return [
            Curve(
                f"g = {name.split(':')[1]}",
                time[:count],
                values[name][:count],
                {"color": c, "linestyle": s},
            )
            for name, c, s in zip(
                VIOLATIONS, style.COLOURS.values(), ("--", "-", "-", "-"), strict=False
            )
        ]

    noisy = {name: data["violations"].curve("noisy", name).mean for name in VIOLATIONS}
    axes = {"ylabel": "gauge violation at vertex 0"}
    return [
        Panel("trajectories, γ = 0.2", [*clouds, *averages], _PLAQUETTE),
        Panel("spread and survival", [spread, survival], {"ylabel": "spread; surviving share"}),
        Panel("noisy average (reflections coincide)", violations(noisy, len(time)), axes),
        Panel("one surviving DPS trajectory", violations(checked.violations, 41), axes),
    ]


def _dps_against_psv(data: Data) -> list[Panel]:
    efficacies, acceptances = [], []
    for method, colours in (("dps", "Oranges"), ("psv", "Blues")):
        for shade, strength in zip(np.linspace(0.4, 1, len(STRENGTHS)), STRENGTHS, strict=True):
            result, name = data[f"γ={strength}"], f"{method}, γ = {strength}"
            look = _LOOKS[method] | {"color": colormaps[colours](shade)}
            efficacy = np.array(protection_efficacy(result, method), dtype=float)
            efficacies.append(Curve(name, result.time, efficacy, look))
            scaled_time = np.array(result.time) * error_rate(strength)
            acceptances.append(
                Curve(name, scaled_time, result.curve(method, ACCEPTANCE).mean, look)
            )
    model = QUENCH.model
    floor = model.physical_dimension / model.dimension
    name = f"{model.physical_dimension}/{model.dimension}"
    acceptances.append(Curve(name, [0, 1.15], floor, {"color": "black", "linestyle": ":"}))
    axes = {"xlabel": "t f(γ) / a", "ylabel": "survival; Tr(Πρ)", "yscale": "log"}
    return [
        _comparison("random unitaries, γ = 0.3", data["γ=0.3"]),
        Panel("protection efficacy", efficacies, {"ylabel": "efficacy ε"}),
        Panel("collapse of the acceptances", acceptances, axes),
    ]


def _dephasing(data: Data) -> list[Panel]:
    acceptances = [
        _curve(data[job], method, ACCEPTANCE, f"{method}, {job[:3]}", linestyle=dashes)
        for job, method, dashes in [
            ("2x1", "dps", "-"),
            ("3x1 dps", "dps", "--"),
            ("2x1", "psv", "-"),
            ("3x1", "psv", "--"),
        ]
    ]
    return [
        _comparison("two plaquettes, dephasing, γ = 0.2", data["2x1"]),
        _comparison("three plaquettes, dephasing, γ = 0.245", data["3x1"], data["3x1 dps"]),
        Panel("acceptances", acceptances, {"ylabel": "survival; Tr(Πρ)", "yscale": "log"}),
    ]


class PaperFigure(NamedTuple):
    jobs: tuple[str, ...]
    panels: Callable[[Data], list[Panel]]


FIGURES = {
    "overview": PaperFigure(("γ=0.2", "energies"), _overview),
    "dps": PaperFigure(("γ=0.2", "dps cloud", "noisy cloud", "violations"), _dps_in_detail),
    "dps-vs-psv": PaperFigure(tuple(f"γ={g}" for g in STRENGTHS), _dps_against_psv),
    "dephasing": PaperFigure(("2x1", "3x1", "3x1 dps"), _dephasing),
}
