"""From tallies to a result. Every engine, and the IBM path, ends here."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.initial import initial_notes
from qiskit_d3.results.fit_errors import fit_errors, fit_notes
from qiskit_d3.results.raw import RawShots
from qiskit_d3.results.result import ACCEPTANCE, CalibrationRecord, Line, Result, Series
from qiskit_d3.storage.versions import versions
from qiskit_d3.tallies.estimates import Estimate, Moments, joined, sample_counts
from qiskit_d3.tallies.sums import Key, Tallies
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import Unnamed

_VERSIONS = versions("qiskit", "qiskit-aer", "numpy", "scipy")
_SAMPLES = ("exact", "shots", "trajectories")
_MISSING = Estimate(None, None, math.nan, math.nan, "it has no data yet")


class References(NamedTuple):
    """The noiseless curves of a `Result`, under the names that they have there."""

    exact: dict[str, list[float]]
    continuous: dict[str, list[float]]
    continuous_line: Line | None = None


def analyse(
    experiment: Experiment,
    tallies: Tallies,
    notes: Sequence[str] = (),
    references: References | None = None,
    planned_shots: Mapping[Key, Sequence[int]] | None = None,
    calibration: CalibrationRecord | None = None,
) -> Result:
    """Estimate every method and observable at every time point.

    With `planned_shots`, by tally and time point, a simulation also says what error bars those
    shots would give on a device.
    """
    grams, (exact, continuous, line) = tallies.by_setting(), references or References({}, {})
    series: dict[str, dict[str, Series]] = {}
    scales: dict[str, dict[str, dict[str, Series]]] = {}
    gaps: defaultdict[tuple[str, str, str], list[int]] = defaultdict(list)
    for method in experiment.methods:
        curves = [
            _Curve(experiment, method, observable, grams) for observable in experiment.reported
        ]
        series[method] = {str(curve.observable): curve.series(planned_shots) for curve in curves}
        if experiment.method(method).verifies:
            series[method][ACCEPTANCE] = curves[0].acceptance()
        if len(experiment.method(method).noise_scales) > 1:
            scales[method] = {str(curve.observable): curve.by_scale() for curve in curves}
        for curve in curves:
            own = series[method][str(curve.observable)]
            own.fit_error = fit_errors(experiment.fit, curve.observable, exact, continuous)
            notes = [*notes, *curve.truncation_notes(own)]
            for step, estimate in curve.estimates.items():
                if estimate.reason:
                    gaps[method, str(curve.observable), estimate.reason].append(step)
    explanations = [
        f"{method} {name} is null at {name_steps(steps)}: {reason}."
        for (method, name, reason), steps in gaps.items()
    ]
    result = Result(
        experiment=experiment.stored(),
        versions=_VERSIONS,
        time=[step * experiment.dt for step in experiment.points],
        series=series,
        scales=scales,
        exact=exact,
        continuous=continuous,
        continuous_line=line,
        fit=experiment.fit,
        calibration=calibration,
        notes=[
            *notes,
            *initial_notes(experiment.initial_state, experiment.model),
            *fit_notes(experiment),
            *(note for name in experiment.methods for note in experiment.method(name).notes()),
            *explanations,
        ],
    )
    if tallies.raw:
        result._raw = RawShots(tallies.raw_arrays())
    return result


def _joined(key: Key, names: list[str], grams: dict[Key, np.ndarray]) -> np.ndarray:
    if len(names) == 1 or key.kind in ("fault_chance", "truncation"):
        return grams[key]
    parts = (grams[key._replace(observable=name)] for name in names)
    return np.array([joined(at_step) for at_step in zip(*parts, strict=True)])


class _Curve:
    """One method's estimates of one observable."""

    def __init__(
        self,
        experiment: Experiment,
        method: str,
        observable: Observable,
        grams: dict[Key, np.ndarray],
    ) -> None:
        self.observable, self._method = observable, experiment.method(method)
        self._noise = experiment.noise_kind
        self._may_miss_faults = experiment.engine_kind.may_miss_faults
        self._may_start_unphysical = isinstance(experiment.initial_state, Unnamed)
        #: A smaller acceptance is rounding. Only checks, round after round, can truly leave less.
        self._rounding = 0.0 if self._method.checked else 1e-13
        # Qudits apply the whole projector, whatever the settings would be.
        self._random_settings = experiment.on_qubits and self._method.draws_settings
        names = [str(part) for part in observable.scored]
        #: The name under which its shots are counted.
        self._name = names[0]
        self._grams: dict[tuple[str, float], np.ndarray] = {
            (key.kind, key.noise_scale): _joined(key, names, grams)
            for key in grams
            if (key.method, key.observable) == (method, self._name)
        }
        self._kind = next((kind for kind, _ in self._grams if kind in _SAMPLES), "shots")
        #: By step number.
        self.estimates = {step: self._estimate(step) for step in experiment.points}

    def _estimate(self, step: int) -> Estimate:
        before_any_noise = not self._noise.acts or (step == 0 and self._noise.per_step)
        exact = self._kind == "exact" or (self._kind == "trajectories" and before_any_noise)
        may_reject = not before_any_noise or self._may_start_unphysical
        moments = {}
        for scale in self._method.noise_scales:
            grams = self._grams.get((self._kind, scale))
            if grams is None or not sample_counts(grams[step]).all():
                return _MISSING
            if exact:
                moments[scale] = Moments.exact(grams[step], self._random_settings)
            else:
                moments[scale] = Moments.sampled(grams[step], self._random_settings)
            if (faults := self._grams.get(("fault_chance", scale))) is not None:
                share = Moments.exact(faults[step]).weight
                moments[scale] = replace(moments[scale], sampled_share=share)
            if not self._may_miss_faults:
                moments[scale] = replace(moments[scale], sampled_share=0.0)
            if exact and abs(moments[scale].weight) < self._rounding:
                moments[scale] = Moments(np.zeros(3), np.zeros((3, 3)))
        return self._method.estimate(moments, self.observable, may_reject=may_reject)

    def _shot_variance(self, step: int) -> float | None:
        """The squared error bar times the shots, for shots split evenly over all circuits."""
        if self.estimates[step].mean is None:
            return None
        kind = "shots" if self._kind == "shots" else "single_shot"
        scales = self._method.noise_scales
        moments = {scale: Moments.of_one_shot(self._grams[kind, scale][step]) for scale in scales}
        return len(scales) * self._method.variance(moments, self.observable)

    def series(self, planned_shots: Mapping[Key, Sequence[int]] | None) -> Series:
        errors = [estimate.stderr for estimate in self.estimates.values()]
        series = Series(mean=[estimate.mean for estimate in self.estimates.values()], stderr=errors)
        if self._kind == "shots" or ("single_shot", 1) in self._grams:
            series.shot_variance = [self._shot_variance(step) for step in self.estimates]
        if self._kind == "trajectories" and series.shot_variance:
            series.device_shots = [
                round(variance / error**2) if variance and error else None
                for variance, error in zip(series.shot_variance, errors, strict=True)
            ]
        if len(self._method.noise_scales) > 1:
            series.extrapolation_error = self._extrapolation_errors()
        if ("truncation", 1) in self._grams:
            series.truncation_error = [self._truncation_error(step) for step in self.estimates]
        if planned_shots and self._method.noisy:
            self._add_shots(series, planned_shots)
        return series

    def by_scale(self) -> dict[str, Series]:
        found = {}
        for scale in self._method.noise_scales:
            parts = [(each.scales or {}).get(scale, _MISSING) for each in self.estimates.values()]
            found[f"{scale:g}"] = Series(
                mean=[part.mean for part in parts], stderr=[part.stderr for part in parts]
            )
        return found

    def _extrapolation_errors(self) -> list[float | None]:
        """The largest so far. The fits may agree at one time by chance, but depth cures nothing."""
        errors, largest = list[float | None](), 0.0
        for estimate in self.estimates.values():
            largest = max(largest, estimate.extrapolation_error or 0.0)
            errors.append(None if estimate.mean is None else largest)
        return errors

    def _truncation_error(self, step: int) -> float | None:
        """The errors at all noise scales, added up as if each pushed the estimate the same way."""
        scales = self._method.noise_scales
        errors = {scale: Moments.exact(self._grams["truncation", scale][step]) for scale in scales}
        if not all(moments.weight > 0 for moments in errors.values()):
            return None
        return sum(self._method.gain(scale) * errors[scale].ratio()[0] for scale in scales)

    def truncation_notes(self, series: Series) -> list[str]:
        rivals = {
            step: error
            for step, error, stderr in zip(
                self.estimates, series.truncation_error or [], series.stderr, strict=False
            )
            if error
            and stderr is not None
            and error > (stderr / 2 or 1e-3 * self.observable.outcome_gap)
        }
        if not rivals:
            return []
        return [
            f"{self._method.name} {self.observable}: the truncation error, up to "
            f"{max(rivals.values()):.2g}, matters at {name_steps(list(rivals))}. Lower "
            "truncation_tolerance or raise max_bond."
        ]

    def _add_shots(self, series: Series, planned_shots: Mapping[Key, Sequence[int]]) -> None:
        by_scale: defaultdict[float, list[Sequence[int]]] = defaultdict(list)
        for key in sorted(planned_shots):
            if (key.method, key.observable) == (self._method.name, self._name):
                by_scale[key.noise_scale].append(planned_shots[key])
        shots = {scale: np.transpose(rows) for scale, rows in by_scale.items()}
        series.shots = np.hstack(list(shots.values())).sum(axis=1).tolist()
        if ("single_shot", 1) not in self._grams:
            return
        series.expected_stderr = [None] * len(self.estimates)
        for place, (step, estimate) in enumerate(self.estimates.items()):
            if estimate.mean is not None:
                moments = {
                    scale: Moments.expected(self._grams["single_shot", scale][step], counts[place])
                    for scale, counts in shots.items()
                }
                variance = self._method.variance(moments, self.observable)
                series.expected_stderr[place] = math.sqrt(variance)

    def acceptance(self) -> Series:
        def known(value: float) -> float | None:
            return None if math.isnan(value) else value

        return Series(
            mean=[known(estimate.acceptance) for estimate in self.estimates.values()],
            stderr=[known(estimate.acceptance_stderr) for estimate in self.estimates.values()],
        )


def name_steps(steps: list[int]) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    spans = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"{'steps' if len(steps) > 1 else 'step'} {', '.join(spans)}"
