"""The compiled pieces of an experiment, and whole circuits put together from them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Qubit

from qiskit_d3.circuits.checks import num_ancillas
from qiskit_d3.compilation.compiler import Compiler
from qiskit_d3.compilation.folding import fold
from qiskit_d3.compilation.tasks import Task, plan_tasks
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.theory.lattice import parallel_layers
from qiskit_d3.theory.schedules import Check
from qiskit_d3.verification.setting import READOUT, SYNDROME, Setting


@dataclass(frozen=True)
class Round:
    """The checks after one step. The wires in `delayed` are measured at the end of the run."""

    circuit: QuantumCircuit
    delayed: tuple[int, ...] = ()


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
        self._check = cache(lambda check, wires: compiler.check(check, list(wires)))
        preparation, step = compiler.preparation(), compiler.step(experiment.dt)
        self.preparation = cache(lambda scale: fold(preparation, scale))
        self._step = cache(lambda scale, parity: fold(step, scale, parity))
        checked = any(task.branch.checked for task in self.tasks)
        self.rounds = list(self._plan_rounds()) if checked else []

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

    def _plan_rounds(self) -> Iterator[Round]:
        schedule, reserved = (
            self.experiment.schedule,
            range(self.model.num_qubits, self.readout_width),
        )
        taken = set(reserved)
        repeated = cache(lambda checks: self._round(checks, set(reserved), 0))
        for step in range(self.experiment.steps):
            checks = schedule.after(step)
            yield self._round(checks, taken, step) if self.fresh else repeated(checks)

    def _round(self, checks: tuple[Check, ...], taken: set[int], step: int) -> Round:
        """Checks that share no link run side by side. Wires in use are added to `taken`."""
        circuit = QuantumCircuit(self.model.num_qubits)
        waiting: list[int] = []

        def measure_waiting() -> None:
            if waiting and not self.fresh:
                self._fence(circuit)
                circuit.add_register(
                    clbits := ClassicalRegister(len(waiting), f"c{circuit.num_clbits}")
                )
                for wire, clbit in zip(waiting, clbits, strict=True):
                    circuit.append(self.compiler.mid_circuit_measure(), [wire], [clbit])
                circuit.reset(waiting)
                taken.difference_update(waiting)
                waiting.clear()

        for layer in parallel_layers(
            checks, lambda check: self.model.lattice.links_at[check.vertex]
        ):
            for check in layer:
                needed = num_ancillas(check)
                if (wires := self.compiler.free_ancillas(check, needed, taken)) is None:
                    measure_waiting()
                    wires = self.compiler.free_ancillas(check, needed, taken)
                if wires is None:
                    raise InputError(
                        f"DPS does not fit this device: {len(taken)} qubits next to the data can "
                        f"be ancillas, and they run out in the checks of step {step + 1}. "
                        + "Without reset, each check needs fresh ones. " * self.fresh
                        + "Take fewer steps, or fewer checks with --checks or --check-every."
                    )
                taken.update(wires)
                waiting += wires
                _append(circuit, self._check(check, tuple(wires)))
            if self.compiler.timed:
                self._fence(circuit)
            else:
                measure_waiting()
        measure_waiting()
        return Round(circuit, tuple(waiting))

    def _fence(self, circuit: QuantumCircuit) -> None:
        """On a device, keep pieces apart in time, so that each has a schedule of its own."""
        if self.compiler.timed and not (circuit.data and circuit.data[-1].name == "barrier"):
            circuit.barrier()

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
        scale = task.branch.noise_scale
        rounds = self.rounds[:steps] if task.branch.checked else []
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
            self._fence(circuit)
            body = circuit.copy_empty_like() if skip_rejected and index else circuit
            _append(body, self.step(index, scale))
            if after_step is not None:
                _append(body, after_step, len(syndrome))
            if rounds:
                self._fence(body)
                _append(body, rounds[index].circuit, used_clbits)
                used_clbits += 0 if skip_rejected else sizes[index]
            if body is not circuit:
                circuit.if_test((syndrome, 0), body, circuit.qubits, circuit.clbits)
        self._fence(circuit)
        _append(circuit, basis_change)
        self._fence(circuit)
        if delayed:
            circuit.measure(delayed, syndrome)
        if not task.by_estimator:
            circuit.add_register(readout := ClassicalRegister(len(wires), READOUT))
            circuit.measure(wires, readout)
        return circuit, wires

    def fingerprint(self) -> str:
        """A digest of the two-qubit gates, which carry the noise, of the step and the checks."""
        pieces = [self.step(0), *{id(r): r.circuit for r in self.rounds}.values()]
        pieces += [self.basis_change(task.setting)[0] for task in self.tasks]
        digest = hashlib.sha256()
        for piece in pieces:
            pairs = [
                [piece.find_bit(q).index for q in entry.qubits]
                for entry in piece.data
                if len(entry.qubits) == 2
            ]
            digest.update(repr(sorted(pairs)).encode())
        return digest.hexdigest()[:16]


def _append(circuit: QuantumCircuit, piece: QuantumCircuit, first_clbit: int = 0) -> None:
    """Append `piece` on the same wires, widening `circuit` where it is too narrow."""
    if (missing := piece.num_qubits - circuit.num_qubits) > 0:
        circuit.add_bits([Qubit() for _ in range(missing)])
    clbits = range(first_clbit, first_clbit + piece.num_clbits)
    circuit.compose(piece, range(piece.num_qubits), clbits, inplace=True)
