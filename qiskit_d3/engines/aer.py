"""The engine ``aer``: real shots through Qiskit's primitives, one circuit per time point."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.primitives import BackendSamplerV2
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
from qiskit_d3.engines.noise.channels import Relaxation, StepNoise
from qiskit_d3.engines.noise.gates import Confusion
from qiskit_d3.engines.noise.readout import stated_misreads
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.psv.estimator import ZStringEstimator, moment_observables, tally_from_moments
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.scoring import ShotScorer
from qiskit_d3.programs.tasks import Task
from qiskit_d3.results.raw import circuit_name
from qiskit_d3.tallies.sums import Shares, Tallies

_NOISY_BLOCK = 512
_NOISELESS_BLOCK = 1 << 16  # one simulation serves all the shots
_MAX_BRANCHING_QUBITS = 15  # Aer keeps a state per branch, and so up to one per shot

_relaxation_for_aer = cache(Relaxation.for_aer)


class AerShots(QubitEngine):
    bytes_per_amplitude = 32

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tasks = {task.name: task for task in self.program.tasks}
        step_noise = StepNoise.of(setup.noise, setup.model)
        self._after_step = step_noise.circuit() if step_noise else None
        self._custom = isinstance(setup.noise.source, NoiseModel)
        widths = [self.program.readout_width + (self._after_step is not None)]
        if checked := next((task for task in self._tasks.values() if task.evolution.checked), None):
            widths.append(
                len(active_wires(self._circuit(checked, self._point_with_all_rounds())[0]))
            )
        self.require_qubits(max(widths))
        self.may_branch = max(widths) <= _MAX_BRANCHING_QUBITS
        self.memory *= _NOISY_BLOCK if self.may_branch else 1
        self._observables = {
            name: moment_observables(task.setting)
            for name, task in self._tasks.items()
            if task.by_estimator
        }

    def _point_with_all_rounds(self) -> int:
        schedule, program = self.setup.measurements.schedule, self.program
        cycle = math.inf if self._custom else len(schedule.rounds) * schedule.every
        deep_enough = (n for n in self.setup.quench.points if program.depth_at(n) >= cycle)
        return next(deep_enough, program.deepest)

    def fingerprint(self) -> str:
        return super().fingerprint() + ("-misread-by-shot" if self.setup.noise.readout else "")

    def chunks(self) -> Iterator[Chunk]:
        return self.chunks_for({})

    def chunks_for(self, shares: Shares) -> Iterator[Chunk]:
        for step in self.setup.quench.points:
            depth = self.program.depth_at(step)
            for task in self._tasks.values():
                shots, evolution = shares.get((task.name, step), task.shots), task.evolution
                if (evolution.noisy or evolution.checked) and not evolution.calibrates:
                    cost = (depth + 0.3) * evolution.noise_scale * (3 if evolution.checked else 1)
                    yield from split(task.name, shots, _NOISY_BLOCK, step, cost)
                else:
                    yield from split(task.name, shots, _NOISELESS_BLOCK, step, 0.01)

    def _joint_readout_errors(self, task: Task) -> list[Confusion]:
        """Aer measures qubit by qubit, and so would never apply these."""
        wires = range(task.setting.circuit.num_qubits)
        return self.noise.joint_readout_errors(wires) if task.evolution.noisy else []

    def _by_estimator(self, task: Task) -> bool:
        return task.by_estimator and not self._joint_readout_errors(task)

    def _circuit(
        self, task: Task, point: int
    ) -> tuple[QuantumCircuit, list[int], NoiseModel | None]:
        """The circuit to simulate, the wires of the setting's qubits, and the noise to add."""
        program, evolution = self.program, task.evolution
        errors_inside = program.compiler.timed and evolution.noisy
        # A user's model may name qubits, and then no ancilla may be moved.
        compact = program.compiler.timed or (
            evolution.checked and program.fresh and not self._custom
        )
        every_syndrome = self.setup.budget.keep_shots or any(
            setting.reads_syndrome for setting in task.settings.values()
        )
        circuit, wires = program.assemble(
            task,
            point,
            self._after_step if evolution.noisy else None,
            skip_rejected=not compact and not every_syndrome,
            measured=errors_inside or not self._by_estimator(task),
            with_errors=self.noise.beside_model if evolution.noisy else None,
        )
        model = self.noise.model if evolution.noisy and not errors_inside else None
        if not compact:
            return circuit, wires, model
        if errors_inside:
            operations = self.with_device_errors(circuit, evolution.checked)
        else:
            operations = operations_of(circuit)
        if self._by_estimator(task):  # it measures by itself, after the errors of the readout
            operations = [operation for operation in operations if not operation.clbits]
        ancillas = range(program.readout_width, circuit.num_qubits)
        operations = reuse_ancillas(operations, ancillas, program.readout_width)
        return circuit_of(operations, circuit), wires, model

    def with_device_errors(self, circuit: QuantumCircuit, checked: bool = False) -> list[Operation]:
        """Errors go into the circuit, so that they can move with their ancilla.

        A device's readout error is symmetric, and so is a bit flip before the measurement.
        """
        operations = []
        for operation in self.noise.with_errors(circuit, checked, self.program.set_state is None):
            if isinstance(operation.action, Relaxation):
                operation = operation._replace(action=_relaxation_for_aer(operation.action))
            if operation.clbits:
                right, wrong = operation.readout_error[0]
                operations.append(
                    Operation(pauli_error([("I", right), ("X", wrong)]), operation.wires)
                )
                operation = operation._replace(action=Measure())  # Aer knows no other kind
            operations.append(operation)
        return operations

    def _branches_pay(self, task: Task, circuit: QuantumCircuit, point: int) -> bool:
        """Aer can run shots as one until they differ. That is faster only while most never do."""
        noise = self.setup.noise
        if not task.evolution.noisy or noise.per_step:
            return self.may_branch
        if noise.readout:  # Aer would misread all shots of a branch alike, and ignore the seed
            return False
        layers = self.program.depth_at(point) * task.evolution.noise_scale
        gates = layers * count_two_qubit_gates(self.program.step(0))
        few_faults = 0 < noise.depolarizing * gates < 1
        return self.may_branch and few_faults and circuit.num_qubits > 10

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        task, tallies = self._tasks[chunk.task], Tallies(self.setup.quench.steps)
        circuit, wires, noise_model = self._circuit(task, chunk.step)
        if (state := self.program.state_to_set(task.evolution)) is not None:
            circuit = _starting_from(state, circuit)
        simulator = AerSimulator(
            method="statevector",
            noise_model=noise_model,
            max_parallel_threads=threads,
            shot_branching_enable=self._branches_pay(task, circuit, chunk.step),
        )
        # One circuit per job: within a job, Aer's seeds are too close to be independent.
        options = {"seed_simulator": chunk.seed(self.setup.budget.seed)}
        misreads = stated_misreads(self.noise, wires) * task.evolution.noisy
        score = partial(ShotScorer().score, task, chunk.step, tallies=tallies)
        if self._by_estimator(task):
            observables = [
                op.apply_layout(wires, circuit.num_qubits) for op in self._observables[task.name]
            ]
            precision = 1 / math.sqrt(chunk.size - 0.5)  # rounds up to the chunk's size
            estimator = ZStringEstimator(backend=simulator, options=options)
            (result,) = estimator.run([(circuit, observables)], precision=precision).result()
            if misreads.any():  # only its shots can give the slopes
                score(estimator.latest_shots(wires), stated=misreads)
            for key in task.settings:
                tallies[key][chunk.step] = tally_from_moments(result.data.evs, chunk.size)
            return tallies
        sampler = BackendSamplerV2(backend=simulator, options=options)
        (outcomes,) = sampler.run([circuit], shots=chunk.size).result()
        shots, rng = Shots.from_sampler(outcomes), chunk.rng(self.setup.budget.seed)
        for confusion in self._joint_readout_errors(task):
            confusion.misread(shots.bits, rng)
        if self.setup.budget.keep_shots or task.is_scored_later:
            _keep(task, chunk.step, shots, tallies)
        if not task.evolution.calibrates:
            score(shots, stated=misreads if misreads.any() else None)
        return tallies


def _starting_from(state: np.ndarray, circuit: QuantumCircuit) -> QuantumCircuit:
    """Ancillas are set too. To set only some qubits, a branching Aer runs out of memory."""
    wires = sorted({*range(int(math.log2(len(state)))), *active_wires(circuit)})
    start = circuit.copy_empty_like()
    start.initialize(np.pad(state, (0, 2 ** len(wires) - len(state))), wires)
    return start.compose(circuit)


def _keep(task: Task, step: int, shots: Shots, tallies: Tallies) -> None:
    for key in task.settings:
        name = circuit_name(key, step)
        tallies.raw[f"{name}/readout"].append(shots.bits)
        tallies.raw[f"{name}/syndrome"].append(shots.syndrome)


ENGINE = AerShots
