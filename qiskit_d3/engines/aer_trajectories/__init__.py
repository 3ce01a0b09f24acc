"""The engine ``aer-trajectories``: the circuits and noise of ``aer``, used far more sparingly.

A trajectory is one draw of all faults. It gives every time point, for every method on its
branch, and at each it gives expectation values in place of one outcome.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines.aer_trajectories.batch import Batch, Course, Measurement, Reading
from qiskit_d3.engines.aer_trajectories.expectations import Detector
from qiskit_d3.engines.aer_trajectories.stages import (
    CircuitStage,
    PauliChances,
    Stage,
    StepNoiseStage,
)
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.noise.steps import StepNoise
from qiskit_d3.programs.tasks import Evolution, count_settings
from qiskit_d3.tallies.sums import Tallies

#: A trajectory reads all of an estimate's settings if they are this few, and else one in turn.
_MAX_SETTINGS_AT_ONCE = 4

_ENOUGH_FAULTS = 10

_TWIRL_NOTE = (
    "aer-trajectories replaces the device's relaxation by its Pauli twirl, and leaves out the "
    "decay of an ancilla that waits for the end of the run. That lowers the "
    "plaquette by a few hundredths. The engine aer does neither."
)


class AerTrajectories(QubitEngine):
    bytes_per_amplitude = 96

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        kind = experiment.noise_kind.kind
        if kind == "custom":
            self._check_custom_model()
        self.notes += [_TWIRL_NOTE] * (kind == "device")
        self._chances = PauliChances(may_twirl=kind == "device")
        self._stages: dict[tuple[int, bool, int], tuple[QuantumCircuit, CircuitStage]] = {}
        branches = dict.fromkeys(task.evolution for task in self.program.tasks)
        self._courses = {str(branch): self._course(branch) for branch in branches}
        width = max(stage.num_qubits for _, stage in self._stages.values())
        self.bytes_per_amplitude += sum(len(task.settings) for task in self.program.tasks)
        self.require_qubits(width)
        self.notes += self._warn_of_rare_faults()

    def _warn_of_rare_faults(self) -> list[str]:
        """Scatter says nothing about a fault that no trajectory has drawn."""
        first_steps = (course.timeline[1] for course in self._courses.values())
        per_step = [sum(stage.fault_chance for stage in stages) for stages in first_steps]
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

    def _timeline(self, branch: Evolution) -> list[list[Stage]]:
        program, (noisy, checked, scale) = self.program, branch
        noise, after_step = self.experiment.noise_kind, list[Stage]()
        if noisy and noise.per_step:
            uniform = self._stage(StepNoise(program.model, 0, 0, 0)._uniform_state(), False)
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

    def _measurement(self, branch: Evolution, readings: list[Reading]) -> Measurement:
        circuit, wires = self.program.basis_change(readings[0].setting, branch.noise_scale)
        errors = [self.noise.readout_error(w) if branch.noisy else None for w in range(len(wires))]
        stage = self._stage(circuit, branch.noisy, len(wires))
        return Measurement(stage, wires, Detector(errors), readings)

    def _turns(self, branch: Evolution, reading: Reading) -> int:
        at_random = self.experiment.method(reading.key.method).draws_settings
        spread = at_random or reading.num_settings > _MAX_SETTINGS_AT_ONCE
        return reading.num_settings if spread and branch.noisy else 1

    def _course(self, branch: Evolution) -> Course:
        by_circuit: defaultdict[str, list[Reading]] = defaultdict(list)
        counts = count_settings(self.program.tasks)
        for task in self.program.tasks:
            if task.evolution == branch:
                by_circuit[task.setting.name] += [
                    Reading(k, s, counts[k.estimate]) for k, s in task.settings.items()
                ]
        return Course(
            self._timeline(branch),
            [self._measurement(branch, readings) for readings in by_circuit.values()],
            {r.key: self._turns(branch, r) for readings in by_circuit.values() for r in readings},
            "trajectories" if branch.noisy else "exact",
        )

    def chunks(self) -> Iterator[Chunk]:
        work = self.experiment.steps << self.program.model.num_qubits
        block = int(np.clip((1 << 23) // work, 8, 1024))
        for name, course in self._courses.items():
            count = max(self.experiment.shots, 2 * max(course.turns.values()))
            yield from split(name, 1 if course.kind == "exact" else count, block)

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        rng = chunk.rng(self.experiment.seed)
        return Batch(self._courses[chunk.task], chunk, rng, threads).run()


ENGINE = AerTrajectories
