"""The noiseless curves that a run is judged by: of its circuits, and in continuous time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.initial import TOLERANCE, own_vector
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.qudit import averaged, continuous
from qiskit_d3.qudit.readout import VALUE, WEIGHT, Probe, ProbeReader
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


def ideal_curves(setup: Setup) -> Curves:
    """The curves of the noiseless circuits, to judge a run by, or {} if they are not cheap."""
    layers = max(1, sum(stack.depth for stack in setup.quench.stacks))
    largest = min(_MAX_REFERENCE_DIMENSION, _MAX_REFERENCE_AMPLITUDES // layers)
    if setup.model.dimension > largest or has_leaked(setup):
        return {}
    readout = _plain_readout(setup)
    return _curves(readout, at_points(setup, partial(averaged.noiseless, readout)))


def at_points(setup: Setup, evolve: Callable[[list[Layer]], np.ndarray]) -> np.ndarray:
    """The values at each time point. `evolve` gives those at each depth of some layers."""
    parts = (evolve(s.of_depth(s.depth))[list(s.depths.values())] for s in setup.quench.stacks)
    return np.concatenate(list(parts))


def continuous_curves(setup: Setup) -> Curves:
    """The noiseless curves with no Trotter error, or {} if they are not cheap."""
    return _continuous(setup, 1, setup.quench.points)


def continuous_line(setup: Setup) -> tuple[np.ndarray, Curves]:
    """The same at enough times to draw them, and those times."""
    steps = setup.quench.points[-1]
    parts = math.ceil(_POINTS_OF_A_LINE / max(steps, 1))
    marks = range(steps * parts + 1)
    curves = _continuous(setup, parts, marks, _MAX_CONTINUOUS_WORK // 2) if steps else {}
    return np.array(marks) * setup.quench.dt / parts, curves


class _Stretch(NamedTuple):
    """So many equal intervals of time under one Hamiltonian."""

    model: Model
    intervals: int


def _stretches(setup: Setup, parts: int) -> tuple[list[_Stretch], int]:
    """Those up to the last time point, and the intervals in each of a step's `parts`.

    A linear ramp is followed by a staircase, whose error falls as the square of its stairs' width.
    """
    steps, models = setup.quench.points[-1], setup.quench.models_of_steps
    if not setup.quench.ramp or not steps:
        return [_Stretch(setup.model, steps * parts)], 1
    if isinstance(setup.quench.ramp, tuple):
        return [_Stretch(model, parts) for model in models[:steps]], 1
    count, staircase = setup.quench.steps * parts, setup.quench.staircase
    widths = [np.ptp(model.energy_bounds()) for model in staircase(_PROBED_STAIRS)]
    swing = _PROBED_STAIRS * np.abs(np.diff(widths)).max() / setup.model.lattice.num_links
    needed = math.sqrt(swing * setup.quench.steps * setup.quench.dt / (12 * _RAMP_TOLERANCE))
    finer = min(max(1, math.ceil(needed / count)), _MAX_STAIRS // count + 1)
    return [
        _Stretch(model, 1) for model in staircase(count * finer)[: steps * parts * finer]
    ], finer


def _continuous(
    setup: Setup,
    parts: int,
    marks: Sequence[int],
    most_work: float = _MAX_CONTINUOUS_WORK,
) -> Curves:
    """The curves at the `marks`, which count the `parts` of a step."""
    model, (stretches, finer) = setup.model, _stretches(setup, parts)
    dt = setup.quench.dt / (parts * finer)
    products = sum(n * continuous.series_length(own.energy_bounds(), dt) for own, n in stretches)
    states = partial(_exact_states, stretches, dt, {mark * finer for mark in marks})
    if isinstance(setup.quench.start, Unnamed):  # it may lie outside the sector
        entries = 8 * model.dimension * model.lattice.num_links
        if (entries + 10 * _WORK_OF_A_CALL) * products > most_work or has_leaked(setup):
            return {}
        readout = _plain_readout(setup)

        def in_whole_space(own: Model) -> continuous.Operator:
            return partial(QuditSystem(own, dt).apply_terms, hamiltonian_terms(own))

        found = states(in_whole_space, readout.system.initial_state())
        return _curves(readout, np.array([*map(readout.of_states, found)]))
    work = (matrix_entries(model) + _WORK_OF_A_CALL) * (products + _WORK_TO_BUILD * len(stretches))
    return _in_the_sector(setup, states) if work <= most_work else {}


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


def _in_the_sector(setup: Setup, states: Callable[..., Iterator[np.ndarray]]) -> Curves:
    """The continuous curves of a gauge-invariant start, which never shows a violation."""
    sector = Sector(setup.model)
    means = {
        str(o): sector.observable([] if o.is_violation else o.terms)
        for o in setup.measurements.measured
    }

    def hamiltonian(own: Model) -> continuous.Operator:
        return sector.matrix(hamiltonian_terms(own), own).astype(complex).dot

    curves: Curves = {name: [] for name in means}
    for state in states(hamiltonian, sector.vector(setup.quench.start)):
        for name, mean in means.items():
            curves[name].append(float(mean(state)))
    return curves


def ramp_notes(setup: Setup) -> list[str]:
    """How near the noiseless circuits of a ramp come to its last ground state, if that is cheap."""
    if not setup.quench.ramp or not setup.quench.steps:
        return []
    model, notes = setup.model, []
    if any(o.kind.endswith("energy") for o in setup.measurements.reported):
        notes.append(f"Energies are those of the Hamiltonian at the coupling {model.coupling:g}.")
    if model.dimension > _MAX_REFERENCE_DIMENSION or has_leaked(setup):
        return notes
    last = setup.quench.ramp[-1] if isinstance(setup.quench.ramp, tuple) else setup.quench.ramp
    system, stack = system_of(setup), setup.quench.trotter_stack
    state = reduce(system.step, stack.of_depth(setup.quench.steps), system.initial_state())
    with suppress(InputError):  # it is degenerate
        weight = abs(np.vdot(own_vector(GroundState(last), model), state)) ** 2
        notes.append(
            f"With no noise, the ramp ends with an infidelity of {1 - weight:.2g} to the ground "
            f"state at the coupling {last:g}."
        )
    return notes


def has_leaked(setup: Setup) -> bool:
    """Whether the start holds unused codes, which qudits do not have."""
    state = setup.quench.start
    if not isinstance(state, OwnCircuit):
        return False
    return bool(np.linalg.norm(own_vector(state, setup.model)) ** 2 < 1 - TOLERANCE)


def system_of(setup: Setup) -> QuditSystem:
    model, state = setup.model, setup.quench.start
    start = own_vector(state, model) if isinstance(state, Unnamed) else state
    return QuditSystem(model, setup.quench.dt, setup.quench.order, start)


def _plain_readout(setup: Setup) -> ProbeReader:
    return ProbeReader(
        system_of(setup), [Probe(observable) for observable in setup.measurements.measured]
    )


def _curves(readout: ProbeReader, values: np.ndarray) -> Curves:
    curves = {}
    for index, (observable, _) in enumerate(readout.probes):
        ratios = values[:, index, VALUE] / values[:, index, WEIGHT]
        if observable.is_violation:
            ratios = abs(ratios - 1) / observable.violation_scale
        curves[str(observable)] = ratios.real.tolist()
    return curves
