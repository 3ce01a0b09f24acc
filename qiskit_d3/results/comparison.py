"""Two results side by side, such as a device's and its prediction: pulls, χ², and their picture."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from qiskit_d3.errors import InputError, require_type
from qiskit_d3.experiment.settings import DECIDING_CURVES
from qiskit_d3.results.data import ACCEPTANCE, Series, with_error, with_methods
from qiskit_d3.results.result import Result
from qiskit_d3.results.tables import Table, explained_once
from qiskit_d3.results.views.summary import TWO_ERRORS
from qiskit_d3.storage import migrations

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Below this chance of so large a χ², two curves are said to disagree.
_UNLIKELY = 0.01

_MOST_QUANTITIES = 5
_SHIFT = 0.012  # of the time axis, from one method's points to the next's


@dataclass(frozen=True)
class Pulls:
    """One method's curve of one quantity, at the times that both results have.

    Attributes:
        method: Its name.
        observable: Its name, or ``acceptance``.
        time: The times at which both have a value, and at least one an error bar.
        first: The values of the first result, each with its error bar.
        second: Those of the second.
        rests: For the first and then the second, the rest of each value's total error, or None.
    """

    method: str
    observable: str
    time: list[float]
    first: list[tuple[float, float]]
    second: list[tuple[float, float]]
    rests: list[tuple[float | None, float | None]] = field(default_factory=list)

    @property
    def pulls(self) -> list[float]:
        """Each difference, first less second, over its error bar."""
        pairs = zip(self.first, self.second, strict=True)
        return [(a - b) / math.hypot(error_a, error_b) for (a, error_a), (b, error_b) in pairs]

    @property
    def chi2(self) -> float:
        """The sum of the squared pulls. For curves that agree, it is near their number."""
        return sum(pull**2 for pull in self.pulls)

    @property
    def p_value(self) -> float:
        """The chance of so large a χ², if the curves agree and the points are independent."""
        return float(chdtrc(len(self.time), self.chi2))


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns.

    Attributes:
        curves: The `Pulls` of each curve that both results have.
        notes: Settings that differ, and what else bears on the verdict.
    """

    curves: list[Pulls]
    notes: list[str]

    @property
    def disagreeing(self) -> list[Pulls]:
        """Curves that differ. For results that agree, there is any in 1% of comparisons."""
        return [curve for curve in self.curves if curve.p_value < _UNLIKELY / len(self.curves)]

    def __str__(self) -> str:
        if not self.disagreeing:
            return "The two agree within their error bars."
        names = ", ".join(f"{curve.method} {curve.observable}" for curve in self.disagreeing)
        return f"The two disagree beyond their error bars in: {names}."

    def to_json(self) -> str:
        """The curves with their ``pulls``, ``chi2`` and ``p_value``, and whether all ``agree``."""
        curves = [
            asdict(curve) | {"pulls": curve.pulls, "chi2": curve.chi2, "p_value": curve.p_value}
            for curve in self.curves
        ]
        content = {"agree": not self.disagreeing, "curves": curves, "notes": self.notes}
        return json.dumps(content, indent=1) + "\n"

    def plot(self, labels: tuple[str, str] = ("first", "second")) -> "Figure":
        """Each quantity's curves, beside their pulls."""

        return draw(self.curves, labels)


def compare(
    first: Result, second: Result, *, methods: str | Iterable[str] | None = None
) -> Comparison:
    """Set a result, such as a device's, against another, such as its prediction.

    A *pull* is a difference over its error bar, which has the sampling errors of both. Where
    neither has sampled anything, it is the error bar that the first one's shots would give.

    Args:
        first: The result to judge.
        second: What it is expected to be.
        methods: Compare only these. The default is all that both have.

    Raises:
        InputError: If the two have no method, observable and time in common.
    """
    for name, result in (("first", first), ("second", second)):
        require_type(name, result, Result, "Result.load(folder)")
    first, second = with_methods([first, second], methods)
    places = [
        (place, other)
        for place, time in enumerate(first.time)
        for other, their_time in enumerate(second.time)
        if math.isclose(time, their_time, rel_tol=1e-6)
    ]
    curves = []
    for method, own in first.series.items():
        for name in (name for name in own if name in second.series.get(method, {})):
            theirs = second.series[method][name]
            points = [
                (first.time[a], *pair)
                for a, b in places
                if (pair := _pair(own[name], a, theirs, b))
            ]
            if points:
                curves.append(Pulls(method, name, *map(list, zip(*points, strict=True))))
    if not curves:
        raise InputError(
            "the two results have no value with an error bar in common; they need the same "
            "methods, observables and times"
        )
    return Comparison(curves, _notes(first, second))


