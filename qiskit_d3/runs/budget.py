"""Sharing a run's shots among its circuits, so that all error bars come out alike.

An estimate's variance is ``Σ a_c / n_c`` over its circuits c, with n_c shots each. The fewest shots
for an error bar σ are then ``n_c = √a_c Σ √a / σ²``. A quick simulation supplies each a_c, or on
a large lattice a guess at the acceptance. Either only steers the shots: the error bars of a run
come from the run's own outcomes.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np

from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.engines import execute, make_engine
from qiskit_d3.engines.protocol import Shares
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.experiment import MAX_SHOTS
from qiskit_d3.keeping import kept
from qiskit_d3.methods import Method
from qiskit_d3.methods.leakage import Leakage
from qiskit_d3.programs.target import calibration_of, compiler_for
from qiskit_d3.programs.tasks import Task, count_settings, plan_tasks
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Key, Tallies
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.observables import Observable

_QUICK_TRAJECTORIES = 32
_MAX_QUICK_WORK = 1 << 22  # amplitudes × circuits: some seconds
_MAX_QUICK_QUBITS = 14
_LEAST_ACCEPTANCE = 0.01  # or a hopeless time point would take all the shots
_FEWEST_SHOTS = 100  # so that each circuit shows its own scatter

_latest_quick: dict[str, Tallies | None] = {}


def share_shots(experiment: Experiment, tallies: Tallies | None = None) -> Shares:
    """Even shares of `shots`, unless the experiment sets `total_shots` or `target_stderr`.

    Those two cover every method but ``ideal``, which no device runs. The `tallies` of a finished
    simulation take the place of `quick_tallies`.

    Raises:
        InputError: If the total is too small for the circuits, or the error bar is out of reach.
    """
    tasks, points = plan_tasks(experiment), experiment.points
    shares = {(task.name, point): task.shots for task in tasks for point in points}
    if not experiment.has_budget:
        return shares
    tasks = [task for task in tasks if any(key.method != "ideal" for key in task.settings)]
    tallies = tallies or quick_tallies(experiment)
    if tallies is None and experiment.target_stderr:
        raise InputError(
            "target_stderr needs a quick simulation, and this run is too large for one; "
            "set total_shots"
        )
    circuits = [(task.name, point) for task in tasks for point in points]
    if tallies is None:
        roots = partial(_guessed_roots, tasks, cache(partial(verified_faults, experiment)))
    else:
        roots = partial(_simulated_roots, tallies.by_setting())
    for_unit_error = _shots_for_unit_error(experiment, tasks, roots)
    needs = np.array([for_unit_error[circuit] for circuit in circuits])
    if experiment.total_shots:
        shots = _scaled_to(experiment.total_shots, needs)
    else:
        shots = np.maximum(np.ceil(needs / (experiment.target_stderr or 1) ** 2), _FEWEST_SHOTS)
    if shots.sum() > 10 * MAX_SHOTS:
        raise TooLargeError(
            f"an error bar of {experiment.target_stderr} takes about {shots.sum():.1e} shots; "
            "ask for a larger one, or take fewer steps"
        )
    return shares | dict(zip(circuits, map(int, shots), strict=True))


def quick_tallies(experiment: Experiment) -> Tallies | None:
    """The tallies of a few trajectories, ``single_shot`` among them; None if that is not quick."""
    methods = [name for name in experiment.methods if name != "ideal"] or ["ideal"]
    quick = experiment.replace(
        engine="aer-trajectories",
        methods=methods,
        shots=_QUICK_TRAJECTORIES,
        seed=experiment.seed or 0,
        total_shots=None,
        target_stderr=None,
        keep_shots=False,
        dps_radius=None,  # trajectories keep only the shots that pass every check
    )
    device = calibration_of(quick)
    if (name := repr((quick.stored(), device and device.identity, quick.fit))) not in _latest_quick:
        _latest_quick.clear()
        _latest_quick[name] = kept(("quick", name), partial(_simulate, quick))
    return _latest_quick[name]


def _simulate(experiment: Experiment) -> Tallies | None:
    qubits = experiment.model.num_qubits
    if qubits > _MAX_QUICK_QUBITS:
        return None
    if (
        len(plan_tasks(experiment)) * max(len(experiment.points) - 1, experiment.depth) << qubits
        > _MAX_QUICK_WORK
    ):
        return None
    engine, total = make_engine(experiment), Tallies(experiment.steps)
    for chunk in engine.chunks():
        total.add(execute(engine, chunk))
    return total


def _shots_for_unit_error(
    experiment: Experiment,
    tasks: Sequence[Task],
    roots_of: Callable[[Method, Observable, int], dict[Key, float]],
) -> dict[tuple[str, int], float]:
    """For each circuit, the most that any of its estimates needs for an error bar of 1.

    `roots_of` gives √a for each tally of an estimate at a time point.
    """
    foldings = defaultdict(list)
    for task in tasks:
        for key in task.settings:
            foldings[key].append(task.name)
    needs = defaultdict[tuple[str, int], float](float)
    methods = [experiment.method(name) for name in experiment.methods if name != "ideal"]
    for method, observable, point in product(methods, experiment.measured, experiment.points):
        roots = roots_of(method, observable, point)
        for key, root in roots.items():
            need = root * sum(roots.values()) / len(foldings[key])
            for name in foldings[key]:
                needs[name, point] = max(needs[name, point], need)
    return needs


def _simulated_roots(
    by_setting: dict[Key, np.ndarray], method: Method, observable: Observable, point: int
) -> dict[Key, float]:
    estimate = Key(method.name, str(observable), "single_shot")
    grams = {s: by_setting[estimate._replace(noise_scale=s)][point] for s in method.noise_scales}
    certain = {scale: Moments.exact(part) for scale, part in grams.items()}
    if method.estimate(certain, observable, may_reject=True).mean is None:
        return {}
    roots = {}
    for scale, part in grams.items():
        for setting in range(len(part)):
            alone = Moments.of_one_shot(part[[setting]]).covariance / len(part) ** 2
            moments = certain | {scale: replace(certain[scale], covariance=alone)}
            key = Key(method.name, str(observable), "shots", scale, setting)
            roots[key] = math.sqrt(method.variance(moments, observable))
    return roots


def verified_faults(
    experiment: Experiment, method: Method, observable: Observable
) -> dict[int, float]:
    """By time point, about how many faults a shot meets at the vertices that `method` verifies."""
    share = 0.0
    if isinstance(method, Leakage):
        verified = observable.translates[0].verified_vertices(method.radius)
        share = len(verified) / experiment.model.lattice.num_vertices
    faults = share and share * _faults_of_a_layer(experiment)
    depths = (entry for stack in experiment.stacks for entry in stack.depths.items())
    return {point: faults * (depth + 1) for point, depth in depths}  # one for the basis change


def _guessed_roots(
    tasks: Sequence[Task],
    faults_of: Callable[[Method, Observable], dict[int, float]],
    method: Method,
    observable: Observable,
    point: int,
) -> dict[Key, float]:
    """As if a method kept just the shots with none of its `verified_faults`."""
    faults = faults_of(method, observable)[point]
    settings, roots = count_settings(tasks), {}
    for key in (key for task in tasks for key in task.settings):
        if (key.method, key.observable) == (method.name, str(observable)):
            acceptance = max(math.exp(-key.noise_scale * faults), _LEAST_ACCEPTANCE)
            gain = method.gain(key.noise_scale) / settings[key.estimate]
            roots[key] = gain / math.sqrt(acceptance)
    return roots


def _faults_of_a_layer(experiment: Experiment) -> float:
    compiler = compiler_for(experiment)
    layer = compiler.step(Layer.trotter(experiment.model, experiment.dt))
    if isinstance(compiler, DeviceCompiler):
        faults = compiler.faults(layer, experiment.noise_factor, experiment.suppression(False))
        return sum(chance for *_, chance in faults)
    return experiment.noise_kind.depolarizing * count_two_qubit_gates(layer)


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
