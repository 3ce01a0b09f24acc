"""The engine ``aer-trajectories``: the circuits and noise of ``aer``, used far more sparingly.

A trajectory is one draw of all faults. It gives every time point, for every method on its
branch, and at each it gives expectation values in place of one outcome.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_d3.compilation.operations import operations_of
from qiskit_d3.compilation.tasks import Branch, Reading
from qiskit_d3.engines.aer_base import AerEngine
from qiskit_d3.engines.aer_noise import uniform_state
from qiskit_d3.engines.expectations import Detector, Levels
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.stages import CircuitStage, PauliChances, Stage, StepNoiseStage
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.tallies import Key, Kind, Tallies
from qiskit_d3.statistics import gram
from qiskit_d3.theory.methods import METHODS

#: A trajectory reads all of an estimate's settings if they are this few, and else one in turn.
_MAX_SETTINGS_AT_ONCE = 4

_ENOUGH_FAULTS = 10
_NO_CHANCE = 1e-24  # what rounding leaves of a state that a projector removes

_TWIRL_NOTE = (
    "aer-trajectories replaces the device's relaxation by its Pauli twirl, and leaves out the "
    "decay of an ancilla that waits for the end of the run. The engine aer does neither."
)


@dataclass
class _Measurement:
    """A basis change, and everyone who reads its outcomes."""

    stage: CircuitStage
    wires: list[int]
    detector: Detector
    readings: list[Reading]

    @cached_property
    def levels(self) -> list[Levels]:
        return [Levels(reading.setting, self.wires) for reading in self.readings]


class AerTrajectories(AerEngine):
    bytes_per_amplitude = 96

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        kind = experiment.noise_kind.kind
        if kind == "custom":
            self._check_custom_model()
        self.notes += [_TWIRL_NOTE] * (kind == "device")
        self._chances = PauliChances(may_twirl=kind == "device")
        self._stages: dict[tuple[int, bool, int], tuple[QuantumCircuit, CircuitStage]] = {}
        readings: defaultdict[Branch, defaultdict[str, list[Reading]]]
        readings = defaultdict(lambda: defaultdict(list))
        for task in self.program.tasks:
            readings[task.branch][task.setting.name] += task.readings
        self._branches = {str(branch): branch for branch in readings}
        self._timelines = {branch: self._timeline(branch) for branch in readings}
        self._measurements = {
            branch: [self._measurement(branch, shared) for shared in by_name.values()]
            for branch, by_name in readings.items()
        }
        width = max(stage.num_qubits for _, stage in self._stages.values())
        self.bytes_per_amplitude += sum(len(task.readings) for task in self.program.tasks)
        self.require_qubits(width)
        self.notes += self._warn_of_rare_faults()

    def _warn_of_rare_faults(self) -> list[str]:
        """Scatter says nothing about a fault that no trajectory has drawn."""
        per_step = [
            sum(stage.fault_chance for stage in line[1]) for line in self._timelines.values()
        ]
        expected = self.experiment.shots * min(filter(None, per_step), default=math.inf)
        if expected >= _ENOUGH_FAULTS:
            return []
        return [
            f"The trajectories meet about {expected:.2g} faults a step in all, so the error bars "
            f"of the first {math.ceil(_ENOUGH_FAULTS / expected)} steps may be too small. "
            "Take more trajectories."
        ]

    def _check_custom_model(self) -> None:
        model = self.noise.model
        on_readout = {"measure", "reset"} & {
            *model._default_quantum_errors,
            *model._local_quantum_errors,
        }
        if on_readout or any(len(wires) > 1 for wires in model._local_readout_errors):
            raise InputError(
                "aer-trajectories takes gate errors and one-qubit readout errors, and this "
                "NoiseModel has other errors on measure or reset. Use the engine aer."
            )

    def _stage(self, circuit: QuantumCircuit, noisy: bool, width: int = 0) -> CircuitStage:
        key = id(circuit), noisy, width
        if key not in self._stages:
            operations = self.noise.with_errors(circuit) if noisy else operations_of(circuit)
            stage = CircuitStage(operations, width or self.program.model.num_qubits, self._chances)
            self._stages[key] = circuit, stage  # the circuit is kept so that its id stays its own
        return self._stages[key][1]

    def _timeline(self, branch: Branch) -> list[list[Stage]]:
        """For each time point, the stages that lead to it."""
        program, (noisy, checked, scale) = self.program, branch
        noise, after_step = self.experiment.noise_kind, list[Stage]()
        if noisy and noise.per_step:
            uniform = self._stage(uniform_state(program.model), False)
            after_step.append(StepNoiseStage(noise, program.model.dimension, uniform))

        def checks(step: int) -> Stage:
            entry = program.rounds[step]
            if not entry.delayed:
                return self._stage(entry.circuit, noisy)
            circuit = entry.circuit.copy()
            circuit.add_register(clbits := ClassicalRegister(len(entry.delayed)))
            circuit.barrier()
            circuit.measure(entry.delayed, clbits)
            return self._stage(circuit, noisy)

        timeline: list[list[Stage]] = [[self._stage(program.preparation(scale), noisy)]]
        for step in range(self.experiment.steps):
            evolution = self._stage(program.step(step, scale), noisy)
            timeline.append([evolution, *after_step, *([checks(step)] if checked else [])])
        return timeline

    def _measurement(self, branch: Branch, readings: list[Reading]) -> _Measurement:
        circuit, wires = self.program.basis_change(readings[0].setting, branch.noise_scale)
        errors = [self.noise.readout_error(w) if branch.noisy else None for w in range(len(wires))]
        stage = self._stage(circuit, branch.noisy, len(wires))
        return _Measurement(stage, wires, Detector(errors), readings)

    def turns(self, branch: Branch, reading: Reading) -> int:
        """Over how many trajectories an estimate's settings are spread."""
        at_random = METHODS[reading.key.method].projected and self.experiment.psv == "sampled"
        spread = at_random or reading.num_settings > _MAX_SETTINGS_AT_ONCE
        return reading.num_settings if spread and branch.noisy else 1

    def chunks(self) -> Iterator[Chunk]:
        work = self.experiment.steps << self.program.model.num_qubits
        block = int(np.clip((1 << 23) // work, 8, 1024))
        for branch, measurements in self._measurements.items():
            turns = max(self.turns(branch, r) for entry in measurements for r in entry.readings)
            count = max(self.experiment.shots, 2 * turns) if branch.noisy else 1
            yield from split(str(branch), count, block)

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        branch = self._branches[chunk.task]
        return _Batch(self, branch, chunk, threads).run(
            self._timelines[branch], self._measurements[branch]
        )


class _Batch:
    """One chunk's trajectories. They share one state for as long as they have had no fault."""

    def __init__(self, engine: AerTrajectories, branch: Branch, chunk: Chunk, threads: int) -> None:
        self._engine, self._branch, self._chunk, self._threads = engine, branch, chunk, threads
        self._rng = chunk.rng(engine.experiment.seed)
        self._points = engine.experiment.steps + 1

    def run(self, timeline: list[list[Stage]], measurements: list[_Measurement]) -> Tallies:
        self._measurements = measurements
        self._path = [
            (stage, point if stage is stages[-1] else None)
            for point, stages in enumerate(timeline)
            for stage in stages
        ]
        self._turns = {
            r.key: self._engine.turns(self._branch, r) for m in measurements for r in m.readings
        }
        #: By estimate: each trajectory's weight and value at each time point.
        self._samples: defaultdict[Key, np.ndarray] = defaultdict(
            lambda: np.zeros((self._points, 2, self._chunk.size), dtype=complex)
        )
        #: By reading: the chance of each level at each time point, summed over trajectories.
        self._level_chances = {
            reading.key: np.zeros((self._points, len(levels.weights)))
            for entry in measurements
            for reading, levels in zip(entry.readings, entry.levels, strict=True)
        }
        self._follow(np.ones(1, dtype=complex), np.arange(self._chunk.size), 0)
        return self._tallies()

    def _follow(
        self, state: np.ndarray, members: np.ndarray, start: int, first_faults: object = None
    ) -> None:
        """Take `members`, which share `state`, along the path from `start` on."""
        for position in range(start, len(self._path)):
            stage, point = self._path[position]
            faults = first_faults if position == start else None
            if faults is None:
                drawn = stage.draw(self._rng, len(members))
                if len(members) == 1:
                    faults = drawn.get(0)
                else:
                    for index, own in drawn.items():
                        self._follow(state, members[index : index + 1], position, own)
                    if not len(members := np.delete(members, list(drawn))):
                        return
            chance = np.vdot(state, state).real if self._branch.checked else 1.0
            state = stage.apply(state, faults, self._threads)
            if self._branch.checked and np.vdot(state, state).real < _NO_CHANCE * chance:
                return  # a check has failed for certain, and all later samples stay 0
            if point is not None:
                for measurement in self._measurements:
                    self._measure(measurement, state, members, point)

    def _due(self, reading: Reading, members: np.ndarray) -> np.ndarray:
        turns = self._turns[reading.key]
        return (self._chunk.start + members) % turns == reading.key.setting % turns

    def _measure(
        self, measurement: _Measurement, state: np.ndarray, members: np.ndarray, point: int
    ) -> None:
        due = np.array([self._due(reading, members) for reading in measurement.readings])
        members, due = members[due.any(axis=0)], due[:, due.any(axis=0)]
        drawn = measurement.stage.draw(self._rng, len(members))
        clean = np.delete(np.arange(len(members)), list(drawn))
        for chosen, faults in [(clean, None), *((np.array([i]), own) for i, own in drawn.items())]:
            if not len(chosen):
                continue
            rotated = measurement.stage.apply(state, faults, self._threads)
            probabilities = measurement.detector.probabilities(rotated)
            for reading, levels, wanted in zip(
                measurement.readings, measurement.levels, due, strict=True
            ):
                readers, chances = members[chosen][wanted[chosen]], levels.chances(probabilities)
                self._level_chances[reading.key][point] += len(readers) * chances
                scores = np.array([[chances @ levels.weights], [chances @ levels.values]])
                share = self._turns[reading.key] / reading.num_settings
                self._samples[reading.key._replace(setting=0)][point][:, readers] += share * scores

    def _tallies(self) -> Tallies:
        tallies, everyone = Tallies(self._points - 1), np.arange(self._chunk.size)
        kind: Kind = "trajectories" if self._branch.noisy else "exact"
        for entry in self._measurements:
            for reading, levels in zip(entry.readings, entry.levels, strict=True):
                key, due = reading.key, self._due(reading, everyone)
                single_shot = tallies[key._replace(kind="single_shot")]
                single_shot[...] = [
                    gram(levels.weights, levels.values, c) for c in self._level_chances[key]
                ]
                single_shot[:, 0, 0] = due.sum()  # the chance that is missing failed a check
                if key.setting < self._turns[key]:
                    samples = self._samples[key._replace(setting=0)][:, :, due]
                    tallies[key._replace(kind=kind)][...] = [gram(w.real, v) for w, v in samples]
        return tallies
