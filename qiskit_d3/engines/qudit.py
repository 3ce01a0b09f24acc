"""The engine ``qudit``: links as qudits, with the noise averaged in closed form."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_d3.engines.noiseless import at_points, has_leaked, system_of
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment.initial import is_gauge_invariant
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.verification import Verification
from qiskit_d3.qudit import averaged
from qiskit_d3.qudit.readout import Probe, ProbeReader
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Kind, Tallies
from qiskit_d3.theory.gauss import ChecksAfter
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.observables import Observable

_MAX_DENSITY_DIMENSION = 2000
_MAX_ORBIT_AMPLITUDES = 50_000_000  # orbits × dimension: about a second per step


class _Probed(NamedTuple):
    """A method's curve of an observable. Its weight and value are the means over `probes`."""

    method: str
    observable: str
    probes: list[Probe]


def _probes(verification: Verification, observable: Observable) -> list[Probe]:
    """Local verification projects round each translate by itself."""
    probes = [Probe(part, verification.projected_vertices(part)) for part in observable.translates]
    if len({probe.vertices for probe in probes}) == 1:
        return [Probe(observable, probes[0].vertices)]
    return probes


class QuditExact:
    """The noise averaged in closed form. Each kind of evolution is one chunk."""

    sequential = False

    def __init__(self, setup: Setup) -> None:
        self.setup, self.notes = setup, list[str]()
        model = setup.model
        job = f"the engine {setup.engine.name} on the {model.lattice} lattice"
        self.memory = model.dimension * (96 + 8 * len(setup.measurements.reported))
        require_memory(self.memory, job, advice="")
        if has_leaked(setup):
            raise InputError(
                "the initial circuit's state is not gauge invariant, and holds unused codes, which "
                f"the engine {setup.engine.name} does not have. Use an engine that runs qubits."
            )
        physical_start = is_gauge_invariant(setup.quench.start, model)
        self._curves: defaultdict[str, list[_Probed]] = defaultdict(list)
        # A state that stays physical passes every check and projector as it is.
        physical = physical_start and not setup.noise.per_step
        for name, (asked, verification) in setup.measurements.requests:
            for observable in setup.measurements.measured:
                if physical or not asked.noisy:
                    evolution, probes = "noiseless", [Probe(observable)]
                else:
                    evolution = "checked" if asked.checked else "unchecked"
                    probes = _probes(verification, observable)
                self._curves[evolution].append(_Probed(name, str(observable), probes))
        if set(self._curves) != {"noiseless"}:
            self.memory += 48 * model.dimension * model.lattice.num_vertices
        require_memory(self.memory, job, advice="")
        # Orbits need equal steps, and keep too little of an unphysical start to tell a violation.
        self._by_density = {"checked"}
        violation = any(observable.is_violation for observable in setup.measurements.measured)
        if not setup.quench.has_equal_steps or (violation and not physical_start):
            self._by_density.add("unchecked")
        self._check_size()
        self._system = system_of(setup)
        self._readouts: dict[str, ProbeReader] = {}

    def _check_size(self) -> None:
        model, steps = self.setup.model, self.setup.quench.depth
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
        return f"qudit{self.setup.quench.digest}"

    def chunks(self) -> Iterator[Chunk]:
        return (Chunk(name, cost=1 if name == "noiseless" else 100) for name in self._curves)

    def _readout(self, evolution: str) -> ProbeReader:
        if evolution not in self._readouts:
            probes = (probe for curve in self._curves[evolution] for probe in curve.probes)
            self._readouts[evolution] = ProbeReader(self._system, list(dict.fromkeys(probes)))
        return self._readouts[evolution]

    def _checks_after(self, evolution: str) -> ChecksAfter:
        return self.setup.measurements.schedule.after if evolution == "checked" else lambda step: ()

    def _tally(self, evolution: str, kind: Kind, values: np.ndarray, tallies: Tallies) -> Tallies:
        """Add `values`, an array of (time point, probe, weight or value, sample)."""
        probes = self._readout(evolution).probes
        for curve in self._curves[evolution]:
            series = values[:, [probes.index(probe) for probe in curve.probes]].mean(axis=1)
            key = Key(curve.method, curve.observable, kind)
            for point, (weights, weighted) in zip(self.setup.quench.points, series, strict=True):
                tallies[key][point] += gram(weights.real, weighted)
        return tallies

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        readout, noise = self._readout(chunk.task), self.setup.noise

        def evolve(layers: list[Layer]) -> np.ndarray:
            if chunk.task == "noiseless":
                return averaged.noiseless(readout, layers)
            if chunk.task in self._by_density:
                return averaged.with_checks(readout, layers, noise, self._checks_after(chunk.task))
            return averaged.without_checks(readout, len(layers), noise)

        values = at_points(self.setup, evolve)
        return self._tally(chunk.task, "exact", values, Tallies(self.setup.quench.steps))


ENGINE = QuditExact
