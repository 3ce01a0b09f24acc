"""From tallies to a result. Every engine, and the IBM path, ends here."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from qiskit_d3.experiment import Experiment
from qiskit_d3.results.result import ACCEPTANCE, Result, Series
from qiskit_d3.results.tallies import Key, Tallies
from qiskit_d3.statistics import Estimate, Moments
from qiskit_d3.theory.methods import METHODS
from qiskit_d3.theory.observables import Observable

_PACKAGES = ("qiskit-d3", "qiskit", "qiskit-aer", "numpy", "scipy")
_MISSING = Estimate(None, None, math.nan, math.nan, "it has no data yet")


def analyse(
    experiment: Experiment,
    tallies: Tallies,
    notes: Sequence[str] = (),
    exact: dict[str, list[float]] | None = None,
) -> Result:
    """Estimate every method and observable at every time point."""
    grams = tallies.by_setting()
    series: dict[str, dict[str, Series]] = {}
    gaps: defaultdict[tuple[str, str, str], list[int]] = defaultdict(list)
    for method in experiment.methods:
        curves = [
            _Curve(experiment, method, observable, grams) for observable in experiment.measured
        ]
        series[method] = {str(curve.observable): curve.series() for curve in curves}
        if METHODS[method].drops_leaked:
            series[method][ACCEPTANCE] = curves[0].acceptance()
        for curve in curves:
            for step, estimate in enumerate(curve.estimates):
                if estimate.reason:
                    gaps[method, str(curve.observable), estimate.reason].append(step)
    explanations = [
        f"{method} {name} is null at {_name_steps(steps)}: {reason}."
        for (method, name, reason), steps in gaps.items()
    ]
    return Result(
        experiment=experiment.stored(),
        versions={package: version(package) for package in _PACKAGES},
        time=[step * experiment.dt for step in range(experiment.steps + 1)],
        series=series,
        exact=exact or {},
        notes=[*notes, *explanations],
    )


def extrapolation_weights(scales: Sequence[int]) -> list[float]:
    """Richardson's weights: the polynomial through all noise scales, at scale 0."""
    return [math.prod(other / (other - s) for other in scales if other != s) for s in scales]


class _Curve:
    """One method's estimates of one observable."""

    def __init__(
        self,
        experiment: Experiment,
        method: str,
        observable: Observable,
        grams: dict[Key, np.ndarray],
    ) -> None:
        self.observable, self._method = observable, METHODS[method]
        self._noise = experiment.noise_kind
        self._gap = observable.outcome_gap
        self._violation_scale = observable.violation_scale if observable.is_violation else None
        on_qubits = experiment.engine.startswith("aer")  # qudits apply the whole projector
        self._random_settings = on_qubits and self._method.projected and experiment.psv == "sampled"
        self._grams: dict[tuple[str, int], np.ndarray] = {
            (key.kind, key.noise_scale): value
            for key, value in grams.items()
            if (key.method, key.observable) == (method, str(observable))
        }
        self._kind = next((kind for kind, _ in self._grams if kind != "single_shot"), "shots")
        scales = self._method.noise_scales
        self._weights = dict(zip(scales, extrapolation_weights(scales), strict=True))
        self.estimates = [self._estimate(step) for step in range(experiment.steps + 1)]

    def _at_scale(self, step: int, scale: int) -> Estimate:
        grams = self._grams.get((self._kind, scale))
        if grams is None or not grams[step, :, 0, 0].all():
            return _MISSING
        before_any_noise = self._noise.kind == "none" or (step == 0 and self._noise.per_step)
        if self._kind == "exact" or (self._kind == "trajectories" and before_any_noise):
            moments = Moments.exact(grams[step])
        else:
            moments = Moments.sampled(grams[step], self._random_settings)
        return moments.estimate(self._gap, self._violation_scale, may_reject=not before_any_noise)

    def _estimate(self, step: int) -> Estimate:
        parts = {scale: self._at_scale(step, scale) for scale in self._weights}
        mean = variance = 0.0
        for scale, part in parts.items():
            if part.mean is None or part.stderr is None:
                where = f" at noise scale {scale}" * (scale > 1)
                return replace(parts[1], mean=None, stderr=None, reason=f"{part.reason}{where}")
            mean += self._weights[scale] * part.mean
            variance += (self._weights[scale] * part.stderr) ** 2
        return replace(parts[1], mean=mean, stderr=math.sqrt(variance))

    def _shot_variance(self, step: int) -> float | None:
        """The squared error bar times the shots, for shots split evenly over all circuits."""
        if self.estimates[step].mean is None:
            return None
        kind = "shots" if self._kind == "shots" else "single_shot"
        return len(self._weights) * sum(
            weight**2
            * Moments.of_one_shot(self._grams[kind, scale][step]).ratio(self._violation_scale)[1]
            for scale, weight in self._weights.items()
        )

    def series(self) -> Series:
        errors = [estimate.stderr for estimate in self.estimates]
        series = Series(mean=[estimate.mean for estimate in self.estimates], stderr=errors)
        if self._kind == "shots" or ("single_shot", 1) in self._grams:
            series.shot_variance = [self._shot_variance(step) for step in range(len(errors))]
        if self._kind == "trajectories" and series.shot_variance:
            series.device_shots = [
                round(variance / error**2) if variance and error else None
                for variance, error in zip(series.shot_variance, errors, strict=True)
            ]
        return series

    def acceptance(self) -> Series:
        def known(value: float) -> float | None:
            return None if math.isnan(value) else value

        return Series(
            mean=[known(estimate.acceptance) for estimate in self.estimates],
            stderr=[known(estimate.acceptance_stderr) for estimate in self.estimates],
        )


def _name_steps(steps: list[int]) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    spans = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"step{'s' * (len(steps) > 1)} {', '.join(spans)}"
