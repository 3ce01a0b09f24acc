"""The engine ``qudit``: links as qudits, with the noise averaged in closed form."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.initial import TOLERANCE, own_vector, physical_weight
from qiskit_d3.memory import require_memory
from qiskit_d3.methods import Method
from qiskit_d3.qudit import averaged, continuous
from qiskit_d3.qudit.readout import VALUE, WEIGHT, Probe, Readout
from qiskit_d3.qudit.sector.basis import Sector, matrix_entries
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Kind, Tallies
from qiskit_d3.theory.gauss import ChecksAfter
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import GroundState, OwnCircuit, Unnamed
from qiskit_d3.theory.terms import hamiltonian_terms

_MAX_DENSITY_DIMENSION = 2000
_MAX_ORBIT_AMPLITUDES = 50_000_000  # orbits × dimension: about a second per step
_MAX_REFERENCE_DIMENSION = 6**8
_MAX_REFERENCE_AMPLITUDES = 100_000_000  # dimension × steps: a few seconds
_MAX_CONTINUOUS_WORK = 600_000_000  # matrix entries applied: a second or two
_WORK_TO_BUILD = 150  # building a matrix takes as long as this many products with it
_WORK_OF_A_CALL = 10_000

Curves = dict[str, list[float]]


def ideal_curves(experiment: Experiment) -> Curves:
    """The curves of the noiseless circuits, to judge a run by, or {} if they are not cheap."""
    layers = max(1, sum(stack.depth for stack in experiment.stacks))
    largest = min(_MAX_REFERENCE_DIMENSION, _MAX_REFERENCE_AMPLITUDES // layers)
    if experiment.model.dimension > largest or _has_leaked(experiment):
        return {}
    readout = _plain_readout(experiment)
    return _curves(readout, at_points(experiment, partial(averaged.noiseless, readout)))


def at_points(experiment: Experiment, evolve: Callable[[list[Layer]], np.ndarray]) -> np.ndarray:
    """The values at each time point. `evolve` gives those at each depth of some layers."""
    parts = (evolve(s.of_depth(s.depth))[list(s.depths.values())] for s in experiment.stacks)
    return np.concatenate(list(parts))


def continuous_curves(experiment: Experiment) -> Curves:
    """The noiseless curves with no Trotter error, or {} if they are not cheap.

    Under a ramp, each step has its own Hamiltonian.
    """
    model, dt, steps = experiment.model, experiment.dt, experiment.points[-1]
    models = experiment.models_of_steps[: max(steps, 1)]
    products = steps * max(continuous.series_length(each.energy_bounds(), dt) for each in models)
    if isinstance(experiment.initial_state, Unnamed):  # it may lie outside the sector
        entries = 8 * model.dimension * model.lattice.num_links
        work = (entries + 10 * _WORK_OF_A_CALL) * products
        if work > _MAX_CONTINUOUS_WORK or _has_leaked(experiment):
            return {}
        readout = _plain_readout(experiment)

        def in_whole_space(own: Model) -> continuous.Operator:
            return partial(QuditSystem(own, dt).apply_terms, hamiltonian_terms(own))

        states = _exact_states(experiment, in_whole_space, readout.system.initial_state())
        return _curves(readout, np.array([*map(readout.of_states, states)]))
    work = (matrix_entries(model) + _WORK_OF_A_CALL) * (products + _WORK_TO_BUILD * len(models))
    return _in_the_sector(experiment) if work <= _MAX_CONTINUOUS_WORK else {}


def _exact_states(
    experiment: Experiment, hamiltonian: Callable[[Model], continuous.Operator], state: np.ndarray
) -> Iterator[np.ndarray]:
    """At the time points."""
    models, points = experiment.models_of_steps, experiment.points
    each, step = 1 if len(models) > 1 else points[-1], 0
    yield from [state] * (0 in points)
    for model in models[: points[-1]]:
        states = continuous.evolve(
            hamiltonian(model), model.energy_bounds(), state, experiment.dt, each
        )
        next(states)
        for state in states:
            if (step := step + 1) in points:
                yield state


def _in_the_sector(experiment: Experiment) -> Curves:
    """The continuous curves of a gauge-invariant start, which never shows a violation."""
    sector = Sector(experiment.model)
    means = {
        str(o): sector.observable([] if o.is_violation else o.terms) for o in experiment.measured
    }

    def hamiltonian(own: Model) -> continuous.Operator:
        return sector.matrix(hamiltonian_terms(own), own).astype(complex).dot

    curves: Curves = {name: [] for name in means}
    for state in _exact_states(experiment, hamiltonian, sector.vector(experiment.initial_state)):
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
    if model.dimension > _MAX_REFERENCE_DIMENSION or _has_leaked(experiment):
        return notes
    last = experiment.ramp[-1] if isinstance(experiment.ramp, tuple) else experiment.ramp
    system, stack = _system(experiment), experiment.trotter_stack
    state = reduce(system.step, stack.of_depth(experiment.steps), system.initial_state())
    with suppress(InputError):  # it is degenerate
        weight = abs(np.vdot(own_vector(GroundState(last), model), state)) ** 2
        notes.append(
            f"With no noise, the ramp ends with an infidelity of {1 - weight:.2g} to the ground "
            f"state at the coupling {last:g}."
        )
    return notes


def _has_leaked(experiment: Experiment) -> bool:
    """Whether the start holds unused codes, which qudits do not have."""
    state = experiment.initial_state
    if not isinstance(state, OwnCircuit):
        return False
    return bool(np.linalg.norm(own_vector(state, experiment.model)) ** 2 < 1 - TOLERANCE)


def _system(experiment: Experiment) -> QuditSystem:
    model, state = experiment.model, experiment.initial_state
    start = own_vector(state, model) if isinstance(state, Unnamed) else state
    return QuditSystem(model, experiment.dt, experiment.order, start)


def _plain_readout(experiment: Experiment) -> Readout:
    return Readout(_system(experiment), [Probe(observable) for observable in experiment.measured])


def _curves(readout: Readout, values: np.ndarray) -> Curves:
    curves = {}
    for index, (observable, _) in enumerate(readout.probes):
        ratios = values[:, index, VALUE] / values[:, index, WEIGHT]
        if observable.is_violation:
            ratios = abs(ratios - 1) / observable.violation_scale
        curves[str(observable)] = ratios.real.tolist()
    return curves


class _Curve(NamedTuple):
    """A method's curve of an observable. Its weight and value are the means over `probes`."""

    method: str
    observable: str
    probes: list[Probe]


