"""Whether the repeats of a run's circuits agree, and wider error bars where they do not.

Each circuit's shots are cut into stretches, in the order in which they ran. Leaving out the same
stretch of all circuits, each in turn, gives a jackknife error of the whole estimate. On a steady
chip that is the error bar, within chance. Drift that cancels in an estimate does not add to it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import Method
from qiskit_d3.methods.readout import READOUT_CALIBRATION
from qiskit_d3.results.analysis import name_steps
from qiskit_d3.results.data import ACCEPTANCE, Series
from qiskit_d3.tallies.estimates import Moments, jackknife_error, joined
from qiskit_d3.tallies.sums import STRETCHES, Batches, Key, Label
from qiskit_d3.theory.observables import Observable

#: The chance that a steady chip is said to drift anywhere in a run.
_FALSE_ALARMS = 0.01
#: Few long stretches show a jump between two jobs, and many short ones a faster change.
_CUTS = (2, STRETCHES // 2, STRETCHES)


class _Scatter(NamedTuple):
    """The jackknife error of one value from so many stretches, over its error bar."""

    quantity: str
    ratio: float
    stretches: int

    @property
    def chance(self) -> float:
        """That of so large a ratio on a steady chip."""
        return float(chdtrc(self.stretches - 1, (self.stretches - 1) * self.ratio**2))


def widened(
    series: Mapping[str, Mapping[str, Series]], setup: Setup, orders: Sequence[Batches]
) -> tuple[dict[str, dict[str, Series]], list[str]]:
    """`series` with jackknife errors where a method's repeats disagree, and notes on that.

    `orders` are the same shots in each order in which they may have run.
    """
    points = setup.quench.points
    found = {
        (name, place, order): list(_scatters(series[name], setup, name, place, batches))
        for name in setup.measurements.names
        for place in range(len(points))
        for order, batches in enumerate(orders)
    }
    threshold = _FALSE_ALARMS / max(sum(map(len, found.values())), 1)
    ratios: defaultdict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.ones(len(points)))
    drifted: defaultdict[str, set[int]] = defaultdict(set)
    for (name, place, _), scatters in found.items():
        cuts = {entry.stretches for entry in scatters if entry.chance < threshold}
        for entry in (entry for entry in scatters if entry.stretches in cuts):
            own = ratios[name, entry.quantity]
            own[place] = max(own[place], entry.ratio)
            drifted[name].add(points[place])
    wider = {name: dict(curves) for name, curves in series.items()}
    for (name, quantity), own in ratios.items():
        curve = series[name][quantity]
        bars = [bar and float(ratio * bar) for ratio, bar in zip(own, curve.stderr, strict=True)]
        wider[name][quantity] = curve.updated(stderr=bars)
    notes = [
        f"{name}: repeats of the same circuits disagree at {name_steps(sorted(steps))}, so the "
        "chip has drifted. The error bars there are widened to their scatter, by up to "
        f"{max(own.max() for (method, _), own in ratios.items() if method == name):.1f} times."
        for name, steps in drifted.items()
    ]
    return wider, notes


def _scatters(
    curves: Mapping[str, Series], setup: Setup, name: str, place: int, batches: Batches
) -> Iterator[_Scatter]:
    observables, step = setup.measurements.reported, setup.quench.points[place]
    method = setup.measurements.methods[name]
    for observable, stretches in product(observables, _CUTS):
        if curves[str(observable)].mean[place] is None:
            continue
        own = {
            label: [_of_settings(batches, name, part, label, step) for part in observable.scored]
            for label in method.requests()
            if label != READOUT_CALIBRATION
        }
        circuits = [[c for setting in parts[0] for c in setting] for parts in own.values()]
        if not all(each and min(map(len, each)) >= stretches for each in circuits):
            continue
        values = [_without(n, stretches, own, method, observable) for n in range(stretches)]
        errors = jackknife_error(values)
        quantities = [str(observable)]
        if ACCEPTANCE in curves and observable == observables[0]:
            quantities.append(ACCEPTANCE)
        for quantity, error in zip(quantities, errors, strict=False):
            if (bar := curves[quantity].stderr[place]) and np.isfinite(error):
                yield _Scatter(quantity, float(error / bar), stretches)


def _of_settings(
    batches: Batches, method: str, observable: Observable, label: Label, step: int
) -> list[list[np.ndarray]]:
    keys = (
        Key(method, str(observable), "shots", label.noise_scale, n, label.role) for n in count()
    )
    return [batches[key, step] for key in takewhile(lambda key: (key, step) in batches, keys)]


def _without(
    stretch: int,
    stretches: int,
    batches: dict[Label, list[list[list[np.ndarray]]]],
    method: Method,
    observable: Observable,
) -> tuple[float | None, float]:
    """The value and the acceptance, from `batches` by label, scored part, setting and circuit."""

    def rest(circuit: np.ndarray) -> np.ndarray:
        return circuit.sum(axis=0) - np.array_split(circuit, stretches)[stretch].sum(axis=0)

    moments = {
        label: Moments.exact(
            joined([np.array([sum(map(rest, c)) for c in part]) for part in parts])
        )
        for label, parts in batches.items()
    }
    estimate = method.estimate(moments, observable)
    return estimate.mean, estimate.acceptance
