"""Whether the repeats of a run's circuits agree, and wider error bars where they do not.

Each circuit's shots are cut into stretches, in the order in which they ran. Leaving out the same
stretch of all circuits, each in turn, gives a jackknife error of the whole estimate. On a steady
chip that is the error bar, within chance. Drift that cancels in an estimate does not add to it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.record.outcomes import STRETCHES, Batches
from qiskit_d3.methods import Method
from qiskit_d3.results.analysis import name_steps
from qiskit_d3.results.result import ACCEPTANCE, Result
from qiskit_d3.tallies.estimates import Moments, joined
from qiskit_d3.tallies.sums import Key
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


def widen_error_bars(result: Result, experiment: Experiment, orders: Sequence[Batches]) -> None:
    """Where a method's repeats disagree, its error bars become their jackknife errors.

    `orders` are the same shots in each order in which they may have run.
    """
    found = {
        (method.name, place, order): list(_scatters(result, experiment, method, place, batches))
        for method in map(experiment.method, experiment.methods)
        for place in range(len(result.time))
        for order, batches in enumerate(orders)
    }
    threshold = _FALSE_ALARMS / max(sum(map(len, found.values())), 1)
    largest: defaultdict[tuple[str, int, str], float] = defaultdict(lambda: 1.0)
    for (name, place, _), scatters in found.items():
        cuts = {entry.stretches for entry in scatters if entry.chance < threshold}
        for entry in (entry for entry in scatters if entry.stretches in cuts):
            largest[name, place, entry.quantity] = max(
                largest[name, place, entry.quantity], entry.ratio
            )
    widened: defaultdict[str, dict[int, float]] = defaultdict(dict)
    for (name, place, quantity), ratio in largest.items():
        bars, step = result.curve(name, quantity).stderr, result.steps[place]
        bars[place] = ratio * (bars[place] or 0.0)
        widened[name][step] = max(widened[name].get(step, 1.0), ratio)
    result.notes += [
        f"{name}: repeats of the same circuits disagree at {name_steps(list(ratios))}, so the chip "
        f"has drifted. The error bars there are widened to their scatter, by up to "
        f"{max(ratios.values()):.1f} times."
        for name, ratios in widened.items()
    ]


def _scatters(
    result: Result, experiment: Experiment, method: Method, place: int, batches: Batches
) -> Iterator[_Scatter]:
    observables, step = experiment.reported, result.steps[place]
    for observable, stretches in product(observables, _CUTS):
        name = str(observable)
        if result.curve(method.name, name).mean[place] is None:
            continue
        own = {
            scale: [_of_settings(batches, method, part, scale, step) for part in observable.scored]
            for scale in method.noise_scales
        }
        if not all(parts[0] for parts in own.values()):
            continue
        if any(len(c) < stretches for parts in own.values() for s in parts[0] for c in s):
            continue
        values = [_without(n, stretches, own, method, observable) for n in range(stretches)]
        errors = np.std(np.array(values, dtype=float), axis=0) * np.sqrt(stretches - 1)
        quantities = (
            [name, ACCEPTANCE] if method.verifies and name == str(observables[0]) else [name]
        )
        for quantity, error in zip(quantities, errors, strict=False):
            if (bar := result.curve(method.name, quantity).stderr[place]) and np.isfinite(error):
                yield _Scatter(quantity, float(error / bar), stretches)


def _of_settings(
    batches: Batches, method: Method, observable: Observable, scale: float, step: int
) -> list[list[np.ndarray]]:
    keys = (Key(method.name, str(observable), "shots", scale, setting) for setting in count())
    return [batches[key, step] for key in takewhile(lambda key: (key, step) in batches, keys)]


def _without(
    stretch: int,
    stretches: int,
    batches: dict[float, list[list[list[np.ndarray]]]],
    method: Method,
    observable: Observable,
) -> tuple[float | None, float]:
    """The value and the acceptance, from `batches` by scale, scored part, setting and circuit."""

    def rest(circuit: np.ndarray) -> np.ndarray:
        return circuit.sum(axis=0) - np.array_split(circuit, stretches)[stretch].sum(axis=0)

    moments = {
        scale: Moments.exact(
            joined([np.array([sum(map(rest, c)) for c in part]) for part in parts])
        )
        for scale, parts in batches.items()
    }
    estimate = method.estimate(moments, observable, may_reject=True)
    return estimate.mean, estimate.acceptance
