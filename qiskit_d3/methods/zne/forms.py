"""The curves along which a method's values are extrapolated to no noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class UnsupportedFitError(Exception):
    """The values do not have the shape that a curve needs. The message says why."""


def line(noise: np.ndarray, values: np.ndarray, plateau: float) -> float:
    """The straight line of least squares."""
    return float(np.polynomial.polynomial.polyfit(noise, values, 1)[0])


def decay(noise: np.ndarray, values: np.ndarray, plateau: float) -> float:
    """``plateau + A exp(−rate × noise)``."""
    signs = np.sign(values - plateau)
    if not signs.all() or np.ptp(signs):
        raise UnsupportedFitError("the values lie on both sides of the scrambled state's value")
    return plateau + signs[0] * float(np.exp(line(noise, np.log(abs(values - plateau)), 0)))


class Form(NamedTuple):
    """How to extrapolate. The `curve` gives the value at no noise."""

    curve: Callable[[np.ndarray, np.ndarray, float], float]
    #: Whether to take out first what fully scrambled shots add to the weight and the value.
    without_background: bool


FORMS = {
    "linear": Form(line, without_background=False),
    "subtracted": Form(line, without_background=True),
    "exponential": Form(decay, without_background=True),
}
