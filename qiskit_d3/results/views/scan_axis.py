"""A scan's points along its first setting, and which method is best at each strength of noise."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qiskit_d3.methods import IDEAL
from qiskit_d3.results.data import ResultData
from qiskit_d3.results.rows import settings_row


class Axis(NamedTuple):
    """The first varied setting: each result's place along it, and names if it has no numbers."""

    label: str
    places: list[float]
    names: list[str] | None = None


class Points(NamedTuple):
    """A scan's `varied` keys and `results`, and the `steps` at which those are compared."""

    varied: list[str]
    results: Sequence[ResultData]
    steps: list[int]

    @property
    def axis(self) -> Axis:
        key = self.varied[0]
        values = [settings_row(result.experiment)[key] for result in self.results]
        if all(type(value) in (int, float) for value in values):
            return Axis(key, values)
        names = [str(value) for value in values]
        kinds = {name.partition(":")[0] for name in names} - {"none"}
        if key == "noise" and len(kinds) == 1:
            strengths = ["0" if name == "none" else re.split("[:,]", name)[1] for name in names]
            are_numbers = all(re.fullmatch(r"\d+(\.\d+)?(e-\d+)?", each) for each in strengths)
            if are_numbers and len(set(strengths)) == len(set(names)):
                return Axis(f"{kinds.pop()} noise", [float(each) for each in strengths])
        distinct = list(dict.fromkeys(names))
        return Axis(key, [distinct.index(name) for name in names], distinct)

    @property
    def groups(self) -> dict[str, list[int]]:
        """For each combination of the other varied settings, in words: its results, by place."""
        members, rows = defaultdict(list), [settings_row(each.experiment) for each in self.results]

        def count(*keys: str) -> int:
            return len({tuple(row[key] for key in keys) for row in rows})

        first, *others = self.varied  # one that varies together with the first makes no groups
        others = [key for key in others if not 1 < count(key) == count(first, key) == count(first)]
        for number in np.argsort(self.axis.places, kind="stable").tolist():
            members["".join(f", {key} {rows[number][key]}" for key in others)].append(number)
        return members

    @property
    def varies_the_noise(self) -> bool:
        return self.varied[0] in ("noise", "noise_factor")

    @property
    def title_of_total_errors(self) -> str:
        first = self.results[0]
        if not any(curve.shot_variance for own in first.series.values() for curve in own.values()):
            return "total error over all times, with no limit on the shots"
        return f"total error over all times, with {equal_shots(first):,} shots at each"

    def changes_of_the_best(self, observable: str) -> list[tuple[float, str]]:
        """Where along the axis another method takes the lead, and that in words."""
        axis, found = self.axis, []
        errors = [total_errors(result, observable) for result in self.results]
        for group, members in self.groups.items() if axis.names is None else ():
            for low, high in pairwise(n for n in members if errors[n] and axis.places[n] > 0):
                old, new = (min(errors[n], key=errors[n].__getitem__) for n in (low, high))
                if old == new:
                    continue
                # On logarithmic axes, the two curves are taken as straight between the points.
                leads = [
                    errors[n].get(new, math.inf) / errors[n].get(old, math.inf) for n in (low, high)
                ]
                share = 0.5
                if all(0 < lead < math.inf for lead in leads):
                    share = math.log(leads[0]) / math.log(leads[0] / leads[1])
                place = axis.places[low] ** (1 - share) * axis.places[high] ** share
                found.append((place, f"{new} overtakes {old} near {place:.2g}{group}"))
        return found


def total_errors(result: ResultData, observable: str) -> dict[str, float]:
    """Each method's at `equal_shots`, as a root mean square over the times after the start.

    Where the ideal curve is known, the bias is the true one, so raw methods have one too. It is not
    let to cancel the steps' error. A method that lacks a value at some time is left out.
    """
    later, found = np.array(result.time) > 0, {}
    for method, curves in result.series.items():
        if method == IDEAL or observable not in curves or not later.any():
            continue
        curve = curves[observable]
        mean, stderr = np.array([curve.mean, curve.stderr], dtype=float)
        if observable in result.exact:
            ideal = np.array(result.exact[observable])
            of_steps = ideal - result.continuous.get(observable, ideal)
            # This run's own sampling adds its variance, which a device's shots replace.
            squared_bias = (mean - ideal) ** 2 - stderr**2 + of_steps**2
        else:
            squared_bias = np.array(curve.systematic_error, dtype=float) ** 2
        variance = np.array(curve.shot_variance or [0] * len(mean), dtype=float)
        squared = np.maximum(squared_bias[later].mean(), 0)
        total = math.sqrt(squared + variance[later].mean() / equal_shots(result))
        if total > 0:  # which NaN is not
            found[method] = total
    return found


def equal_shots(result: ResultData) -> int:
    """Those for each method at each time point, if the run's were spread evenly."""
    if total := result.experiment.get("total_shots"):
        return max(total // (len(result.series.keys() - {IDEAL}) * len(result.time)), 1)
    return result.experiment.get("shots", 1)
