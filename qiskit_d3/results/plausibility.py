"""Taking out a backend's values that its own shots refute."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from qiskit_d3.experiment.setup import Setup
from qiskit_d3.results.analysis import Analysis, name_steps
from qiskit_d3.results.data import ACCEPTANCE, Series

#: A value so many error bars from another is not there by chance, in a run of many values.
_SIGMAS = 4.0
#: Amplifying the noise should move a value by at least this share of what the noise has moved it.
_LEAST_GROWTH = 0.3

SeriesByMethod = dict[str, dict[str, Series]]


def without_refuted(
    series: SeriesByMethod, analysis: Analysis, setup: Setup, exact: Mapping[str, list[float]]
) -> tuple[SeriesByMethod, list[str]]:
    """`series` with None for each value that cannot be right, and notes on those."""
    kept, notes = {method: dict(curves) for method, curves in series.items()}, []
    points = np.array(setup.quench.points)
    unamplified = list(analysis.scales) if _noise_has_not_grown(analysis, exact) else []
    if unamplified:
        notes.append(
            f"{', '.join(unamplified)} has no value: the shots are as noisy at every noise scale. "
            "A compiler may have cancelled the repeated gates, or the noise is not that of gates, "
            "or it has left no signal."
        )
    for method, observable in product(series, setup.measurements.reported):
        curve = series[method][str(observable)]
        wrong = _is_outside(curve, *observable.bounds)
        if method in unamplified:
            wrong[:] = True
        elif wrong.any():
            notes.append(
                f"{method} {observable} is null at {name_steps(points[wrong].tolist())}: the value "
                "would lie far outside the observable's range."
            )
        kept[method][str(observable)] = _without(curve, wrong)
    return kept, notes


def _is_outside(curve: Series, lowest: float, highest: float) -> np.ndarray:
    columns = curve.mean, curve.stderr, curve.extrapolation_error or [0.0] * len(curve.mean)
    mean, stderr, stated = np.array(columns, dtype=float)
    excess = np.maximum(mean - highest, lowest - mean)
    # A method may overshoot a value that lies at the end of the range.
    overshoot = 0.05 * (highest - lowest) if math.isfinite(highest) else 0.0
    return excess > _SIGMAS * stderr + stated + overshoot


def _without(curve: Series, wrong: np.ndarray) -> Series:
    keys = (
        "mean",
        "stderr",
        "method_error",
        "extrapolation_error",
        "readout_error",
        "shot_variance",
    )
    columns = {key: getattr(curve, key) for key in keys if getattr(curve, key)}
    blanked = {
        key: [None if is_wrong else value for value, is_wrong in zip(own, wrong, strict=True)]
        for key, own in columns.items()
    }
    return curve.updated(**blanked)


def _noise_has_not_grown(analysis: Analysis, exact: Mapping[str, list[float]]) -> bool:
    """Whether nothing changes with the noise scale, though something would have had to."""
    is_missing = False
    for noiseless, by_scale in _by_scale(analysis, exact):
        first, *_, last = by_scale.values()
        mean, error, amplified, its_error = np.array(
            [first.mean, first.stderr, last.mean, last.stderr], dtype=float
        )
        growth, growth_error = abs(amplified - mean), np.hypot(error, its_error)
        if (growth > _SIGMAS * growth_error).any():
            return False
        added_noise = min(float([*by_scale][-1]) - 1, 1.0)
        due = _LEAST_GROWTH * added_noise * (abs(mean - noiseless) - 2 * error)
        is_missing |= bool((growth + growth_error < due).any())
    return is_missing


def _by_scale(
    analysis: Analysis, exact: Mapping[str, list[float]]
) -> Iterator[tuple[np.ndarray, dict[str, Series]]]:
    """Each quantity's noiseless values, NaN where unknown, and those at each noise scale."""
    for method, curves in analysis.scales.items():
        for name, by_scale in curves.items():
            yield np.array(exact.get(name, math.nan)), by_scale
        if ACCEPTANCE in analysis.series[method]:
            yield np.array(1.0), analysis.acceptances[method]
