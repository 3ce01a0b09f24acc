"""The compiled pieces of an experiment, the order in which they run, and whole circuits."""

import hashlib
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import cache, partial
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_d3.circuits.groups import code_indices
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.circuits.step import electric_factor
from qiskit_d3.experiment.initial import own_vector
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import PLAIN, Evolution
from qiskit_d3.methods.dps.rounds import RoundPlanner
from qiskit_d3.methods.readout.scores import all_in
from qiskit_d3.methods.setting import READOUT, SYNDROME, MeasurementSetting
from qiskit_d3.programs.costs import PieceCost
from qiskit_d3.programs.tasks import Task, plan_tasks
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.routing.router import gates_by_pair
from qiskit_d3.targets.suppression import NO_SUPPRESSION
from qiskit_d3.theory.layers import Layer, Stack
from qiskit_d3.theory.states import SetState


class Piece(NamedTuple):
    """A circuit that is compiled once and used often, in the `step` of this number.

    On a device, the preparation and the basis change may have a layer merged into them. The
    paper's ``noise`` has a place, but no circuit of the target's.
    """

    kind: Literal["preparation", "layer", "noise", "checks", "basis change"]
    circuit: QuantumCircuit
    step: int = 0


class Order(NamedTuple):
    """The pieces of one circuit, in turn.

    Attributes:
        trunk: The preparation, and then those of each step. Deeper circuits of the same stack
            begin with the same.
        last_step: Those of a step that is special for being the last, if there is one.
        basis_change: None for a circuit that is not measured.
        wires: The wire on which each of the setting's qubits ends.
    """

    trunk: list[list[Piece]]
    last_step: list[Piece]
    basis_change: Piece | None
    wires: list[int]

    @property
    def pieces(self) -> list[Piece]:
        ending = [self.basis_change] if self.basis_change else []
        return [*chain.from_iterable(self.trunk), *self.last_step, *ending]


