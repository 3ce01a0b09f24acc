"""The noiseless curves that a run is judged by: of its circuits, and in continuous time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.initial import TOLERANCE, own_vector
from qiskit_d3.qudit import averaged, continuous
from qiskit_d3.qudit.readout import VALUE, WEIGHT, Probe, Readout
from qiskit_d3.qudit.sector.basis import Sector, matrix_entries
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import GroundState, OwnCircuit, Unnamed
from qiskit_d3.theory.terms import hamiltonian_terms

_MAX_REFERENCE_DIMENSION = 6**8
_MAX_REFERENCE_AMPLITUDES = 100_000_000  # dimension × steps: a few seconds
_MAX_CONTINUOUS_WORK = 600_000_000  # matrix entries applied: a second or two
_WORK_TO_BUILD = 150  # building a matrix takes as long as this many products with it
_WORK_OF_A_CALL = 10_000
_POINTS_OF_A_LINE = 60
_RAMP_TOLERANCE = 1e-3  # bounds a staircase's error; those measured are a third of it or less
_PROBED_STAIRS = 16
_MAX_STAIRS = _MAX_CONTINUOUS_WORK // (_WORK_OF_A_CALL * _WORK_TO_BUILD)

Curves = dict[str, list[float]]


def ideal_curves(experiment: Experiment) -> Curves:
    """The curves of the noiseless circuits, to judge a run by, or {} if they are not cheap."""
    layers = max(1, sum(stack.depth for stack in experiment.stacks))
    largest = min(_MAX_REFERENCE_DIMENSION, _MAX_REFERENCE_AMPLITUDES // layers)
    if experiment.model.dimension > largest or has_leaked(experiment):
        return {}
    readout = _plain_readout(experiment)
    return _curves(readout, at_points(experiment, partial(averaged.noiseless, readout)))


def at_points(experiment: Experiment, evolve: Callable[[list[Layer]], np.ndarray]) -> np.ndarray:
    """The values at each time point. `evolve` gives those at each depth of some layers."""
    parts = (evolve(s.of_depth(s.depth))[list(s.depths.values())] for s in experiment.stacks)
    return np.concatenate(list(parts))


def continuous_curves(experiment: Experiment) -> Curves:
    """The noiseless curves with no Trotter error, or {} if they are not cheap."""
    return _continuous(experiment, 1, experiment.points)


def continuous_line(experiment: Experiment) -> tuple[np.ndarray, Curves]:
    """The same at enough times to draw them, and those times."""
    steps = experiment.points[-1]
    parts = math.ceil(_POINTS_OF_A_LINE / max(steps, 1))
    marks = range(0, steps * parts + 1, max(1, steps // (4 * _POINTS_OF_A_LINE)))
    curves = _continuous(experiment, parts, marks, _MAX_CONTINUOUS_WORK // 2) if steps else {}
    return np.array(marks) * experiment.dt / parts, curves


class _Stretch(NamedTuple):
    """So many equal intervals of time under one Hamiltonian."""

    model: Model
    intervals: int


def _stretches(experiment: Experiment, parts: int) -> tuple[list[_Stretch], int]:
    """Those up to the last time point, and the intervals in each of a step's `parts`.

    A linear ramp is followed by a staircase, whose error falls as the square of its stairs' width.
    """
    steps, models = experiment.points[-1], experiment.models_of_steps
    if not experiment.ramp or not steps:
        return [_Stretch(experiment.model, steps * parts)], 1
    if isinstance(experiment.ramp, tuple):
        return [_Stretch(model, parts) for model in models[:steps]], 1
    change, count = experiment.ramp - experiment.coupling, experiment.steps * parts

    def staircase(stairs: int) -> list[Model]:
        couplings = experiment.coupling + change * (np.arange(stairs) + 0.5) / stairs
        return [replace(experiment.model, coupling=coupling) for coupling in couplings]

    widths = [np.ptp(model.energy_bounds()) for model in staircase(_PROBED_STAIRS)]
    swing = _PROBED_STAIRS * np.abs(np.diff(widths)).max() / experiment.model.lattice.num_links
    needed = math.sqrt(swing * experiment.steps * experiment.dt / (12 * _RAMP_TOLERANCE))
    finer = min(max(1, math.ceil(needed / count)), _MAX_STAIRS // count + 1)
    return [
        _Stretch(model, 1) for model in staircase(count * finer)[: steps * parts * finer]
    ], finer


def _continuous(
    experiment: Experiment,
    parts: int,
    marks: Sequence[int],
    most_work: float = _MAX_CONTINUOUS_WORK,
) -> Curves:
    """The curves at the `marks`, which count the `parts` of a step."""
    model, (stretches, finer) = experiment.model, _stretches(experiment, parts)
    dt = experiment.dt / (parts * finer)
    products = sum(n * continuous.series_length(own.energy_bounds(), dt) for own, n in stretches)
    states = partial(_exact_states, stretches, dt, {mark * finer for mark in marks})
    if isinstance(experiment.initial_state, Unnamed):  # it may lie outside the sector
        entries = 8 * model.dimension * model.lattice.num_links
        if (entries + 10 * _WORK_OF_A_CALL) * products > most_work or has_leaked(experiment):
            return {}
        readout = _plain_readout(experiment)

        def in_whole_space(own: Model) -> continuous.Operator:
            return partial(QuditSystem(own, dt).apply_terms, hamiltonian_terms(own))

        found = states(in_whole_space, readout.system.initial_state())
        return _curves(readout, np.array([*map(readout.of_states, found)]))
    work = (matrix_entries(model) + _WORK_OF_A_CALL) * (products + _WORK_TO_BUILD * len(stretches))
    return _in_the_sector(experiment, states) if work <= most_work else {}


def _exact_states(
    stretches: list[_Stretch],
    dt: float,
    wanted: set[int],
    hamiltonian: Callable[[Model], continuous.Operator],
    state: np.ndarray,
) -> Iterator[np.ndarray]:
    """After the `wanted` numbers of intervals."""
    done = 0
    yield from [state] * (0 in wanted)
    for model, intervals in stretches:
        states = continuous.evolve(hamiltonian(model), model.energy_bounds(), state, dt, intervals)
        next(states)
        for state in states:
            if (done := done + 1) in wanted:
                yield state


def _in_the_sector(experiment: Experiment, states: Callable[..., Iterator[np.ndarray]]) -> Curves:
    """The continuous curves of a gauge-invariant start, which never shows a violation."""
    sector = Sector(experiment.model)
    means = {
        str(o): sector.observable([] if o.is_violation else o.terms) for o in experiment.measured
    }

    def hamiltonian(own: Model) -> continuous.Operator:
        return sector.matrix(hamiltonian_terms(own), own).astype(complex).dot

    curves: Curves = {name: [] for name in means}
    for state in states(hamiltonian, sector.vector(experiment.initial_state)):
        for name, mean in means.items():
            curves[name].append(float(mean(state)))
    return curves


def ramp_notes(experiment: Experiment) -> list[str]:
    """How near the noiseless circuits of a ramp come to its last ground state, if that is cheap."""
    if not experiment.ramp or not experiment.steps:
        return []
    model, notes = experiment.model, []
    if any(o.kind.endswith("energy") for o in experiment.reported):
        notes.append(f"Energies are those of the Hamiltonian at the coupling {model.coupling:g}.")
    if model.dimension > _MAX_REFERENCE_DIMENSION or has_leaked(experiment):
        return notes
    last = experiment.ramp[-1] if isinstance(experiment.ramp, tuple) else experiment.ramp
    system, stack = system_of(experiment), experiment.trotter_stack
    state = reduce(system.step, stack.of_depth(experiment.steps), system.initial_state())
    with suppress(InputError):  # it is degenerate
        weight = abs(np.vdot(own_vector(GroundState(last), model), state)) ** 2
        notes.append(
            f"With no noise, the ramp ends with an infidelity of {1 - weight:.2g} to the ground "
            f"state at the coupling {last:g}."
        )
    return notes


def has_leaked(experiment: Experiment) -> bool:
    """Whether the start holds unused codes, which qudits do not have."""
    state = experiment.initial_state
    if not isinstance(state, OwnCircuit):
        return False
    return bool(np.linalg.norm(own_vector(state, experiment.model)) ** 2 < 1 - TOLERANCE)


def system_of(experiment: Experiment) -> QuditSystem:
    model, state = experiment.model, experiment.initial_state
    start = own_vector(state, model) if isinstance(state, Unnamed) else state
    return QuditSystem(model, experiment.dt, experiment.order, start)


def _plain_readout(experiment: Experiment) -> Readout:
    return Readout(system_of(experiment), [Probe(observable) for observable in experiment.measured])


def _curves(readout: Readout, values: np.ndarray) -> Curves:
    curves = {}
    for index, (observable, _) in enumerate(readout.probes):
        ratios = values[:, index, VALUE] / values[:, index, WEIGHT]
        if observable.is_violation:
            ratios = abs(ratios - 1) / observable.violation_scale
        curves[str(observable)] = ratios.real.tolist()
    return curves
