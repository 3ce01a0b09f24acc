"""The compiled pieces of an experiment, and whole circuits put together from them."""

import hashlib
from functools import cache

from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_d3.circuits.step import initial_state
from qiskit_d3.experiment import Experiment
from qiskit_d3.methods.dps.rounds import RoundPlanner
from qiskit_d3.methods.setting import READOUT, SYNDROME, Setting
from qiskit_d3.methods.zne.folding import fold
from qiskit_d3.programs.tasks import Task, plan_tasks
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.routing import gates_by_pair


class Program:
    """An experiment's tasks, compiled for one target."""

    def __init__(self, experiment: Experiment, compiler: Compiler) -> None:
        self.experiment, self.compiler, self.model = experiment, compiler, compiler.model
        self.tasks = plan_tasks(experiment)
        self.fresh = experiment.ancillas == "fresh" or not compiler.can_reset
        #: The data, and the ancillas of basis changes. The ancillas of checks come after them.
        self.readout_width = max(task.setting.circuit.num_qubits for task in self.tasks)
        if experiment.noise_kind.per_step and self.fresh:  # that noise borrows a clean ancilla
            self.readout_width = max(self.readout_width, self.model.num_qubits + 1)
        self._basis_changes: dict[tuple[str, int], tuple[QuantumCircuit, list[int]]] = {}
        preparation, step = (
            compiler.piece(initial_state(self.model)),
            compiler.step(experiment.dt, experiment.dt),
        )
        self.preparation = cache(lambda scale: fold(preparation, scale))
        self._step = cache(lambda scale, parity: fold(step, scale, parity))
        checked = any(task.evolution.checked for task in self.tasks)
        planner = RoundPlanner(compiler, self.readout_width, self.fresh)
        self.rounds = planner.plan(experiment.schedule, experiment.steps) if checked else []

    def step(self, index: int, scale: int = 1) -> QuantumCircuit:
        """Step number `index`. At an even noise scale, steps take turns in what they fold."""
        return self._step(scale, 0 if scale % 2 else index % 2)

    def basis_change(self, setting: Setting, scale: int = 1) -> tuple[QuantumCircuit, list[int]]:
        """A setting's compiled circuit, and the wire on which each of its qubits ends."""
        key = setting.name, scale
        if key not in self._basis_changes:
            if scale == 1:
                self._basis_changes[key] = self.compiler.basis_change(setting.circuit)
            else:
                circuit, wires = self.basis_change(setting)
                self._basis_changes[key] = fold(circuit, scale, 1), wires
        return self._basis_changes[key]

    def assemble(
        self,
        task: Task,
        steps: int,
        after_step: QuantumCircuit | None = None,
        skip_rejected: bool = False,
    ) -> tuple[QuantumCircuit, list[int]]:
        """The task's circuit of `steps` steps, and the wires that hold the setting's qubits.

        For a Sampler, these are measured into `READOUT`; checks go into `SYNDROME`. With
        `skip_rejected`, a shot that has failed a check runs no further step, and the rounds share
        their clbits. `after_step` comes between each step and its checks.
        """
        scale = task.evolution.noise_scale
        rounds = self.rounds[:steps] if task.evolution.checked else []
        basis_change, wires = self.basis_change(task.setting, scale)
        delayed = [wire for entry in rounds for wire in entry.delayed]
        sizes = [entry.circuit.num_clbits for entry in rounds]
        skip_rejected = skip_rejected and 0 < max(sizes, default=0) < 64
        syndrome = ClassicalRegister(
            (max(sizes) if skip_rejected else sum(sizes)) + len(delayed), SYNDROME
        )
        pieces = [basis_change, *(entry.circuit for entry in rounds), *filter(None, [after_step])]
        circuit = QuantumCircuit(max(piece.num_qubits for piece in pieces))
        if len(syndrome):
            circuit.add_register(syndrome)
        if after_step is not None:
            circuit.add_register(ClassicalRegister(after_step.num_clbits, "d3_noise"))
        _append(circuit, self.preparation(scale))
        used_clbits = 0
        for index in range(steps):
            self.compiler.fence(circuit)
            body = circuit.copy_empty_like() if skip_rejected and index else circuit
            _append(body, self.step(index, scale))
            if after_step is not None:
                _append(body, after_step, len(syndrome))
            if rounds:
                self.compiler.fence(body)
                _append(body, rounds[index].circuit, used_clbits)
                used_clbits += 0 if skip_rejected else sizes[index]
            if body is not circuit:
                circuit.if_test((syndrome, 0), body, circuit.qubits, circuit.clbits)
        self.compiler.fence(circuit)
        _append(circuit, basis_change)
        self.compiler.fence(circuit)
        if delayed:
            circuit.measure(delayed, syndrome)
        if not task.by_estimator:
            circuit.add_register(readout := ClassicalRegister(len(wires), READOUT))
            circuit.measure(wires, readout)
        return circuit, wires

    def fingerprint(self) -> str:
        """A digest of the two-qubit gates, which carry the noise, of all pieces."""
        pieces = [self.step(0), *{id(r): r.circuit for r in self.rounds}.values()]
        pieces += [self.basis_change(task.setting)[0] for task in self.tasks]
        pairs = [sorted(gates_by_pair(piece).items()) for piece in pieces]
        return hashlib.sha256(repr(pairs).encode()).hexdigest()[:16]


def _append(circuit: QuantumCircuit, piece: QuantumCircuit, first_clbit: int = 0) -> None:
    """Append `piece` on the same wires."""
    clbits = range(first_clbit, first_clbit + piece.num_clbits)
    circuit.compose(piece, range(piece.num_qubits), clbits, inplace=True)
