"""The curves along which an estimate is extrapolated to no noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Points(NamedTuple):
    """A method's values and acceptances at each noise scale, the native one first."""

    scales: np.ndarray
    values: np.ndarray
    acceptances: np.ndarray


class Unsupported(Exception):
    """The points do not have the shape that a form needs. The message says why."""


def _at_zero(x: np.ndarray, y: np.ndarray, degree: int) -> float:
    return float(np.polynomial.polynomial.polyfit(x, y, degree)[0])


def linear(points: Points) -> float:
    return _at_zero(points.scales, points.values, 1)


FORMS: dict[str, Callable[[Points], float]] = {"linear": linear}