def _probes(method: Method, observable: Observable) -> list[Probe]:
    """Local verification projects round each translate by itself."""
    probes = [Probe(part, method.projected_vertices(part)) for part in observable.translates]
    if len({probe.vertices for probe in probes}) == 1:
        return [Probe(observable, probes[0].vertices)]
    return probes


class QuditExact:
    """The noise averaged in closed form. Each kind of evolution is one chunk."""

    sequential = False

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.notes = experiment, list[str]()
        model = experiment.model
        job = f"the engine {experiment.engine} on the {model.lattice} lattice"
        self.memory = model.dimension * (96 + 8 * len(experiment.observables))
        require_memory(self.memory, job, advice="")
        if _has_leaked(experiment):
            raise InputError(
                "the initial circuit's state is not gauge invariant, and holds unused codes, which "
                f"the engine {experiment.engine} does not have. Use an engine that runs qubits."
            )
        physical_start = physical_weight(experiment.initial_state, model) > 1 - TOLERANCE
        self._curves: defaultdict[str, list[_Curve]] = defaultdict(list)
        # A state that stays physical passes every check and projector as it is.
        physical = physical_start and not experiment.noise_kind.per_step
        for method in map(experiment.method, experiment.methods):
            for observable in experiment.measured:
                if physical or not method.noisy:
                    evolution, probes = "noiseless", [Probe(observable)]
                else:
                    evolution = "checked" if method.checked else "unchecked"
                    probes = _probes(method, observable)
                self._curves[evolution].append(_Curve(method.name, str(observable), probes))
        if set(self._curves) != {"noiseless"}:
            self.memory += 48 * model.dimension * model.lattice.num_vertices
        require_memory(self.memory, job, advice="")
        # Orbits need equal steps, and keep too little of an unphysical start to tell a violation.
        self._by_density = {"checked"}
        violation = any(observable.is_violation for observable in experiment.measured)
        if experiment.fitted_layers or experiment.ramp or (violation and not physical_start):
            self._by_density.add("unchecked")
        self._check_size()
        self._system = _system(experiment)
        self._readouts: dict[str, Readout] = {}

    def _check_size(self) -> None:
        model, steps = self.experiment.model, self.experiment.depth
        orbits = 2 * model.dimension // model.group.order**model.lattice.num_vertices + 10
        for evolution, curves in self._curves.items():
            if evolution == "noiseless":
                continue
            if evolution in self._by_density:
                fits = model.dimension <= _MAX_DENSITY_DIMENSION
                self.memory += 96 * model.dimension**2
            else:
                fits = orbits * model.dimension <= _MAX_ORBIT_AMPLITUDES
                self.memory += 8 * steps * orbits**2
            if not fits:
                names = ", ".join(dict.fromkeys(curve.method for curve in curves))
                raise TooLargeError(
                    f"no exact method fits {names} under noise on the {model.lattice} lattice, "
                    f"which has {model.dimension:,} states."
                )
        require_memory(self.memory, "the exact average", advice="")

    def fingerprint(self) -> str:
        return f"qudit{fit.digest}" if (fit := self.experiment.fit) else "qudit"

    def chunks(self) -> Iterator[Chunk]:
        return (Chunk(name, cost=1 if name == "noiseless" else 100) for name in self._curves)

    def _readout(self, evolution: str) -> Readout:
        if evolution not in self._readouts:
            probes = (probe for curve in self._curves[evolution] for probe in curve.probes)
            self._readouts[evolution] = Readout(self._system, list(dict.fromkeys(probes)))
        return self._readouts[evolution]

    def _checks_after(self, evolution: str) -> ChecksAfter:
        return self.experiment.method("dps" if evolution == "checked" else "noisy").checks_after

    def _tally(self, evolution: str, kind: Kind, values: np.ndarray, tallies: Tallies) -> Tallies:
        """Add `values`, an array of (time point, probe, weight or value, sample)."""
        probes = self._readout(evolution).probes
        for curve in self._curves[evolution]:
            series = values[:, [probes.index(probe) for probe in curve.probes]].mean(axis=1)
            key = Key(curve.method, curve.observable, kind)
            for point, (weights, weighted) in zip(self.experiment.points, series, strict=True):
                tallies[key][point] += gram(weights.real, weighted)
        return tallies

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        readout, noise = self._readout(chunk.task), self.experiment.noise_kind

        def evolve(layers: list[Layer]) -> np.ndarray:
            if chunk.task == "noiseless":
                return averaged.noiseless(readout, layers)
            if chunk.task in self._by_density:
                return averaged.with_checks(readout, layers, noise, self._checks_after(chunk.task))
            return averaged.without_checks(readout, len(layers), noise)

        values = at_points(self.experiment, evolve)
        return self._tally(chunk.task, "exact", values, Tallies(self.experiment.steps))


ENGINE = QuditExact
