"""From tallies to each method's curves. Every engine and every backend ends here."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods import IDEAL, RAW_METHODS
from qiskit_d3.methods.base import variance
from qiskit_d3.methods.bias import Faults, StatedFaults, bias_of
from qiskit_d3.methods.readout import CALIBRATION_SHARE, READOUT_CALIBRATION, Sensitivity
from qiskit_d3.results.data import ACCEPTANCE, Line, Series, Values
from qiskit_d3.results.step_errors import step_errors
from qiskit_d3.tallies.estimates import Estimate, Moments, joined, sample_counts
from qiskit_d3.tallies.sums import MAIN, Key, Kind, Label, Tallies
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import Unnamed

_SAMPLES = ("exact", "shots", "trajectories")
_MISSING = Estimate(None, None, math.nan, math.nan, "it has no data yet")

#: By tally, and then by time point.
PlannedShots = Mapping[Key, Sequence[int]]


class References(NamedTuple):
    """The noiseless curves of a `Result`, under the names that they have there."""

    exact: dict[str, list[float]]
    continuous: dict[str, list[float]]
    continuous_line: Line | None = None


class Analysis(NamedTuple):
    """The `series` and `scales` of a `Result`, each method's `acceptances` by scale, and notes."""

    series: dict[str, dict[str, Series]]
    scales: dict[str, dict[str, dict[str, Series]]]
    acceptances: dict[str, dict[str, Series]]
    notes: list[str]

    def curve(self, method: str, name: str | None = None) -> Series:
        """By default, that of the first observable."""
        curves = self.series[method]
        return curves[name or next(iter(curves))]


def analyse_tallies(
    setup: Setup,
    tallies: Tallies,
    planned_shots: PlannedShots | None = None,
    references: References | None = None,
    faults: StatedFaults | None = None,
) -> Analysis:
    """Estimate every method and observable at every time point.

    With `planned_shots`, a simulation also says what error bars those would give on a device.
    With the stated `faults`, each mitigated value has its total error.
    """
    grams, references = tallies.by_setting(), references or References({}, {})
    analysis = Analysis({}, {}, {}, [])
    for method in setup.measurements.names:
        curves = {
            str(o): _Curve(setup, method, o, tallies, grams) for o in setup.measurements.reported
        }
        series = {name: curve.series(planned_shots, references) for name, curve in curves.items()}
        if faults is not None and method not in (IDEAL, *RAW_METHODS):
            for name, curve in curves.items():
                series[name] = curve.with_total_error(series[name], faults, references)
        first = next(iter(curves.values()))
        if setup.measurements.main(method).verification.verifies:
            series[ACCEPTANCE] = _acceptance(first.estimates)
        analysis.series[method] = series
        if len(first.scales) > 1:
            analysis.scales[method] = {name: c.by_scale(_value) for name, c in curves.items()}
            analysis.acceptances[method] = first.by_scale(_acceptance)
        analysis.notes.extend(note for name in curves for note in curves[name].notes(series[name]))
    return analysis


def _value(estimates: list[Estimate]) -> Series:
    return Series(mean=[each.mean for each in estimates], stderr=[e.stderr for e in estimates])


def _acceptance(estimates: list[Estimate]) -> Series:
    def known(value: float) -> float | None:
        return None if math.isnan(value) else value

    return Series(
        mean=[known(estimate.acceptance) for estimate in estimates],
        stderr=[known(estimate.acceptance_stderr) for estimate in estimates],
    )


def _joined(key: Key, names: list[str], grams: dict[Key, np.ndarray]) -> np.ndarray:
    if len(names) == 1 or key.kind in ("fault_chance", "truncation"):
        return grams[key]
    parts = (grams[key._replace(observable=name)] for name in names)
    return np.array([joined(at_step) for at_step in zip(*parts, strict=True)])


