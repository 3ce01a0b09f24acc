"""The compiled pieces of an experiment, and whole circuits put together from them."""

import hashlib
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_d3.circuits.groups import code_indices
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.circuits.step import electric_factor
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.initial import own_vector
from qiskit_d3.methods.dps.rounds import RoundPlanner
from qiskit_d3.methods.setting import READOUT, SYNDROME, Setting
from qiskit_d3.methods.zne.folding import fold
from qiskit_d3.programs.tasks import PLAIN, Evolution, Task, plan_tasks
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.routing.router import gates_by_pair
from qiskit_d3.targets.suppression import NO_SUPPRESSION
from qiskit_d3.theory.layers import Layer, Stack
from qiskit_d3.theory.states import SetState


class Opening(NamedTuple):
    """What comes first: the preparation, and so many `layers` that are merged with it."""

    circuit: QuantumCircuit
    layers: int = 0


class Closing(NamedTuple):
    """What comes last before a measurement. The setting's qubit q ends on ``wires[q]``."""

    circuit: QuantumCircuit
    wires: list[int]
    #: Whether the last step is merged into the circuit, which is else the basis change alone.
    holds_last_step: bool = False


class Program:
    """An experiment's tasks, compiled for one target. Equal pieces are one object."""

    def __init__(self, experiment: Experiment, compiler: Compiler, may_set: bool = False) -> None:
        """Only a simulator `may_set` an initial state that has no circuit."""
        self.experiment, self.compiler, self.model = experiment, compiler, compiler.model
        self.tasks = plan_tasks(experiment)
        self.fresh = experiment.ancillas == "fresh" or not compiler.can_reset
        self._noise_between_steps = experiment.noise_kind.per_step
        #: The data, and the ancillas of basis changes. The ancillas of checks come after them.
        self.readout_width = max(task.setting.circuit.num_qubits for task in self.tasks)
        if self._noise_between_steps and self.fresh:  # that noise borrows a clean ancilla
            self.readout_width = max(self.readout_width, self.model.num_qubits + 1)
        initial, self.trotter = experiment.initial_state, experiment.trotter_stack
        if experiment.order == 2 and not self._noise_between_steps:
            # The first half step only gives a phase to an eigenstate of H_E.
            self.trotter = self.trotter.with_merged_halves(not initial.is_electric_eigenstate)
        self.stacks = experiment.stacks if experiment.fitted_layers else [self.trotter]
        self._stack_of = {point: stack for stack in self.stacks for point in stack.depths}
        #: That state on the data qubits, which then comes before an empty preparation.
        self.set_state: np.ndarray | None = None
        if may_set and isinstance(initial, SetState):
            self._start = QuantumCircuit(self.model.num_qubits)
            self.set_state = np.zeros(2**self.model.num_qubits, dtype=complex)
            self.set_state[code_indices(self.model)] = own_vector(initial, self.model)
        else:
            self._start = initial_state(self.model, initial)
        self._preparation = compiler.piece(self._start)
        self._layers = cache(self._compile_layer)
        self._first_layers = cache(partial(compiler.start_and_step, self._start))
        self._basis_changes: dict[str, tuple[QuantumCircuit, list[int]]] = {}
        self._merged: dict[tuple[str, Layer], tuple[QuantumCircuit, list[int]] | None] = {}
        self._folded: dict[tuple[int, float, int], QuantumCircuit] = {}
        checked = any(task.evolution.checked for task in self.tasks)
        planner = RoundPlanner(compiler, self.readout_width, self.fresh)
        self.rounds = (
            planner.plan(experiment.schedule, self.depth_at(self.deepest)) if checked else []
        )

    def depth_at(self, point: int) -> int:
        """How many layers the circuits of this time point have."""
        return self._stack_of[point].depths[point]

    @property
    def deepest(self) -> int:
        """The last of the time points that have the most layers."""
        return max(reversed(self._stack_of), key=self.depth_at)

    def last_layer(self, point: int) -> Layer | None:
        depth = self.depth_at(point)
        return self._stack_of[point].layer(depth - 1, last=True) if depth else None

    def _compile_layer(self, layer: Layer) -> QuantumCircuit:
        circuit = self.compiler.step(replace(layer, before=None))
        if not layer.before:
            return circuit
        before = self.compiler.piece(electric_factor(self.model, layer.before, layer.time))
        return circuit.compose(before, front=True)

    def _amplified(self, piece: QuantumCircuit, evolution: Evolution) -> QuantumCircuit:
        """`piece`, with its gates folded as `evolution` asks."""
        key = id(piece), evolution.noise_scale, evolution.folding
        if key not in self._folded:
            on_device = self.compiler.timed
            twirled = on_device and self.experiment.suppression(evolution.checked).twirl_gates
            self._folded[key] = fold(piece, *key[1:], on_device, not twirled, self.compiler.gates)
        return self._folded[key]

    def preparation(self, evolution: Evolution = PLAIN) -> QuantumCircuit:
        return self._amplified(self._preparation, evolution)

    def layer(self, layer: Layer, evolution: Evolution = PLAIN) -> QuantumCircuit:
        return self._amplified(self._layers(layer), evolution)

    def step(self, index: int, evolution: Evolution = PLAIN, last: bool = False) -> QuantumCircuit:
        """Trotter step number `index`, which may be the `last`. Fitted layers have its gates."""
        return self.layer(self.trotter.layer(index, last), evolution)

    def checks(self, index: int, evolution: Evolution = PLAIN) -> QuantumCircuit:
        """The round of checks after step number `index`."""
        return self._amplified(self.rounds[index].circuit, evolution)

    def basis_change(
        self, setting: Setting, evolution: Evolution = PLAIN
    ) -> tuple[QuantumCircuit, list[int]]:
        """A setting's compiled circuit, and the wire on which each of its qubits ends."""
        if setting.name not in self._basis_changes:
            self._basis_changes[setting.name] = self.compiler.basis_change(setting.circuit)
        circuit, wires = self._basis_changes[setting.name]
        return self._amplified(circuit, evolution), wires

    def _may_merge(self, layer: Layer, evolution: Evolution) -> bool:
        return not (layer.before or evolution.checked or self._noise_between_steps)

    def opening(self, stack: Stack, evolution: Evolution) -> Opening:
        """Trotter circuits are not merged here, as they share their start with time point 0."""
        if self.experiment.fitted_layers and stack.depth > 1 and self.set_state is None:
            first = stack.layer(0)
            if self._may_merge(first, evolution) and (merged := self._first_layers(first)):
                return Opening(self._amplified(merged, evolution), layers=1)
        return Opening(self.preparation(evolution))

    def closing(self, task: Task, last: Layer | None) -> Closing:
        """The end of the task's circuit whose `last` layer this is, if it has any."""
        setting, evolution = task.setting, task.evolution
        if last and self._may_merge(last, evolution):
            if (key := (setting.name, last)) not in self._merged:
                self._merged[key] = self.compiler.step_and_basis_change(last, setting.circuit)
            if merged := self._merged[key]:
                circuit, wires = merged
                return Closing(self._amplified(circuit, evolution), wires, holds_last_step=True)
        return Closing(*self.basis_change(setting, evolution))

    def pieces(self, noisy_only: bool = False) -> list[QuantumCircuit]:
        """Each distinct piece that runs."""
        lasts, pieces = dict.fromkeys(map(self.last_layer, self._stack_of)), []
        layers = [*(layer for stack in self.stacks for layer in stack.layers), *filter(None, lasts)]
        for task in self.tasks:
            evolution = task.evolution
            if evolution.noisy or not noisy_only:
                pieces += [self.opening(stack, evolution).circuit for stack in self.stacks]
                pieces += [self.layer(layer, evolution) for layer in layers]
                pieces += [self.closing(task, last).circuit for last in lasts]
                if evolution.checked:
                    pieces += [self.checks(index, evolution) for index in range(len(self.rounds))]
        return list({id(piece): piece for piece in pieces}.values())

    def in_order(self, task: Task, point: int) -> list[QuantumCircuit]:
        """The pieces that `assemble` joins."""
        evolution, stack, depth = task.evolution, self._stack_of[point], self.depth_at(point)
        opening, closing = (
            self.opening(stack, evolution),
            self.closing(task, self.last_layer(point)),
        )
        pieces = [opening.circuit]
        for index in range(opening.layers, depth - closing.holds_last_step):
            pieces.append(self.layer(stack.layer(index, last=index == depth - 1), evolution))
            pieces += [self.checks(index, evolution)] if evolution.checked else []
        return [*pieces, closing.circuit]

    def assemble(
        self,
        task: Task,
        point: int,
        after_step: QuantumCircuit | None = None,
        skip_rejected: bool = False,
        measured: bool = False,
    ) -> tuple[QuantumCircuit, list[int]]:
        """The task's circuit of a time point, and the wires that hold the setting's qubits.

        For a Sampler, or if `measured`, these are read into `READOUT`. Checks go into `SYNDROME`.
        With `skip_rejected`, a shot that has failed a check runs no further step, and the rounds
        share their clbits. `after_step` comes between each step and its checks.
        """
        evolution, stack, depth = task.evolution, self._stack_of[point], self.depth_at(point)
        rounds = self.rounds[:depth] if evolution.checked else []
        opening, closing = (
            self.opening(stack, evolution),
            self.closing(task, self.last_layer(point)),
        )
        delayed = [wire for entry in rounds for wire in entry.delayed]
        sizes = [entry.circuit.num_clbits for entry in rounds]
        skip_rejected = skip_rejected and 0 < max(sizes, default=0) < 64
        syndrome = ClassicalRegister(
            (max(sizes) if skip_rejected else sum(sizes)) + len(delayed), SYNDROME
        )
        pieces = [
            closing.circuit,
            *(entry.circuit for entry in rounds),
            *filter(None, [after_step]),
        ]
        circuit = QuantumCircuit(max(piece.num_qubits for piece in pieces))
        if len(syndrome):
            circuit.add_register(syndrome)
        if after_step is not None:
            circuit.add_register(ClassicalRegister(after_step.num_clbits, "d3_noise"))
        _append(circuit, opening.circuit)
        used_clbits = 0
        for index in range(opening.layers, depth - closing.holds_last_step):
            self.compiler.fence(circuit)
            body = circuit.copy_empty_like() if skip_rejected and index else circuit
            _append(body, self.layer(stack.layer(index, last=index == depth - 1), evolution))
            if after_step is not None:
                _append(body, after_step, len(syndrome))
            if rounds:
                self.compiler.fence(body)
                _append(body, self.checks(index, evolution), used_clbits)
                used_clbits += 0 if skip_rejected else sizes[index]
            if body is not circuit:
                circuit.if_test((syndrome, 0), body, circuit.qubits, circuit.clbits)
        self.compiler.fence(circuit)
        _append(circuit, closing.circuit)
        self.compiler.fence(circuit)
        if delayed:
            circuit.measure(delayed, syndrome)
        if measured or not task.by_estimator:
            circuit.add_register(readout := ClassicalRegister(len(closing.wires), READOUT))
            circuit.measure(closing.wires, readout)
        return circuit, closing.wires

    def fingerprint(self) -> str:
        """A digest of all pieces' two-qubit gates, which carry the noise, and of their place."""
        pieces = [self.step(0), *{id(r): r.circuit for r in self.rounds}.values()]
        pieces += [self.basis_change(task.setting)[0] for task in self.tasks]
        # Merged and folded pieces, which only some programs have.
        closings = [self.closing(task, self.last_layer(self.deepest)) for task in self.tasks]
        pieces += [closing.circuit for closing in closings if closing.holds_last_step]
        folded = sorted({task.evolution for task in self.tasks if task.evolution.noise_scale > 1})
        pieces += [self.step(0, evolution) for evolution in folded]
        pairs: list[list] = [sorted(gates_by_pair(piece).items()) for piece in pieces]
        if isinstance(self.compiler, DeviceCompiler):
            pairs.append(self.compiler.physical)
            if (suppression := self.experiment.suppression(checked=False)) != NO_SUPPRESSION:
                pairs.append([str(suppression)])
                if suppression.randomised and self.rounds:
                    pairs.append(["checks overlap the next step"])
        if fit := self.experiment.fit:
            pairs.append([fit.digest])
        return hashlib.sha256(repr(pairs).encode()).hexdigest()[:16]


def _append(circuit: QuantumCircuit, piece: QuantumCircuit, first_clbit: int = 0) -> None:
    """Append `piece` on the same wires."""
    clbits = range(first_clbit, first_clbit + piece.num_clbits)
    circuit.compose(piece, range(piece.num_qubits), clbits, inplace=True, copy=False)
