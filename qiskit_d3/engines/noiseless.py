"""The noiseless curves that a run is judged by: of its circuits, and in continuous time.

They come from the sector. Only a user's start that lies outside it takes the whole space.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment.initial import TOLERANCE, for_sector, is_gauge_invariant, own_vector
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.phases import announce
from qiskit_d3.qudit import continuous
from qiskit_d3.qudit.sector.system import Sector, require_room, work
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.results.data import Curves
from qiskit_d3.storage.cache import cached
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import (
    GroundState,
    InitialState,
    OwnCircuit,
    OwnVector,
    PlaquetteState,
    Unnamed,
)
from qiskit_d3.theory.terms import hamiltonian_terms

#: The most `work` for a curve that is only a reference: a few seconds. A plane's ideal curve may
#: take longer, as the engine mps would be slower still.
_REFERENCE_WORK, _LINE_WORK, _PLANE_WORK = 1e9, 7e8, 3e9
#: On the engine that is there for it, continuous time may take so many times as long as the steps
#: do, up to a quarter of an hour.
_TIMES_THE_STEPS, _WORK_WHEN_ASKED = 50, 5e11
_MOST_OWN_AMPLITUDES = 6**8
_PRODUCTS_FOR_A_GROUND_STATE = 300
_SECONDS_WORTH_KEEPING = 1.0
_POINTS_OF_A_LINE = 60


class _Space(NamedTuple):
    """The sector, or the whole space."""

    start: np.ndarray
    vector: Callable[[GroundState], np.ndarray]
    step: Callable[[np.ndarray, Layer], np.ndarray]
    hamiltonian: Callable[[Model], continuous.Operator]
    mean: Callable[[Observable], Callable[[np.ndarray], float]]


def _space(setup: Setup, threads: int = 0) -> _Space:
    model = setup.model
    if not is_gauge_invariant(setup.quench.start, model):
        return _whole_space(system_of(setup))
    require_room(model, "the exact curves")
    sector = Sector(model, threads=threads)

    def vector(state: InitialState) -> np.ndarray:
        return sector.vector(for_sector(state, model))

    start = vector(setup.quench.start)
    return _Space(
        start,
        vector,
        sector.step,
        lambda own: sector.product_with(hamiltonian_terms(own), own),
        lambda each: sector.observable([] if each.is_violation else each.terms, start),
    )


def _whole_space(system: QuditSystem) -> _Space:
    def mean(observable: Observable, state: np.ndarray) -> float:
        value = system.expectation(observable, state) / np.vdot(state, state)
        if observable.is_violation:
            return float(abs(value - 1) / observable.violation_scale)
        return float(value.real)

    return _Space(
        system.initial_state(),
        partial(own_vector, model=system.model),
        system.step,
        lambda own: partial(QuditSystem(own, dt=0.0).apply_terms, hamiltonian_terms(own)),
        lambda observable: partial(mean, observable),
    )


def _work(setup: Setup, products: int = 0, layers: int = 0, builds: int = 1) -> float:
    """As `work`, in the space that the start needs."""
    model, start = setup.model, setup.quench.start
    if isinstance(start, OwnCircuit | OwnVector):
        if model.dimension > _MOST_OWN_AMPLITUDES and not setup.engine.kind.is_noiseless:
            return math.inf
        if has_leaked(setup):
            return math.inf
        if not is_gauge_invariant(start, model):
            return (8 * model.dimension * model.lattice.num_links + 1e5) * (products + layers / 2)
    products += _PRODUCTS_FOR_A_GROUND_STATE * isinstance(start, GroundState)
    return work(model, products, layers, builds)


def _curves(
    setup: Setup, name: object, states: Callable[[_Space], Iterable[np.ndarray]], threads: int = 0
) -> Curves:
    """The observables in these `states`. Slow ones are kept, for a plan and its run alike."""
    measured = setup.measurements.measured

    def compute() -> Curves:
        with threadpool_limits(1):  # or the last digits would follow the number of cores
            space = _space(setup, threads)
            means = [*map(space.mean, measured)]
            values = np.array([[mean(state) for mean in means] for state in states(space)])
        return dict(zip(map(str, measured), values.T.tolist(), strict=True))

    return cached((name, setup.quench, measured), compute, _SECONDS_WORTH_KEEPING)


def layered_curves(setup: Setup, threads: int = 0) -> Curves:
    """The curves of the noiseless circuits, whatever they cost."""

    def states(space: _Space) -> Iterator[np.ndarray]:
        for stack in setup.quench.stacks:
            state, done = space.start, 0
            for depth in stack.depths.values():
                state, done = reduce(space.step, map(stack.layer, range(done, depth)), state), depth
                yield state

    return _curves(setup, "layers", states, threads)


def ideal_curves(setup: Setup) -> Curves:
    """The same to judge a run by, or {} if they are not cheap."""
    most_work = _PLANE_WORK if setup.model.lattice.is_plane else _REFERENCE_WORK
    if setup.engine.kind.is_noiseless or _work(setup, layers=setup.quench.layers) <= most_work:
        with suppress(TooLargeError):
            return layered_curves(setup)
    return {}


def at_points(setup: Setup, evolve: Callable[[list[Layer]], np.ndarray]) -> np.ndarray:
    """The values at each time point. `evolve` gives those at each depth of some layers."""
    parts = (evolve(s.of_depth(s.depth))[list(s.depths.values())] for s in setup.quench.stacks)
    return np.concatenate(list(parts))


def continuous_curves(setup: Setup) -> Curves:
    """The noiseless curves with no Trotter error, or {} if they are not cheap."""
    most_work = _REFERENCE_WORK
    if setup.engine.kind.is_noiseless:
        of_steps = _work(setup, layers=setup.quench.points[-1])
        most_work = max(most_work, min(_TIMES_THE_STEPS * of_steps, _WORK_WHEN_ASKED))
    return _continuous(setup, 1, setup.quench.points, most_work)


def continuous_line(setup: Setup) -> tuple[np.ndarray, Curves]:
    """The same at enough times to draw them, and those times."""
    steps = setup.quench.points[-1]
    parts = math.ceil(_POINTS_OF_A_LINE / max(steps, 1))
    marks = range(steps * parts + 1)
    curves = _continuous(setup, parts, marks, _LINE_WORK) if steps else {}
    return np.array(marks) * setup.quench.dt / parts, curves


def _continuous(setup: Setup, parts: int, marks: Sequence[int], most_work: float) -> Curves:
    """The curves at the `marks`, which count the `parts` of a step."""
    stretches, finer = setup.quench.stretches(parts)
    dt, wanted = setup.quench.dt / (parts * finer), {mark * finer for mark in marks}
    # For each stretch, the intervals that it has done at its start and where a state is needed.
    legs, done = [], 0
    for model, intervals in stretches:
        stops = [n for n in range(1, intervals + 1) if done + n in wanted or n == intervals]
        legs.append((model, done, stops))
        done += intervals

    def states(space: _Space) -> Iterator[np.ndarray]:
        state = space.start
        yield from [state] * (0 in wanted)
        for model, done, stops in legs:
            found = continuous.evolve(
                space.hamiltonian(model), model.energy_bounds(), state, dt, stops
            )
            for stop, state in zip(stops, found, strict=True):
                yield from [state] * (done + stop in wanted)

    size = setup.model.physical_dimension
    products = sum(continuous.count_products(m.energy_bounds(), size, dt, n) for m, _, n in legs)
    if (needed := _work(setup, products, builds=len(legs))) <= most_work:
        if needed > _REFERENCE_WORK:
            announce("evolving in continuous time")
        with suppress(TooLargeError):
            return _curves(setup, ("continuous", parts, marks), states)
    return {}


def ground_state_notes(setup: Setup) -> list[str]:
    """How near a variational start, or a ramp's end, is to the ground state, if that is cheap."""
    quench, start, notes = setup.quench, setup.quench.start, []
    aims: list[tuple[str, float, list[Layer]]] = []
    if isinstance(start, PlaquetteState) and not start.fluxes:
        aims.append(("the variational state has", start.coupling, []))
    if (last := quench.last_coupling) is not None:
        aims.append(("the ramp ends with", last, quench.trotter_stack.of_depth(quench.steps)))
        if any(o.kind.endswith("energy") for o in setup.measurements.reported):
            coupling = setup.model.coupling
            notes.append(f"Energies are those of the Hamiltonian at the coupling {coupling:g}.")
    for words, coupling, layers in aims:
        if _work(setup, _PRODUCTS_FOR_A_GROUND_STATE, len(layers)) > _PLANE_WORK:
            continue
        with suppress(InputError):  # it is degenerate, or too large
            space = _space(setup)
            state = reduce(space.step, layers, space.start)
            weight = abs(np.vdot(space.vector(GroundState(coupling)), state)) ** 2
            notes.append(
                f"With no noise, {words} an infidelity of {round(1 - weight, 10):z.2g} to the "
                f"ground state at the coupling {coupling:g}."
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
