"""All methods at equal total shots: what each is off by, and what a precision would take."""

import math
from typing import NamedTuple

import numpy as np

from qiskit_d3.errors import InputError, whole_number
from qiskit_d3.results.data import ResultData, check_precision
from qiskit_d3.results.efficacy import ideal_curve


class Standing(NamedTuple):
    """One method. Each figure is a root mean square over the time points after the start.

    Attributes:
        method: Its name.
        bias: Its distance from the noiseless circuits.
        bias_stderr: The error of that, if the result was sampled.
        error_bar: That of the total shots, spread evenly over the time points and circuits.
        total: The root sum of squares of `bias` and `error_bar`.
        shots_needed: The total shots at which that is the precision; None if the bias is larger.
    """

    method: str
    bias: float
    bias_stderr: float
    error_bar: float
    total: float
    shots_needed: int | None


def standings(
    result: ResultData, shots: int, precision: float, observable: str | None
) -> list[Standing]:
    """The best first. A method that lacks a value at some time comes last, with NaN."""
    shots, precision = whole_number("shots", shots, 1), check_precision(precision)
    observable, later = observable or result.observables[0], np.array(result.time) > 0
    methods = [method for method in result.series if method != "ideal"]
    curves = [result.curve(method, observable) for method in methods]
    if (ideal := ideal_curve(result, observable)) is None or not methods or not later.any():
        raise InputError("comparing methods takes one beside ideal, a step, and the ideal curve")

    def rms(values: object) -> float:
        return math.sqrt(np.mean(np.array(values, dtype=float)[later] ** 2))

    found = []
    for method, curve in zip(methods, curves, strict=True):
        variances = np.array(result._shot_variance(method, observable), dtype=float)
        variance = float(variances[later].sum())  # of a single shot, shared by all time points
        bias = rms(np.array(curve.mean, dtype=float) - np.array(ideal.mean, dtype=float))
        needed = math.ceil(variance / (precision**2 - bias**2)) if bias < precision else None
        bar = math.sqrt(variance / shots)
        found.append(Standing(method, bias, rms(curve.stderr), bar, math.hypot(bias, bar), needed))
    return sorted(found, key=lambda each: np.nan_to_num(each.total, nan=math.inf))