class Program:
    """An experiment's tasks, compiled for one target. Equal pieces are one object."""

    def __init__(self, setup: Setup, compiler: Compiler, may_set: bool = False) -> None:
        """Only a simulator `may_set` an initial state that has no circuit."""
        self.setup, self.compiler, self.model = setup, compiler, compiler.model
        self.tasks = plan_tasks(setup)
        self.fresh = setup.measurements.fresh_ancillas or not compiler.can_reset
        self._noise_between_steps = setup.noise.per_step
        #: The data, and the ancillas of basis changes. The ancillas of checks come after them.
        self.readout_width = max(task.setting.circuit.num_qubits for task in self.tasks)
        if self._noise_between_steps and self.fresh:  # that noise borrows a clean ancilla
            self.readout_width = max(self.readout_width, self.model.num_qubits + 1)
        initial = setup.quench.start
        self.stacks, self.trotter = setup.quench.circuit_stacks(not self._noise_between_steps)
        self._stack_of = {point: stack for stack in self.stacks for point in stack.depths}
        #: That state on the data qubits, which then comes before an empty preparation.
        self.set_state: np.ndarray | None = None
        if may_set and isinstance(initial, SetState):
            self._start = QuantumCircuit(self.model.num_qubits)
            self.set_state = np.zeros(2**self.model.num_qubits, dtype=complex)
            self.set_state[code_indices(self.model)] = own_vector(initial, self.model)
        else:
            self._start = initial_state(self.model, initial)
        self._preparations = {initial: compiler.start(self._start)}
        self._variants_of_stacks: dict[tuple, Stack] = {}
        self._layers = cache(self._compile_layer)
        self._first_layers = cache(partial(compiler.start_and_step, self._start))
        self._layers_near = cache(compiler.step_near)
        self._basis_changes: dict[str, tuple[QuantumCircuit, list[int]]] = {}
        self._merged: dict[tuple[str, Layer], tuple[QuantumCircuit, list[int]] | None] = {}
        self._variants_of_pieces: dict[tuple, QuantumCircuit] = {}
        self._trunks: dict[tuple[int, Evolution, bool], list[list[Piece]]] = {}
        self._costs: dict[tuple[int, bool], PieceCost] = {}
        checked = any(task.evolution.checked for task in self.tasks)
        planner = RoundPlanner(compiler, self.readout_width, self.fresh)
        self.rounds = (
            planner.plan(setup.measurements.schedule, self.depth_at(self.deepest))
            if checked
            else []
        )

    def cost(self, piece: QuantumCircuit, checked: bool = False) -> PieceCost:
        if (key := (id(piece), checked)) not in self._costs:
            self._costs[key] = PieceCost(self.compiler, piece, self.setup.noise, checked)
        return self._costs[key]

    def depth_at(self, point: int) -> int:
        """How many layers the circuits of this time point have."""
        return self._stack_of[point].depths[point]

    @property
    def deepest(self) -> int:
        """The last of the time points that have the most layers."""
        return max(reversed(self._stack_of), key=self.depth_at)

    def _compile_layer(self, layer: Layer) -> QuantumCircuit:
        circuit = self.compiler.step(replace(layer, before=None))
        if not layer.before:
            return circuit
        before = self.compiler.piece(electric_factor(self.model, layer.before, layer))
        return circuit.compose(before, front=True)

    def _varied(self, piece: QuantumCircuit, evolution: Evolution) -> QuantumCircuit:
        """`piece`, as the evolution's variants and folds rewrite it."""
        key = id(piece), evolution.variants, evolution.folds
        if key not in self._variants_of_pieces:
            for variant in (*evolution.variants, evolution.folds):
                piece = variant.piece(piece, self.compiler)
            self._variants_of_pieces[key] = piece
        return self._variants_of_pieces[key]

    def _stack(self, evolution: Evolution, point: int) -> Stack:
        stack = self._stack_of[point]
        key = id(stack), evolution.variants
        if key not in self._variants_of_stacks:
            for variant in evolution.variants:
                stack = variant.layers(stack)
            self._variants_of_stacks[key] = stack
        return self._variants_of_stacks[key]

    def preparation(self, evolution: Evolution = PLAIN) -> QuantumCircuit:
        start = evolution.start(self.setup.quench.start)
        if start not in self._preparations:
            self._preparations[start] = self.compiler.start(initial_state(self.model, start))
        return self._varied(self._preparations[start], evolution)

    def state_to_set(self, evolution: Evolution) -> np.ndarray | None:
        """The `set_state`, if this evolution begins with it."""
        start = self.setup.quench.start
        return (
            self.set_state if evolution.start(start) == start and not evolution.calibrates else None
        )

    def layer(self, layer: Layer, evolution: Evolution = PLAIN) -> QuantumCircuit:
        return self._varied(self._layers(layer), evolution)

    def step(self, index: int, evolution: Evolution = PLAIN, last: bool = False) -> QuantumCircuit:
        """Trotter step number `index`, which may be the `last`. Fitted layers have its gates."""
        return self.layer(self.trotter.layer(index, last), evolution)

    def checks(self, index: int, evolution: Evolution = PLAIN) -> QuantumCircuit:
        """The round of checks after step number `index`."""
        return self._varied(self.rounds[index].circuit, evolution)

    def basis_change(
        self, setting: MeasurementSetting, evolution: Evolution = PLAIN
    ) -> tuple[QuantumCircuit, list[int]]:
        """A setting's compiled circuit, and the wire on which each of its qubits ends."""
        if setting.name not in self._basis_changes:
            self._basis_changes[setting.name] = self.compiler.basis_change(setting.circuit)
        circuit, wires = self._basis_changes[setting.name]
        return self._varied(circuit, evolution), wires

    def all_in(self, bit: int, width: int) -> QuantumCircuit:
        """The circuit that takes the first `width` wires from 0 to `bit`."""
        if (name := f"all-{width}-in-{bit}") not in self._basis_changes:
            self._basis_changes[name] = self.compiler.basis_change(all_in(bit, width))
        return self._basis_changes[name][0]

    def _may_merge(self, layer: Layer, evolution: Evolution) -> bool:
        return not (layer.before or evolution.checked or self._noise_between_steps)

    def order(
        self, evolution: Evolution, point: int, setting: MeasurementSetting | None = None
    ) -> Order:
        """That of a time point. With no `setting`, it is not measured, and nothing merges."""
        if setting and setting.calibrates:
            read, bit = setting.calibrates
            wires = self.order(
                evolution._replace(variants=evolution.other_states), point, read
            ).wires
            nothing, flips = (self.all_in(each, len(wires)) for each in (0, bit))
            return Order([[Piece("preparation", nothing)]], [], Piece("basis change", flips), wires)
        stack = self._stack(evolution, point)
        depth = stack.depths[point]
        basis_change, wires, last_step, shared = None, list[int](), list[Piece](), depth
        start = self._merged_start(stack, evolution) if setting and depth else None
        merged_with_start = 0 if start is None else 1
        last = stack.layer(depth - 1, last=True) if depth > merged_with_start else None
        if setting:
            merged = last and self.merged_end(last, setting, evolution)
            circuit, wires = merged or self.basis_change(setting, evolution)
            basis_change, shared = Piece("basis change", circuit, depth), depth - bool(merged)
            # Later Trotter steps gain little, and each setting would simulate its own again.
            is_short = self.setup.quench.restarts or depth == 1
            if last and is_short and (near := self._near(last, setting, evolution)) is not None:
                last_step, shared = [Piece("layer", near, depth - 1)], depth - 1
        if shared == depth > 0 and stack.last_electric:
            last_step, shared = self._step(stack, depth - 1, evolution, last=True), depth - 1
        return Order(self._trunk(stack, evolution, shared, start), last_step, basis_change, wires)

    def _near(
        self, last: Layer, setting: MeasurementSetting, evolution: Evolution
    ) -> QuantumCircuit | None:
        """The `last` layer, less what lies outside the light cone of what `setting` reads."""
        if not (setting.observed_links and self._may_merge(last, evolution)):
            return None
        near = self._layers_near(last, setting.observed_links)
        return None if near is None else self._varied(near, evolution)

    def _trunk(
        self, stack: Stack, evolution: Evolution, layers: int, merged: QuantumCircuit | None
    ) -> list[list[Piece]]:
        """The preparation, and so many `layers`. The first may have `merged` with it."""
        first = int(merged is not None)
        start = Piece("preparation", self.preparation(evolution) if merged is None else merged)
        trunk = self._trunks.setdefault((id(stack), evolution, bool(first)), [[start]])
        for index in range(first + len(trunk) - 1, layers):
            trunk.append(self._step(stack, index, evolution))
        return trunk[: 1 + layers - first]

    def _step(
        self, stack: Stack, index: int, evolution: Evolution, last: bool = False
    ) -> list[Piece]:
        pieces = [Piece("layer", self.layer(stack.layer(index, last), evolution), index)]
        if self._noise_between_steps and evolution.noisy:
            pieces.append(Piece("noise", QuantumCircuit(), index))
        if evolution.checked:
            pieces.append(Piece("checks", self.checks(index, evolution), index))
        return pieces

    def _merged_start(self, stack: Stack, evolution: Evolution) -> QuantumCircuit | None:
        """Trotter circuits are not merged here, as they share their start with time point 0."""
        if not self.setup.quench.restarts or self.set_state is not None or evolution.other_states:
            return None
        if stack.depth < 2 and not self.model.lattice.is_plane:  # `merged_end` gains more
            return None
        if self._may_merge(first := stack.layer(0), evolution) and (
            merged := self._first_layers(first)
        ):
            return self._varied(merged, evolution)
        return None

    def merged_end(
        self, last: Layer, setting: MeasurementSetting, evolution: Evolution = PLAIN
    ) -> tuple[QuantumCircuit, list[int]] | None:
        """As `basis_change`, merged with the `last` layer; None where that is not done."""
        if not self._may_merge(last, evolution):
            return None
        if (key := (setting.name, last)) not in self._merged:
            self._merged[key] = self.compiler.step_and_basis_change(last, setting.circuit)
        if not (merged := self._merged[key]):
            return None
        return self._varied(merged[0], evolution), merged[1]

    def pieces(self, noisy_only: bool = False) -> list[QuantumCircuit]:
        """Each distinct circuit that is a piece."""
        pieces = []
        for task in (task for task in self.tasks if task.evolution.noisy or not noisy_only):
            for point, stack in self._stack_of.items():
                order = self.order(task.evolution, point, task.setting)
                # The deepest circuit of a stack holds the trunks of all the others.
                is_deepest = point == next(reversed(stack.depths))
                pieces += (order if is_deepest else order._replace(trunk=[])).pieces
        return list({id(p.circuit): p.circuit for p in pieces if p.kind != "noise"}.values())

    def assemble(
        self,
        task: Task,
        point: int,
        after_step: QuantumCircuit | None = None,
        skip_rejected: bool = False,
        measured: bool = False,
        with_errors: Callable[[QuantumCircuit], QuantumCircuit] | None = None,
    ) -> tuple[QuantumCircuit, list[int]]:
        """The task's circuit of a time point, and the wires that hold the setting's qubits.

        For a Sampler, or if `measured`, these are read into `READOUT`. Checks go into `SYNDROME`.
        With `skip_rejected`, a shot that has failed a check runs no further step, and the rounds
        share their clbits. `after_step` is the circuit of the paper's noise, and `with_errors`
        gives what takes the place of each piece.
        """
        order = self.order(task.evolution, point, task.setting)
        noisy = with_errors or (lambda piece: piece)
        rounds = [self.rounds[piece.step] for piece in order.pieces if piece.kind == "checks"]
        delayed = [wire for entry in rounds for wire in entry.delayed]
        sizes = [entry.circuit.num_clbits for entry in rounds]
        skip_rejected = skip_rejected and 0 < max(sizes, default=0) < 64
        syndrome = ClassicalRegister(
            (max(sizes) if skip_rejected else sum(sizes)) + len(delayed), SYNDROME
        )
        widths = [piece.circuit.num_qubits for piece in order.pieces]
        circuit = QuantumCircuit(max(*widths, after_step.num_qubits if after_step else 0))
        if len(syndrome):
            circuit.add_register(syndrome)
        if after_step is not None:
            circuit.add_register(ClassicalRegister(after_step.num_clbits, "d3_noise"))
        (preparation,), *steps = order.trunk
        _append(circuit, noisy(preparation.circuit))
        used_clbits = 0
        for step in filter(None, [*steps, order.last_step]):
            self.compiler.fence(circuit)
            body = circuit.copy_empty_like() if skip_rejected and step[0].step else circuit
            for piece in step:
                if piece.kind == "checks":
                    self.compiler.fence(body)
                    _append(body, noisy(piece.circuit), used_clbits)
                    used_clbits += 0 if skip_rejected else piece.circuit.num_clbits
                elif piece.kind == "noise" and after_step is not None:
                    _append(body, after_step, len(syndrome))
                else:
                    _append(body, noisy(piece.circuit))
            if body is not circuit:
                circuit.if_test((syndrome, 0), body, circuit.qubits, circuit.clbits)
        self.compiler.fence(circuit)
        _append(circuit, noisy(order.pieces[-1].circuit))
        self.compiler.fence(circuit)
        if delayed:
            circuit.measure(delayed, syndrome)
        if measured or not task.by_estimator:
            circuit.add_register(readout := ClassicalRegister(len(order.wires), READOUT))
            circuit.measure(order.wires, readout)
        return circuit, order.wires

    def fingerprint(self) -> str:
        """A digest of all pieces' two-qubit gates, which carry the noise, and of their place."""
        pieces = [self.step(0), *{id(r): r.circuit for r in self.rounds}.values()]
        pieces += [self.basis_change(task.setting)[0] for task in self.tasks]
        # Merged and folded pieces, which only some programs have.
        stack = self._stack_of[self.deepest]
        for task in self.tasks if stack.depth else ():
            last = stack.layer(stack.depth - 1, last=True)
            if merged := self.merged_end(last, task.setting, task.evolution):
                pieces.append(merged[0])
            if self.model.lattice.is_plane:
                order = self.order(task.evolution, self.deepest, task.setting)
                pieces += [piece.circuit for piece in (*order.trunk[0], *order.last_step)]
        folded = {task.evolution for task in self.tasks if task.evolution.noise_scale > 1}
        in_order = sorted(folded, key=lambda each: (each.noisy, each.checked, astuple(each.folds)))
        pieces += [self.step(0, evolution) for evolution in in_order]
        pairs: list[list] = [sorted(gates_by_pair(piece).items()) for piece in pieces]
        if self.compiler.physical:
            pairs.append(list(self.compiler.physical))
            if (suppression := self.setup.noise.suppression(checked=False)) != NO_SUPPRESSION:
                pairs.append([str(suppression)])
        if angles := self.setup.quench.digest:
            pairs.append([angles])
        return hashlib.sha256(repr(pairs).encode()).hexdigest()[:16]


def _append(circuit: QuantumCircuit, piece: QuantumCircuit, first_clbit: int = 0) -> None:
    """Append `piece` on the same wires."""
    clbits = range(first_clbit, first_clbit + piece.num_clbits)
    circuit.compose(piece, range(piece.num_qubits), clbits, inplace=True, copy=False)
