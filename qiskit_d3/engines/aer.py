"""The engine ``aer``: real shots through Qiskit's primitives, one circuit per time point."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error

from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.operations import (
    Operation,
    active_wires,
    circuit_of,
    operations_of,
    reuse_ancillas,
)
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.experiment import Experiment
from qiskit_d3.methods.psv.pauli import moment_observables, tally_from_moments
from qiskit_d3.methods.setting import Shots
from qiskit_d3.noise.channels import Relaxation
from qiskit_d3.noise.steps import StepNoise
from qiskit_d3.programs.tasks import Task
from qiskit_d3.tallies.sums import Tallies

_NOISY_BLOCK = 512
_NOISELESS_BLOCK = 1 << 16  # one simulation serves all the shots
_MAX_BRANCHING_QUBITS = 15  # Aer keeps a state per branch, and so up to one per shot

_relaxation_for_aer = cache(Relaxation.for_aer)


class AerShots(QubitEngine):
    bytes_per_amplitude = 32

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._tasks = {task.name: task for task in self.program.tasks}
        step_noise = StepNoise.of(experiment.noise_kind, experiment.model)
        self._after_step = step_noise.circuit() if step_noise else None
        self._custom = isinstance(experiment.noise, NoiseModel)
        widths = [self.program.readout_width + (self._after_step is not None)]
        if checked := next((task for task in self._tasks.values() if task.evolution.checked), None):
            widths.append(
                len(active_wires(self._circuit(checked, self._steps_to_see_all_rounds())[0]))
            )
        self.require_qubits(max(widths))
        self.may_branch = max(widths) <= _MAX_BRANCHING_QUBITS
        self.memory *= _NOISY_BLOCK if self.may_branch else 1
        self._observables = {
            name: moment_observables(task.setting)
            for name, task in self._tasks.items()
            if task.by_estimator
        }

    def _steps_to_see_all_rounds(self) -> int:
        schedule = self.experiment.schedule
        cycle = len(schedule.rounds) * schedule.every
        return self.experiment.steps if self._custom else min(cycle, self.experiment.steps)

    def chunks(self) -> Iterator[Chunk]:
        for step in range(self.experiment.steps + 1):
            for task in self._tasks.values():
                noisy, checked, scale = task.evolution
                if noisy or checked:
                    cost = (step + 0.3) * scale * (3 if checked else 1)
                    yield from split(task.name, task.shots, _NOISY_BLOCK, step, cost)
                else:
                    yield from split(task.name, task.shots, _NOISELESS_BLOCK, step, 0.01)

    def _circuit(
        self, task: Task, steps: int
    ) -> tuple[QuantumCircuit, list[int], NoiseModel | None]:
        """The circuit to simulate, the wires of the setting's qubits, and the noise to add."""
        program, (noisy, checked, _) = self.program, task.evolution
        timed = program.compiler.timed
        # A user's model may name qubits, and then no ancilla may be moved.
        compact = timed or (checked and program.fresh and not self._custom)
        after_step = self._after_step if noisy else None
        circuit, wires = program.assemble(task, steps, after_step, skip_rejected=not compact)
        model = self.noise.model if noisy and not timed else None
        if not compact:
            return circuit, wires, model
        if timed and noisy:
            operations = self.with_device_errors(circuit, wires if task.by_estimator else [])
        else:
            operations = operations_of(circuit)
        ancillas = range(program.readout_width, circuit.num_qubits)
        operations = reuse_ancillas(operations, ancillas, program.readout_width)
        return circuit_of(operations, circuit), wires, model

    def with_device_errors(self, circuit: QuantumCircuit, read_later: list[int]) -> list[Operation]:
        """Errors go into the circuit, so that they can move with their ancilla.

        A snapshot's readout error is symmetric, and so is a bit flip before the measurement.
        """

        def flip(wire: int, matrix: np.ndarray | None) -> list[Operation]:
            if matrix is None:
                return []
            return [Operation(pauli_error([("I", matrix[0, 0]), ("X", matrix[0, 1])]), (wire,))]

        operations = []
        for operation in self.noise.with_errors(circuit):
            if isinstance(operation.action, Relaxation):
                operation = operation._replace(action=_relaxation_for_aer(operation.action))
            if operation.clbits:  # Aer knows no other kind of measurement
                operations += flip(operation.wires[0], operation.readout_error)
                operation = operation._replace(action=Measure())
            operations.append(operation)
        return operations + [op for w in read_later for op in flip(w, self.noise.readout_error(w))]

    def _branches_pay(self, task: Task, circuit: QuantumCircuit, steps: int) -> bool:
        """Aer can run shots as one until they differ. That is faster only while most never do."""
        noise = self.experiment.noise_kind
        if not task.evolution.noisy or noise.per_step:
            return self.may_branch
        gates = steps * task.evolution.noise_scale * count_two_qubit_gates(self.program.step(0))
        few_faults = 0 < noise.depolarizing * gates < 1
        return self.may_branch and few_faults and circuit.num_qubits > 10

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        task, tallies = self._tasks[chunk.task], Tallies(self.experiment.steps)
        circuit, wires, noise_model = self._circuit(task, chunk.step)
        simulator = AerSimulator(
            method="statevector",
            noise_model=noise_model,
            max_parallel_threads=threads,
            shot_branching_enable=self._branches_pay(task, circuit, chunk.step),
        )
        # One circuit per job: within a job, Aer's seeds are too close to be independent.
        options = {"seed_simulator": chunk.seed(self.experiment.seed)}
        if task.by_estimator:
            observables = [
                op.apply_layout(wires, circuit.num_qubits) for op in self._observables[task.name]
            ]
            precision = 1 / math.sqrt(chunk.size - 0.5)  # rounds up to the chunk's size
            estimator = BackendEstimatorV2(backend=simulator, options=options)
            (result,) = estimator.run([(circuit, observables)], precision=precision).result()
            for key in task.settings:
                tallies[key][chunk.step] = tally_from_moments(result.data.evs, chunk.size)
        else:
            sampler = BackendSamplerV2(backend=simulator, options=options)
            shots = Shots.from_sampler(sampler.run([circuit], shots=chunk.size).result()[0])
            for key, setting in task.settings.items():
                tallies[key][chunk.step] = setting.tally(shots)
        return tallies


ENGINE = AerShots
