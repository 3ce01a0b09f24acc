"""The engine ``qudit``: six-level links, with the noise averaged in closed form."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import TooLargeError, require_memory
from qiskit_d3.experiment import Experiment
from qiskit_d3.qudit import averaged, continuous
from qiskit_d3.qudit.readout import Probe, Readout
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Kind, Tallies
from qiskit_d3.theory.terms import hamiltonian_terms

_MAX_DENSITY_DIMENSION = 2000
_MAX_ORBIT_AMPLITUDES = 50_000_000  # orbits × dimension: about a second per step
_MAX_REFERENCE_AMPLITUDES = 100_000_000  # dimension × steps: a few seconds
_MAX_CONTINUOUS_WORK = 150_000_000  # amplitudes × local terms applied: a second or two


def exact_curves(experiment: Experiment) -> dict[str, list[float]]:
    """The noiseless Trotter curves to judge a run by, or {} if they are not cheap."""
    model = experiment.model
    if model.dimension > min(6**8, _MAX_REFERENCE_AMPLITUDES // experiment.steps):
        return {}
    readout = _plain_readout(experiment)
    return _curves(readout, averaged.noiseless(readout, experiment.steps))


def continuous_curves(experiment: Experiment) -> dict[str, list[float]]:
    """The noiseless curves with no Trotter error, or {} if they are not cheap."""
    model, dt, steps = experiment.model, experiment.dt, experiment.steps
    bounds = model.energy_bounds()
    terms = model.lattice.num_links * (1 + 4**model.num_sites // 16) + 3
    work = (model.dimension + 1000) * terms * steps * continuous.series_length(bounds, dt)
    if work > _MAX_CONTINUOUS_WORK:
        return {}
    readout = _plain_readout(experiment)
    system = readout.system
    hamiltonian = partial(system.apply_terms, hamiltonian_terms(model))
    states = continuous.evolve(hamiltonian, bounds, system.initial_state(), dt, steps)
    return _curves(readout, np.array([readout.of_states(state) for state in states]))


def _system(experiment: Experiment) -> QuditSystem:
    return QuditSystem(experiment.model, experiment.dt, experiment.order)


def _plain_readout(experiment: Experiment) -> Readout:
    return Readout(_system(experiment), [Probe(observable) for observable in experiment.measured])


def _curves(readout: Readout, values: np.ndarray) -> dict[str, list[float]]:
    ratios = values[:, :, 1] / values[:, :, 0]
    return {
        str(o): (abs(column - 1) / o.violation_scale if o.is_violation else column.real).tolist()
        for (o, _), column in zip(readout.probes, ratios.T, strict=True)
    }


class QuditExact:
    """The noise averaged in closed form. Each kind of evolution is one chunk."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.notes = experiment, list[str]()
        model = experiment.model
        self._readers: defaultdict[str, list[tuple[str, Probe]]] = defaultdict(list)
        for name in experiment.methods:
            method = experiment.method(name)
            noisy = method.noisy and experiment.noise_kind.per_step
            evolution = "noiseless" if not noisy else "checked" if method.checked else "unchecked"
            for observable in experiment.measured:
                # A noiseless state is physical already.
                probe = Probe(observable, method.projected_vertices(observable) if noisy else ())
                self._readers[evolution].append((name, probe))
        tables = 6 * model.lattice.num_vertices if set(self._readers) != {"noiseless"} else 0
        self.memory = model.dimension * (96 + 8 * (tables + len(experiment.observables)))
        self.memory += 200 * 16**model.num_sites * model.lattice.num_links
        self._check_size()
        require_memory(
            self.memory, f"the engine {experiment.engine} on the {model.lattice} lattice"
        )
        self._system = _system(experiment)
        self._readouts: dict[str, Readout] = {}

    def _check_size(self) -> None:
        model, steps = self.experiment.model, self.experiment.steps
        orbits = 2 * model.dimension // 6**model.lattice.num_vertices + 10
        too_large = {
            "checked": model.dimension > _MAX_DENSITY_DIMENSION,
            "unchecked": orbits * model.dimension > _MAX_ORBIT_AMPLITUDES,
        }
        advice = "Use the engine qudit-trajectories."
        require_memory(self.memory, f"the engine qudit on the {model.lattice} lattice")
        for evolution, readers in self._readers.items():
            if too_large.get(evolution):
                names = ", ".join(dict.fromkeys(name for name, _ in readers))
                raise TooLargeError(
                    f"no exact method fits {names} under noise on the {model.lattice} lattice, "
                    f"which has {model.dimension:,} states. {advice}"
                )
        if "checked" in self._readers:
            self.memory += 96 * model.dimension**2
        if "unchecked" in self._readers:
            self.memory += 8 * steps * orbits**2
        require_memory(self.memory, "the exact average", advice)

    def fingerprint(self) -> str:
        return "qudit"

    def chunks(self) -> Iterator[Chunk]:
        return (Chunk(name, cost=1 if name == "noiseless" else 100) for name in self._readers)

    def _readout(self, evolution: str) -> Readout:
        if evolution not in self._readouts:
            probes = dict.fromkeys(probe for _, probe in self._readers[evolution])
            self._readouts[evolution] = Readout(self._system, list(probes))
        return self._readouts[evolution]

    def _tally(self, evolution: str, kind: Kind, values: np.ndarray, tallies: Tallies) -> Tallies:
        """Add `values`, an array of (time point, probe, 2, sample)."""
        for method, probe in self._readers[evolution]:
            series = values[:, self._readout(evolution).probes.index(probe)]
            key = Key(method, str(probe.observable), kind)
            tallies[key][...] += [gram(weights.real, weighted) for weights, weighted in series]
        return tallies

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        experiment, readout = self.experiment, self._readout(chunk.task)
        steps, noise = experiment.steps, experiment.noise_kind
        if chunk.task == "noiseless":
            values = averaged.noiseless(readout, steps)
        elif chunk.task == "checked":
            values = averaged.with_checks(readout, steps, noise, experiment.schedule.after)
        else:
            values = averaged.without_checks(readout, steps, noise)
        return self._tally(chunk.task, "exact", values, Tallies(steps))


ENGINE = QuditExact
