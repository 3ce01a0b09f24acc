"""How errors pass through a formula: to first order, by its gradient, or by leaving data out."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_d3.tallies.estimates import Estimate

_NUDGE = 1e-6


def gradient(formula: Callable[[np.ndarray], ArrayLike], at: np.ndarray, size: float) -> np.ndarray:
    """Row i is the slope against ``at[i]``. The formula must be smooth on the scale of `size`."""
    step = _NUDGE * size
    nudges = step * np.eye(len(at))
    return np.array([np.subtract(formula(at + n), formula(at - n)) for n in nudges]) / (2 * step)


def propagated(
    formula: Callable[[np.ndarray], float], parts: Sequence[Estimate], size: float
) -> tuple[float, float]:
    """The `formula` of the means of independent `parts`, and its error bar."""
    means, errors = np.array([(part.mean, part.stderr) for part in parts]).T
    return float(formula(means)), math.hypot(*gradient(formula, means, size) * errors)


def jackknife_error(values: Sequence[Sequence[float | None]]) -> np.ndarray:
    """From the `values` that are found with each part of the data left out in turn."""
    found = np.array(values, dtype=float)
    return found.std(axis=0) * math.sqrt(len(found) - 1)
