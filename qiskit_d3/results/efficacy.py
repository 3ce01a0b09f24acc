"""How much a method helps and what it costs, with error bars for both."""

import math
from typing import NamedTuple

import numpy as np

from qiskit_d3.errors import InputError, require_type
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.engines import ENGINES
from qiskit_d3.results.data import ACCEPTANCE, ResultData, Series, Values
from qiskit_d3.theory.model import SETTINGS

#: What rounding may leave in an exact value: `density` works in single precision.
_ROUNDING = 1e-6
#: A quantity within so many error bars of 0 may be sampling error alone.
_SIGMAS = 2.0
#: A ratio whose error is a larger share of it than this is not resolved.
LARGEST_ERROR = 0.5


def protection_efficacy(result: ResultData, method: str, observable: str | None = None) -> Values:
    """The paper's ``1 − Σ|method − ideal| / Σ|noisy − ideal|``, summed up to each time point.

    1 is perfect mitigation and 0 is none. Sampling error counts as error, so few shots lower the
    figure: `protection_efficacy_stderr` says how far to trust it.

    Args:
        result: It needs the method ``noisy``, and the exact curve or the method ``ideal``.
        method: The method to judge.
        observable: By default the result's first.

    Returns:
        A value for each time point. It is None until the noise has moved the observable, and from
        a missing value on.

    Raises:
        InputError: If the result lacks one of the three curves.
    """
    own, noisy, ideal = _three_curves(result, method, observable)
    efficacy: Values = [None] * len(result.time)
    own_error = noisy_error = 0.0
    for step, (value, bare, target) in enumerate(
        zip(own.mean, noisy.mean, ideal.mean, strict=True)
    ):
        if value is None or bare is None or target is None:
            break
        own_error += abs(value - target)
        noisy_error += abs(bare - target)
        if noisy_error > 1e-10 * max(1.0, abs(target)):
            efficacy[step] = 1 - own_error / noisy_error
    return efficacy


def protection_efficacy_stderr(
    result: ResultData, method: str, observable: str | None = None
) -> Values:
    """The error bar of `protection_efficacy`, with the same arguments.

    It covers the scatter of both sums, and what sampling error alone adds to them, as a sum of
    absolute values never averages it out.

    Returns:
        A value for each time point. It is None where the efficacy is not resolved: where the noise
        has not moved the observable by two error bars, or the error would be above 0.5.
    """
    own, noisy, ideal = _three_curves(result, method, observable)
    settings = result.experiment
    engine = ENGINES.get(str(settings.get("engine")))
    new_shots = "run_id" in settings or (engine is not None and engine.takes_shots)
    independent = new_shots and settings.get("psv") != "sampled"
    left, caused = (_summed_deviation(curve, ideal, independent) for curve in (own, noisy))
    errors: Values = [None] * len(result.time)
    for step, efficacy in enumerate(protection_efficacy(result, method, observable)):
        if efficacy is None or caused.total[step] <= _SIGMAS * caused.error[step]:
            continue
        spread = math.hypot(left.error[step], (1 - efficacy) * caused.error[step])
        error = 0.0 if method == "noisy" else spread / float(caused.total[step])
        if error <= LARGEST_ERROR * max(1.0, abs(efficacy)):
            errors[step] = error
    return errors


def sampling_overhead_stderr(
    result: ResultData, method: str, observable: str | None = None
) -> Values:
    """An approximate error bar of `Result.sampling_overhead`, with the same arguments.

    Returns:
        A value for each time point. It is None where the overhead is not resolved, as its error
        would be over half of it.
    """
    require_type("result", result, ResultData)
    own, noisy = (variance_precision(result, name, observable) for name in (method, "noisy"))
    errors: Values = [None] * len(result.time)
    for step, overhead in enumerate(result.sampling_overhead(method, observable)):
        share = math.hypot(own[step], noisy[step])
        if overhead is not None and share <= LARGEST_ERROR:
            errors[step] = 0.0 if method == "noisy" else overhead * share
    return errors


def variance_precision(
    result: ResultData, method: str, observable: str | None = None
) -> list[float]:
    """The relative error of a curve's `shot_variance`; infinite where there is none.

    The variance of n values has the relative error √((κ − 1) / n), for their kurtosis κ. That is
    not stored. It is taken as a Gaussian's, or if larger as that of rare jumps to another outcome.
    """
    observable = observable or result.observables[0]
    curve, acceptance = result.curve(method, observable), result.series[method].get(ACCEPTANCE)
    jump = 2 / 3 * _outcome_gap(result, observable)
    precision = [math.inf] * len(result.time)
    for step, variance in enumerate(curve.shot_variance or ()):
        stderr = curve.stderr[step]
        kept, kept_stderr = (
            (acceptance.mean[step], acceptance.stderr[step]) if acceptance else (1, 0)
        )
        if variance is not None and stderr == 0:
            precision[step] = 0.0
        elif variance and stderr and kept and kept > 0:
            of_kept_shot = variance * kept
            kurtosis = max(3.0, jump**2 / of_kept_shot)
            of_values = math.sqrt((kurtosis - 1) / of_kept_shot) * stderr
            precision[step] = math.hypot(of_values, (kept_stderr or 0.0) / kept)
    return precision


def _outcome_gap(result: ResultData, observable: str) -> float:
    """0 for a result whose settings do not say."""
    keys = ("lattice", "boundary", *SETTINGS)
    settings = {key: result.experiment[key] for key in keys if key in result.experiment}
    try:
        experiment = Experiment(**settings, methods="noisy", observables=observable)
        return resolve(experiment).measurements.reported[0].outcome_gap
    except InputError:
        return 0.0


def _three_curves(
    result: ResultData, method: str, observable: str | None
) -> tuple[Series, Series, Series]:
    """The method's, the noisy and the ideal one."""
    require_type("result", result, ResultData)
    own, noisy = (result.curve(name, observable) for name in (method, "noisy"))
    if (ideal := ideal_curve(result, observable or result.observables[0])) is None:
        raise InputError("protection efficacy needs the ideal curve; add the method ideal")
    return own, noisy, ideal


def ideal_curve(result: ResultData, observable: str) -> Series | None:
    """The noiseless Trotter curve: the exact one, or else that of the method ``ideal``."""
    if observable in result.exact:
        return Series.exact(result.exact[observable])
    return result.series.get("ideal", {}).get(observable)


class _Deviation(NamedTuple):
    total: np.ndarray
    error: np.ndarray


def _summed_deviation(curve: Series, ideal: Series, independent: bool) -> _Deviation:
    """``Σ|curve − ideal|`` up to each time point, whose errors are `independent` or else alike."""
    means = np.array([curve.mean, ideal.mean], dtype=float)
    parts = [series.stderr for series in (curve, ideal)]
    parts += [series.truncation_error for series in (curve, ideal) if series.truncation_error]
    rounding = _ROUNDING * np.maximum(1, abs(means[1]))
    errors = np.hypot(np.linalg.norm(np.array(parts, dtype=float), axis=0), rounding)
    deviations = abs(means[0] - means[1])
    scatter = np.sqrt(np.cumsum(errors**2)) if independent else np.cumsum(errors)
    perhaps_chance = np.cumsum(np.where(deviations < _SIGMAS * errors, deviations, 0))
    return _Deviation(np.cumsum(deviations), np.hypot(scatter, perhaps_chance))