class _Curve:
    """One method's estimates of one observable."""

    def __init__(
        self,
        setup: Setup,
        method: str,
        observable: Observable,
        tallies: Tallies,
        grams: dict[Key, np.ndarray],
    ) -> None:
        self._setup, self._observable = setup, observable
        self._name, self._method = method, setup.measurements.methods[method]
        self._requests = self._method.requests()
        self.scales = list(dict.fromkeys(label.noise_scale for label in self._requests))
        parts = [str(part) for part in observable.scored]
        #: The method and the observable under which its shots are counted.
        self._counted_as = method, parts[0]
        self._grams: dict[tuple[Kind, Label], np.ndarray] = {
            (key.kind, key.label): _joined(key, parts, grams)
            for key in grams
            if (key.method, key.observable) == self._counted_as
        }
        #: The kind of samples that each measurement has.
        self._kinds = {label: kind for kind, label in self._grams if kind in _SAMPLES}
        kind = self._kinds.get(MAIN, "shots")
        self._sensitivity = Sensitivity(method, self._method, observable, tallies, grams, kind)
        if READOUT_CALIBRATION in self._requests:
            self._tally_the_calibration()
        #: By step number.
        self._estimates = {step: self._estimate(step) for step in setup.quench.points}

    def _tally_the_calibration(self) -> None:
        """By what it adds to the estimates. An engine that takes no shots knows it exactly."""
        kinds: list[Kind]
        if (counted := self._grams.get(("shots", READOUT_CALIBRATION))) is not None:
            kinds, shots = ["shots"], sample_counts(counted)
        elif (single := self._grams.get(("single_shot", MAIN))) is not None:
            kinds, shots = (
                ["exact", "single_shot"],
                np.full((len(single), 2 * single.shape[1]), np.inf),
            )
        else:
            kinds, shots = ["exact"], np.full((self._setup.quench.steps + 1, 2), np.inf)
        grams = np.array(
            [self._sensitivity.calibration_tallies(*each) for each in enumerate(shots)]
        )
        self._grams |= {(kind, READOUT_CALIBRATION): grams for kind in kinds}
        self._kinds[READOUT_CALIBRATION] = kinds[0]

    def _estimate(self, step: int) -> Estimate:
        moments = {}
        for label in self._requests:
            if (own := self._moments(label, step)) is None:
                return _MISSING
            moments[label] = own
        return self._method.estimate(moments, self._observable)

    def _moments(self, label: Label, step: int) -> Moments | None:
        setup, kind = self._setup, self._kinds.get(label)
        if kind is None or not sample_counts(grams := self._grams[kind, label][step]).all():
            return None
        evolution, verification = self._requests[label]
        before_any_noise = not setup.noise.acts or (step == 0 and setup.noise.per_step)
        # Qudits apply the whole projector, whatever the settings would be.
        random_settings = setup.engine.kind.on_qubits and verification.draws_settings
        random_settings &= label != READOUT_CALIBRATION
        if kind == "exact" or (kind == "trajectories" and before_any_noise):
            moments = Moments.exact(grams, random_settings)
            # A smaller acceptance is rounding. Only round after round of checks can leave less.
            if abs(moments.weight) < 1e-13 and not evolution.checked:
                moments = Moments(np.zeros(3), np.zeros((3, 3)))
        else:
            moments = Moments.sampled(grams, random_settings)
        share = 1.0 if setup.engine.kind.may_miss_faults else 0.0
        if share and (faults := self._grams.get(("fault_chance", label))) is not None:
            share = Moments.exact(faults[step]).weight
        may_reject = not before_any_noise or isinstance(setup.quench.start, Unnamed)
        return replace(moments, sampled_share=share, may_reject=may_reject)

    def series(self, planned_shots: PlannedShots | None, references: References) -> Series:
        estimates, kind = self._estimates.values(), self._kinds.get(MAIN, "shots")
        errors, variances = [estimate.stderr for estimate in estimates], self._shot_variances()
        device_shots = None
        if kind == "trajectories" and variances:
            device_shots = [
                round(of_one / error**2) if of_one and error else None
                for of_one, error in zip(variances, errors, strict=True)
            ]
        shots = self._shots(planned_shots or {}) if self._requests[MAIN].evolution.noisy else {}
        plateaus = [estimate.plateau for estimate in estimates]
        return Series(
            mean=[estimate.mean for estimate in estimates],
            stderr=errors,
            shot_variance=variances,
            device_shots=device_shots,
            shots=np.hstack(list(shots.values())).sum(axis=1).tolist() if shots else None,
            expected_stderr=self._expected_errors(shots),
            extrapolation_error=self._extrapolation_errors() if len(self.scales) > 1 else None,
            plateau=plateaus if set(plateaus) != {None} else None,
            readout_error=self._readout_errors(),
            truncation_error=self._truncation_errors(),
            fit_error=self._step_errors(references) if self._setup.quench.restarts else None,
        )

    def _step_errors(self, references: References) -> Values | None:
        return step_errors(self._setup.quench, self._observable, *references[:2])

    def with_total_error(
        self, series: Series, faults: StatedFaults, references: References
    ) -> Series:
        depths, on_gates = self._setup.quench.depths, not self._setup.noise.per_step
        spreads, biases = series.extrapolation_error or [None] * len(depths), list[float | None]()
        for (step, estimate), spread in zip(self._estimates.items(), spreads, strict=True):
            if estimate.mean is None:
                biases.append(None)
                continue
            own = Faults(faults, depths[step], on_gates)
            estimate = replace(estimate, extrapolation_error=spread)
            biases.append(bias_of(self._method, estimate, self._observable, own))
        return series.updated(
            method_error=biases,
            extrapolation_error=biases if len(self.scales) > 1 else None,
            step_error=None if series.fit_error else self._step_errors(references),
        )

    def _shot_variances(self) -> Values | None:
        """The squared error bar times the shots, for shots split evenly over all circuits."""
        kind: Kind = "shots" if self._kinds.get(MAIN, "shots") == "shots" else "single_shot"
        if kind == "single_shot" and (kind, MAIN) not in self._grams:
            return None

        def at(step: int) -> float | None:
            grams = {label: self._grams[kind, label][step] for label in self._requests}
            shares = {
                label: CALIBRATION_SHARE if label == READOUT_CALIBRATION else 1 for label in grams
            }
            whole = sum(shares[label] * len(own) for label, own in grams.items())
            moments = {
                label: Moments.expected(own, np.full(len(own), shares[label] / whole))
                for label, own in grams.items()
            }
            return variance(self._method, moments, self._observable)

        return [None if each.mean is None else at(step) for step, each in self._estimates.items()]

    def _shots(self, planned_shots: PlannedShots) -> dict[Label, np.ndarray]:
        """Arrays of (time point, setting)."""
        by_label = defaultdict(list)
        for key in sorted(planned_shots):
            if (key.method, key.observable) == self._counted_as:
                by_label[key.label].append(planned_shots[key])
        return {label: np.transpose(rows) for label, rows in by_label.items()}

    def _expected_errors(self, shots: dict[Label, np.ndarray]) -> Values | None:
        if not shots or ("single_shot", MAIN) not in self._grams:
            return None
        errors: Values = []
        for place, (step, estimate) in enumerate(self._estimates.items()):
            squared = None
            if estimate.mean is not None:
                moments = {
                    label: Moments.expected(self._grams["single_shot", label][step], counts[place])
                    for label, counts in shots.items()
                }
                squared = variance(self._method, moments, self._observable)
            errors.append(None if squared is None else math.sqrt(squared))
        return errors

    def _extrapolation_errors(self) -> Values:
        """At least the root mean square so far: the fits may agree at one time by chance."""
        estimates = self._estimates.values()
        own = np.array([estimate.extrapolation_error or 0.0 for estimate in estimates])
        so_far = np.sqrt(np.cumsum(own**2) / np.arange(1, len(own) + 1))
        errors = np.maximum(own, so_far).tolist()
        return [
            None if e.mean is None else error for e, error in zip(estimates, errors, strict=True)
        ]

    def _readout_errors(self) -> Values | None:
        if READOUT_CALIBRATION in self._requests or not self._sensitivity.is_known:
            return None
        biases = (
            None if estimate.mean is None else self._sensitivity.bias(step)
            for step, estimate in self._estimates.items()
        )
        return [None if bias is None else abs(bias) for bias in biases]

    def _truncation_errors(self) -> Values | None:
        """The largest of any measurement. They share most of it, so no method amplifies it."""
        if ("truncation", MAIN) not in self._grams:
            return None
        grams = [own for (kind, _), own in self._grams.items() if kind == "truncation"]

        def at(step: int) -> float | None:
            errors = [Moments.exact(own[step]) for own in grams]
            if not all(moments.weight > 0 for moments in errors):
                return None
            return max(moments.ratio()[0] for moments in errors)

        return [at(step) for step in self._estimates]

    @property
    def estimates(self) -> list[Estimate]:
        return list(self._estimates.values())

    def by_scale(self, series_of: Callable[[list[Estimate]], Series]) -> dict[str, Series]:
        return {
            f"{scale:g}": series_of([(e.scales or {}).get(scale, _MISSING) for e in self.estimates])
            for scale in self.scales
        }

    def notes(self, series: Series) -> list[str]:
        steps_by_reason = defaultdict(list)
        for step, estimate in self._estimates.items():
            # At the start, a value may well be that of a scrambled state.
            if estimate.reason and (step or estimate.mean is None):
                steps_by_reason[estimate.mean is None, estimate.reason].append(step)
        return self._truncation_notes(series) + [
            f"{self._name} {self._observable} {'is null at' if is_null else 'at'} "
            f"{name_steps(steps)}: {reason}."
            for (is_null, reason), steps in steps_by_reason.items()
        ]

    def _truncation_notes(self, series: Series) -> list[str]:
        rivals = {}
        errors = series.truncation_error or []
        of_fit = series.fit_error or [0.0] * len(errors)
        for step, error, stderr, fit in zip(
            self._estimates, errors, series.stderr, of_fit, strict=False
        ):
            if error and stderr is not None:
                negligible = max(stderr / 2 or 1e-3 * self._observable.outcome_gap, (fit or 0) / 2)
                if error > negligible:
                    rivals[step] = error
        if not rivals:
            return []
        return [
            f"{self._name} {self._observable}: the truncation error, up to "
            f"{max(rivals.values()):.2g}, matters at {name_steps(list(rivals))}. Lower "
            "truncation_tolerance or raise max_bond."
        ]


def name_steps(steps: list[int]) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    spans = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"{'steps' if len(steps) > 1 else 'step'} {', '.join(spans)}"
