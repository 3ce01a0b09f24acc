"""The ways to run a quench that `tune` compares, and what each would be off by.

One quick prediction serves all methods, noise scales and noise factors of a choice of layers, since
its trajectories can be weighted for faults that are more or less frequent.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean

from qiskit_d3.engines.noiseless import continuous_curves, ideal_curves
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.experiment import Experiment, resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods import RAW_METHODS
from qiskit_d3.methods.readout import CALIBRATION_SHARE, READOUT_CALIBRATION
from qiskit_d3.methods.zne import FORMS
from qiskit_d3.programs.costs import faults_of_the_pieces
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.step_errors import step_errors
from qiskit_d3.runs.analysing import reference_curves
from qiskit_d3.runs.prediction import MOST_QUBITS_IF_QUICK, predict
from qiskit_d3.tallies.estimates import sample_counts
from qiskit_d3.tallies.sums import Tallies
from qiskit_d3.theory.observables import default_observable

#: Each is the higher one, beside 1. They take 4, 3, 2 and 1 foldings.
_ZNE_SCALES = (1.5, 1.6667, 2, 3)
_VERIFICATIONS = ("noisy", "leakage", "psv")
#: The trajectories are drawn at so many times the lowest noise, which is amid all that is asked.
_DRAWN_AT = 2
_MOST_POINTS = 6
#: A simulated bias may be small by luck, so the rougher one that a result states counts a little.
_WEIGHT_OF_THE_STATED = 0.25
#: A missing value counts as an error of this share of the observable's range.
_MISSING = 0.3
#: Places that are verified apart take turns in about so many sets of circuits.
_SETS_OF_PLACES = 3


class Remedy(NamedTuple):
    """A method, with the settings of any extrapolation."""

    method: str
    zne_scales: tuple[float, ...] = (1,)
    zne_form: str | None = None

    @property
    def simulated(self) -> str:
        """The method whose trajectories give it."""
        return self.method.removesuffix("+zne")

    @property
    def settings(self) -> dict[str, Any]:
        return {"zne_scales": self.zne_scales, "zne_form": self.zne_form} if self.zne_form else {}


class Outlook(NamedTuple):
    """Arrays of (noise factor, observable, time point), in units of each observable's range.

    Attributes:
        true: The root sum of squares of the error bar, the simulated bias and the steps' error.
        stated: The total error that the result would have.
        signal: One number: the first observable's largest distance from a scrambled state's value.
    """

    true: np.ndarray
    stated: np.ndarray
    signal: float

    @property
    def error(self) -> float:
        """A geometric mean over the noise factors, or the largest would decide alone."""
        squares = self.true**2 + (_WEIGHT_OF_THE_STATED * self.stated) ** 2
        return float(gmean(np.sqrt(squares.mean(axis=(1, 2)))))


def remedies_for(experiment: Experiment, corrects_readout: bool) -> list[Remedy]:
    """All that can run it and that its own settings leave open."""
    given = experiment.set_keys()
    methods = [experiment.methods[-1]]
    if "methods" not in given:
        named = (_with_readout(experiment, name, corrects_readout) for name in _VERIFICATIONS)
        bases = [name for name in named if name]
        # A raw value has no total error.
        methods = [name for name in bases if name not in RAW_METHODS]
        methods += [f"{name}+zne" for name in bases]
    scales = [experiment.zne_scales] if "zne_scales" in given else [(1, s) for s in _ZNE_SCALES]
    forms = [experiment.zne_form] if "zne_form" in given else FORMS
    remedies = []
    for method in (method for method in methods if _can_run(experiment, method)):
        if "+zne" in method:
            remedies += [Remedy(method, own, form) for own, form in product(scales, forms)]
        else:
            remedies.append(Remedy(method))
    return remedies


def _with_readout(experiment: Experiment, name: str, if_possible: bool) -> str | None:
    names = [f"{name}+readout", name] if if_possible else [name]
    return next((each for each in names if _can_run(experiment, each)), None)


def _can_run(experiment: Experiment, method: str) -> bool:
    with suppress(InputError):
        return bool(plan_tasks(resolve(experiment.replace(methods=method, fitted_layers=None))))
    return False


def stand_in(experiment: Experiment) -> Experiment:
    """Itself if that can be predicted quickly, or else the largest lattice of its kind that can."""
    model = experiment.model
    if model.num_qubits <= MOST_QUBITS_IF_QUICK:
        return experiment
    found = []
    for nx, ny in product(range(1, 4), {min(model.lattice.ny, 1), 0}):
        with suppress(InputError):
            found.append(_moved(experiment, f"{nx}x{ny}"))
    small = (each for each in found if each.model.num_qubits <= MOST_QUBITS_IF_QUICK)
    return max(small, key=lambda each: (each.model.lattice.num_plaquettes, each.model.num_qubits))


def _moved(experiment: Experiment, lattice: str) -> Experiment:
    """With the same start and observables, or the nearest that this lattice has."""
    unset = ["leakage_radius", "dps_radius", "psv_radius", "qubits"]
    unset += ["link_weights", "plaquette_weights"]
    plain = {"initial": "electric-vacuum", "observables": "electric_energy", **dict.fromkeys(unset)}
    moved = experiment.replace(lattice=lattice, checks="alternating", **plain)
    with suppress(InputError):
        moved = moved.replace(initial=experiment.initial)
    for name in (experiment.observables[0], f"{experiment.observables[0].partition(':')[0]}:0"):
        with suppress(InputError):
            return moved.replace(observables=name)
    return moved.replace(observables=str(default_observable(moved.model)))


class Judge:
    """Gives the `Outlook` of each of `remedies`, for so many `shots` in all.

    Args:
        on_machine: Gives an experiment's setup, with the machine's errors.
        factors: The noise factors to judge at, as multiples of the experiment's. The first is 1.
        changes: Those that make some points of a scan. Errors are root mean squares over them.
    """

    def __init__(
        self,
        on_machine: Callable[[Experiment], Setup],
        remedies: Sequence[Remedy],
        factors: Sequence[float],
        shots: int,
        changes: Sequence[dict[str, Any]],
    ) -> None:
        self._on_machine, self._remedies, self._factors = on_machine, remedies, factors
        self._shots, self._changes = shots, changes
        #: By time point and its layers. A choice of layers shares most of those with the next.
        self._known: dict[tuple, dict[Remedy, np.ndarray]] = {}

    def outlooks(self, experiment: Experiment) -> dict[Remedy, Outlook]:
        """At the `judged_points`."""
        each = [self._errors(experiment.replace(**own), own) for own in self._changes]
        signal = max(self._signal(experiment.replace(**own)) for own in self._changes)
        squares = {r: np.mean([own[r] ** 2 for own in each], axis=0) for r in self._remedies}
        return {
            remedy: Outlook(np.sqrt(true), np.sqrt(stated), signal)
            for remedy, (true, stated) in squares.items()
        }

    def _signal(self, experiment: Experiment) -> float:
        setup = self._on_machine(stand_in(experiment))
        observable = setup.measurements.reported[0]
        ideal = np.array(reference_curves(setup).exact[str(observable)])
        return abs(ideal - observable.mixed_value).max() / observable.span

    def _errors(self, experiment: Experiment, change: dict[str, Any]) -> dict[Remedy, np.ndarray]:
        depths, points = self._on_machine(experiment).quench.depths, judged_points(experiment)
        names = {point: (str(change), point * experiment.dt, depths[point]) for point in points}
        if new := [point for point in points if names[point] not in self._known]:
            found = self._simulate(experiment, new)
            for place, point in enumerate(new):
                self._known[names[point]] = {r: own[..., place] for r, own in found.items()}
        return {
            remedy: np.stack([self._known[names[n]][remedy] for n in points], axis=-1)
            for remedy in self._remedies
        }

    def _simulate(self, experiment: Experiment, points: list[int]) -> dict[Remedy, np.ndarray]:
        whole = self._on_machine(experiment)
        methods = [*dict.fromkeys(remedy.simulated for remedy in self._remedies)]
        small = self._on_machine(stand_in(experiment).replace(methods=methods, time_points=points))
        shots = self._shots / len(experiment.points)
        if small.model != whole.model:  # each qubit gets the faults that it has on the large one
            per_qubit = [_faults_per_qubit(each) for each in (whole, small)]
            small = replace(small, noise=small.noise.amplified(per_qubit[0] / per_qubit[1]))
            shots *= max(len(whole.measurements.reported[0].translates) / _SETS_OF_PLACES, 1)
        strengths = {
            _strength(factor, scale)
            for factor, remedy in product(self._factors, self._remedies)
            for scale in remedy.zne_scales
        }
        drawn = replace(small, noise=small.noise.amplified(_DRAWN_AT))
        if (prediction := predict(drawn, strengths=sorted(strengths))) is None:
            raise InputError("tune cannot predict so deep a run; take fewer steps or observables")
        faults, ideal = faults_of_the_pieces(small), reference_curves(small).exact
        columns = [experiment.points.index(point) for point in points]
        of_steps = relative_step_errors(whole)[: len(small.measurements.reported), columns]

        def errors(remedy: Remedy, factor: float) -> np.ndarray:
            """The true and the stated ones, by observable and time point."""
            own = small.with_measurements(names=(remedy.method,), **remedy.settings)
            tallies = _as_shots(prediction.tallies, own, remedy, factor, shots)
            curves = analyse_tallies(own, tallies, faults=faults.times(factor)).series
            found = []
            for observable in own.measurements.reported:
                curve = curves[remedy.method][str(observable)]
                mean, bar = np.array([curve.mean, curve.stderr], dtype=float)
                bias = mean - ideal[str(observable)]
                stated = np.array(curve.method_error or bias, dtype=float)  # unless it is raw
                found.append(np.hypot([bias, stated], bar) / observable.span)
            return np.hypot(np.nan_to_num(np.stack(found, axis=1), nan=_MISSING), of_steps)

        return {
            remedy: np.stack([errors(remedy, factor) for factor in self._factors], axis=1)
            for remedy in self._remedies
        }


def _faults_per_qubit(setup: Setup) -> float:
    faults = faults_of_the_pieces(setup)
    return (faults.start + faults.layer * setup.quench.points[-1]) / setup.model.num_qubits or 1.0


def judged_points(experiment: Experiment) -> list[int]:
    """Some that are evenly spread, among them the last. At the start, all choices agree."""
    points = [point for point in experiment.points if point] or [0]
    places = np.linspace(len(points) - 1, 0, min(len(points), _MOST_POINTS)).round().astype(int)
    return [points[place] for place in sorted(places)]


def relative_step_errors(setup: Setup) -> np.ndarray:
    """As (observable, time point), in units of each one's range. An unknown one counts as 0."""
    ideal, continuous = ideal_curves(setup), continuous_curves(setup)
    rows = []
    for observable in setup.measurements.reported:
        errors = step_errors(setup.quench, observable.scored[0], ideal, continuous)
        rows.append(np.array(errors or [0] * len(setup.quench.points)) / observable.span)
    return np.array(rows)


def _strength(factor: float, scale: float) -> float:
    return round(factor * scale / _DRAWN_AT, 4)


def _as_shots(
    simulated: Tallies, setup: Setup, remedy: Remedy, factor: float, shots: float
) -> Tallies:
    """The mean tallies of so many `shots` at each time point, spread evenly over the circuits."""
    scales = {_strength(factor, scale): scale for scale in remedy.zne_scales}
    singles = {
        key._replace(method=remedy.method, kind="shots", noise_scale=scales[key.noise_scale]): own
        for key, own in simulated.grams.items()
        if (key.method, key.kind) == (remedy.simulated, "single_shot") and key.noise_scale in scales
    }
    circuits, tallies = Counter(key.observable for key in singles), Tallies(simulated.steps)
    for key, grams in singles.items():
        each = shots / circuits[key.observable] / len(setup.measurements.reported)
        tallies.grams[key] = grams * each / sample_counts(grams).clip(min=1)[:, None, None]
        if "+readout" in remedy.method:  # only its number of shots counts
            calibration = key._replace(**READOUT_CALIBRATION._asdict())
            tallies[calibration][:, 0, 0] = CALIBRATION_SHARE * each
    return tallies