def _pair(first: Series, place: int, second: Series, other: int) -> tuple | None:
    a, b = first.mean[place], second.mean[other]
    error_a, error_b = first.stderr[place] or 0.0, second.stderr[other] or 0.0
    if not error_a and not error_b:
        error_a = first.error_bars[place] or 0.0
    if a is None or b is None or not (error_a or error_b):
        return None
    return (
        (a, error_a),
        (b, error_b),
        (first.systematic_error[place], second.systematic_error[other]),
    )


def _notes(*results: Result) -> list[str]:
    ours, theirs = (migrations.settings(result.experiment) for result in results)
    for settings in (ours, theirs):  # these are all one for circuits with no checks
        if settings["decoupling"] in (None, "auto") and "dps" not in str(settings["methods"]):
            settings["decoupling"] = "off"
    differences = [
        f"{key} is {json.dumps(ours.get(key)):.40} against {json.dumps(theirs.get(key)):.40}"
        for key in DECIDING_CURVES
        if ours.get(key) != theirs.get(key)
    ]
    notes = [f"The settings differ: {'; '.join(differences)}."] if differences else []
    if any(
        curves[name].device_shots
        for r in results
        for curves in r.series.values()
        for name in curves
    ):
        notes.append("Trajectories tie a curve's points together, so χ² scatters more than usual.")
    return notes


def tables(curves: list[Pulls], labels: tuple[str, str]) -> list[Table]:
    found = [
        Table(
            f"{curve.method} {curve.observable}",
            ["t", *labels, "pull"],
            [
                [f"{time:.4g}", with_error(*a, rest_a), with_error(*b, rest_b), f"{pull:+.1f}"]
                for time, a, b, (rest_a, rest_b), pull in zip(
                    curve.time, curve.first, curve.second, curve.rests, curve.pulls, strict=True
                )
            ],
            [TWO_ERRORS] if any(map(any, curve.rests)) else [],
        )
        for curve in curves
    ]
    rows = [
        [f"{c.method} {c.observable}", f"{c.chi2:.1f}", f"{len(c.time)}", f"{c.p_value:.2g}"]
        for c in curves
    ]
    legend = [
        "pull: a difference over its error bar. The rest is left out, as both share their bias.",
        "χ²: the sum of the squared pulls.",
        "p: the chance of so large a χ², if the two curves agree.",
    ]
    return explained_once(
        [*found, Table("agreement", ["curve", "χ²", "points", "p"], rows, legend)]
    )


def draw(curves: list[Pulls], labels: tuple[str, str]) -> "Figure":
    """A row for each quantity. Of many, those that agree least."""
    from qiskit_d3.results.views import style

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
        values.legend(*style.legend_entries([values]), frameon=False, fontsize=9)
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
    from qiskit_d3.results.views import style
    from qiskit_d3.results.views.style import draw_curve

    mean, stderr = zip(*curve.second, strict=True)
    totals = [
        rest and math.hypot(bar, rest) for bar, (_, rest) in zip(stderr, curve.rests, strict=True)
    ]
    draw_curve(values, curve.time, mean, stderr, curve.method, totals, marker="_")
    look: dict = style.look_of(curve.method) | {"linestyle": "none", "markersize": 5}
    label = style.plain(f"{curve.method}: χ² = {curve.chi2:.1f} for {len(curve.time)} points")
    values.errorbar(curve.time, *np.transpose(curve.first), capsize=2, label=label, **look)
    pulls.plot(np.add(curve.time, shift), curve.pulls, **look)
