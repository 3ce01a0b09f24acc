"""Sharing a run's shots among its circuits, so that all error bars come out alike.

An estimate's variance is ``Σ a_c / n_c`` over its circuits c, with n_c shots each. The fewest shots
for an error bar σ are then ``n_c = √a_c Σ √a / σ²``. A quick simulation supplies each a_c, or on
a large lattice a guess at the acceptance. Either only steers the shots: the error bars of a run
come from the run's own outcomes.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment.setup import MAX_SHOTS, Setup
from qiskit_d3.methods import IDEAL
from qiskit_d3.methods.base import variance
from qiskit_d3.methods.readout import READOUT_CALIBRATION, Sensitivity
from qiskit_d3.methods.zne import coefficients
from qiskit_d3.programs.costs import verified_faults
from qiskit_d3.programs.tasks import Task, count_settings, plan_tasks
from qiskit_d3.runs.prediction import predict
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import MAIN, Key, Shares, Tallies
from qiskit_d3.theory.observables import Observable

_LEAST_ACCEPTANCE = 0.01  # or a hopeless time point would take all the shots
_FEWEST_SHOTS = 100  # so that each circuit shows its own scatter
#: The scatter of a calibration's shot against another's, where a bit in a hundred is misread.
_CALIBRATION_ROOT = 0.3


def share_shots(setup: Setup, tallies: Tallies | None = None) -> Shares:
    """Even shares of `shots`, unless the experiment sets `total_shots` or `target_stderr`.

    Those two cover every method but ``ideal``, which no device runs. The `tallies` of a finished
    simulation take the place of a prediction's.

    Raises:
        InputError: If the total is too small for the circuits, or the error bar is out of reach.
    """
    tasks, points = plan_tasks(setup), setup.quench.points
    shares = {(task.name, point): task.shots for task in tasks for point in points}
    tasks = [task for task in tasks if any(key.method != IDEAL for key in task.settings)]
    if not (setup.budget.is_shared and tasks):
        return shares
    if tallies is None and (prediction := predict(setup)):
        tallies = prediction.tallies
    if tallies is None and setup.budget.target_stderr:
        raise InputError(
            "target_stderr needs a quick simulation, and this run is too large for one; "
            "set total_shots"
        )
    circuits = [(task.name, point) for task in tasks for point in points]
    if tallies is None:
        roots = partial(_guessed_roots, setup, tasks, cache(partial(verified_faults, setup)))
    else:
        roots = partial(_simulated_roots, setup, tallies, tallies.by_setting())
    for_unit_error = _shots_for_unit_error(setup, tasks, roots)
    needs = np.array([for_unit_error[circuit] for circuit in circuits])
    if setup.budget.total_shots:
        shots = _scaled_to(setup.budget.total_shots, needs)
    else:
        shots = np.maximum(np.ceil(needs / (setup.budget.target_stderr or 1) ** 2), _FEWEST_SHOTS)
    if shots.sum() > 10 * MAX_SHOTS:
        raise TooLargeError(
            f"an error bar of {setup.budget.target_stderr} takes about {shots.sum():.1e} shots; "
            "ask for a larger one, or take fewer steps"
        )
    return shares | dict(zip(circuits, map(int, shots), strict=True))


def _shots_for_unit_error(
    setup: Setup,
    tasks: Sequence[Task],
    roots_of: Callable[[str, Observable, int], dict[Key, float]],
) -> dict[tuple[str, int], float]:
    """For each circuit, the most that any of its estimates needs for an error bar of 1.

    `roots_of` gives √a for each tally of an estimate at a time point.
    """
    foldings = defaultdict(list)
    for task in tasks:
        for key in task.settings:
            foldings[key].append(task.name)
    needs = defaultdict[tuple[str, int], float](float)
    methods = [name for name in setup.measurements.names if name != IDEAL]
    for method, observable, point in product(
        methods, setup.measurements.measured, setup.quench.points
    ):
        roots = roots_of(method, observable, point)
        for key, root in roots.items():
            need = root * sum(roots.values()) / len(foldings[key])
            for name in foldings[key]:
                needs[name, point] = max(needs[name, point], need)
    return needs


def _simulated_roots(
    setup: Setup,
    tallies: Tallies,
    by_setting: dict[Key, np.ndarray],
    name: str,
    observable: Observable,
    point: int,
) -> dict[Key, float]:
    """From the variance that the estimate has if all but one circuit are known exactly."""
    method = setup.measurements.methods[name]
    keys = {
        label: Key(name, str(observable), "single_shot", label.noise_scale, role=label.role)
        for label in method.requests()
    }
    single = {
        label: by_setting[key][point] for label, key in keys.items() if label != READOUT_CALIBRATION
    }
    if READOUT_CALIBRATION in keys:
        sensitivity = Sensitivity(name, method, observable, tallies, by_setting, "single_shot")
        circuits = np.full(2 * len(single[MAIN]), np.inf)
        single[READOUT_CALIBRATION] = sensitivity.calibration_tallies(point, circuits)
    certain = {label: Moments.exact(grams) for label, grams in single.items()}
    if method.estimate(certain, observable).mean is None:
        return {}
    roots = {}
    for label, key in keys.items():
        for setting in range(len(grams := single[label])):
            one_shot = np.where(np.arange(len(grams)) == setting, 1, np.inf)
            moments = certain | {label: Moments.expected(grams, one_shot)}
            squared = variance(method, moments, observable) or 0.0
            roots[key._replace(kind="shots", setting=setting)] = math.sqrt(squared)
    return roots


def _guessed_roots(
    setup: Setup,
    tasks: Sequence[Task],
    faults_of: Callable[[str, Observable], dict[int, float]],
    name: str,
    observable: Observable,
    point: int,
) -> dict[Key, float]:
    """As if a method kept just the shots with none of its `verified_faults`."""
    faults, method = faults_of(name, observable)[point], setup.measurements.methods[name]
    scales = tuple(dict.fromkeys(label.noise_scale for label in method.requests()))
    # How much of each scale's error reaches the estimate, under weak noise.
    gains = dict(zip(scales, abs(coefficients(scales)) if scales[1:] else [1], strict=True))
    settings, roots = count_settings(tasks), {}
    for key in (key for task in tasks for key in task.settings):
        if (key.method, key.observable) == (name, str(observable)):
            acceptance = max(math.exp(-key.noise_scale * faults), _LEAST_ACCEPTANCE)
            root = gains[key.noise_scale] / math.sqrt(acceptance)
            if key.label == READOUT_CALIBRATION:
                root = _CALIBRATION_ROOT
            roots[key] = root / settings[key.estimate]
    return roots


def _scaled_to(total: int, needs: np.ndarray) -> np.ndarray:
    """Whole numbers that add up to `total`, in proportion to `needs` but for a floor."""
    if total < 2 * len(needs):
        raise InputError(
            f"total_shots is {total}, and this run has {len(needs)} circuits of two shots or more"
        )
    floor = min(_FEWEST_SHOTS, max(total // (4 * len(needs)), 2))
    needs = needs if needs.any() else np.ones(len(needs))
    ends = np.rint(np.cumsum(needs) / needs.sum() * (total - floor * len(needs)))
    return floor + np.diff(ends, prepend=0)
