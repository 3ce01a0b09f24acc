"""Two results side by side, such as a device's and its prediction: pulls and χ²."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from qiskit_d3.errors import InputError, require_type
from qiskit_d3.experiment.settings import DECIDING_CURVES
from qiskit_d3.results.data import Series, with_methods
from qiskit_d3.results.pulls import Pulls
from qiskit_d3.results.result import Result
from qiskit_d3.storage import migrations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Below this chance of so large a χ², two curves are said to disagree.
_UNLIKELY = 0.01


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
        from qiskit_d3.results.views.pulls import draw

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
    return (
        None if a is None or b is None or not (error_a or error_b) else ((a, error_a), (b, error_b))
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
