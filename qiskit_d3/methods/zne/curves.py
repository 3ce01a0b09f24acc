"""Curves through a method's values at several noise levels. Each gives its value at no noise."""

import math

import numpy as np


def line(noise: np.ndarray, values: np.ndarray) -> float:
    """The straight line of least squares."""
    return float(np.polynomial.polynomial.polyfit(noise, values, 1)[0])


def decay(noise: np.ndarray, values: np.ndarray, plateau: float) -> float:
    """``plateau + A exp(−rate × noise)``; NaN if the values lie on both sides of `plateau`."""
    signs = np.sign(values - plateau)
    if not signs.all() or np.ptp(signs):
        return math.nan
    return plateau + signs[0] * math.exp(line(noise, np.log(abs(values - plateau))))
