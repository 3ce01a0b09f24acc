"""An evolution's noisy circuits as lists of channels, for engines that do their own arithmetic.

The circuits of all time points begin alike, so they form one trunk. Each time point and setting
has an ending, which leaves the trunk and leads to a measurement. Fitted layers are other ones at
each time point, so there the trunk starts afresh for each.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Gate, Reset
from qiskit.circuit.library import IGate

from qiskit_d3.circuits.operations import Operation, digest, operations_of, reuse_ancillas
from qiskit_d3.engines.noise.channels import (
    Channel,
    Relaxation,
    StepNoise,
    operators_of_error,
    operators_of_gate,
)
from qiskit_d3.engines.noise.gates import Confusion, GateNoise
from qiskit_d3.engines.noise.readout import calibrated_misreads, stated_misreads
from qiskit_d3.methods.base import Evolution
from qiskit_d3.methods.readout.scores import corrected
from qiskit_d3.methods.setting import MeasurementSetting
from qiskit_d3.programs.program import Piece, Program
from qiskit_d3.programs.tasks import Task
from qiskit_d3.storage.cache import cached
from qiskit_d3.tallies.sums import Key
from qiskit_d3.targets.suppression import NO_SUPPRESSION
from qiskit_d3.theory.layers import Stack


class CheckMeasurement(NamedTuple):
    """The measurement of a check's ancilla."""

    clbit: int
    readout_error: np.ndarray | None


@dataclass(frozen=True, eq=False)
class NoisyPiece:
    """A noisy circuit. A piece that recurs is one object, so an engine can prepare it once.

    A wire past the data starts in 0. The ancilla of a check also ends in 0, with the share of the
    state that read 0; it may then serve another check.
    """

    channels: list[Channel]
    #: For each wire that is read at the end, ``P(reading | state)``, or None if it is perfect.
    readout_errors: dict[int, np.ndarray | None]
    #: The channels that are measurements of checks, by their position.
    measurements: dict[int, CheckMeasurement]
    #: A state of the data qubits. Such a piece comes first, has no channel, and only sets that.
    sets: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Ending:
    """After `pieces`, the settings' qubit q is read on ``wires[q]``, and then confused."""

    pieces: tuple[NoisyPiece | StepNoise, ...]
    wires: tuple[int, ...]
    confusions: list[Confusion]
    settings: dict[Key, MeasurementSetting]
    #: For each tally that they affect, the misreads. A setting that corrects them has done so.
    misreads: dict[Key, np.ndarray] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The one that all its settings have."""
        return next(iter(self.settings.values())).name


class Timeline:
    """All circuits of one evolution.

    Attributes:
        trunk: The pieces of the preparation, and then those of each layer.
        starts: The entries of the trunk that are a preparation, and begin with all qubits in 0.
        readings: Time points with their endings. ``readings[n]`` start from the state
            after the first n entries of the trunk.
    """

    def __init__(self, program: Program, noise: GateNoise, evolution: Evolution) -> None:
        self._program, self._noise, self.evolution = program, noise, evolution
        self._step_noise = (
            StepNoise.of(program.setup.noise, program.model) if evolution.noisy else None
        )
        self._suppression = NO_SUPPRESSION
        if evolution.noisy and program.compiler.timed:
            self._suppression = program.setup.noise.suppression(evolution.checked)
        self._pieces: dict[tuple, tuple[QuantumCircuit, NoisyPiece]] = {}
        self._joined: dict[tuple[int, int], QuantumCircuit] = {}
        self._endings: dict[tuple, Ending] = {}
        self._misreads = cache(self._find_misreads)
        self._corrected: dict[tuple, MeasurementSetting] = {}
        self._gate_operators: dict[bytes, np.ndarray] = {}
        self._relaxation_operators = cache(Relaxation.operators)
        state = program.state_to_set(evolution)
        self._set = None if state is None else NoisyPiece([], {}, {}, state)
        self._first_use = self._first_uses_of_ancillas()
        by_circuit: defaultdict[str, list[Task]] = defaultdict(list)
        for task in program.tasks:
            if task.evolution == evolution:
                by_circuit[task.setting.name].append(task)
        self.trunk: list[list[NoisyPiece | StepNoise]] = []
        self.starts: list[int] = []
        self.readings: list[list[tuple[int, Ending]]] = [[]]
        for stack in program.stacks:
            self._add(stack, list(by_circuit.values()))

    def _add(self, stack: Stack, circuits: list[list[Task]]) -> None:
        found = [
            (point, *self._ending(tasks, point)) for point in stack.depths for tasks in circuits
        ]
        before = len(self.trunk)
        if longest := max((trunk for _, trunk, _ in found), key=len):
            (preparation, *checks), *steps = longest
            self.starts.append(before)
            start = self._set or self._piece(preparation.circuit, first=True)
            self.trunk.append([start, *self._step(checks)])
            self.trunk += map(self._step, steps)
            self.readings += [[] for _ in longest]
        for point, trunk, ending in found:
            self.readings[before + len(trunk) if trunk else 0].append((point, ending))

    @property
    def endings(self) -> list[Ending]:
        return list(self._endings.values())

    @property
    def pieces(self) -> set[NoisyPiece | StepNoise]:
        in_endings = (ending.pieces for ending in self._endings.values())
        return {piece for pieces in (*self.trunk, *in_endings) for piece in pieces}

    @property
    def has_faults(self) -> bool:
        """Whether any channel has several outcomes; if none has, the state stays pure."""
        return any(
            isinstance(piece, StepNoise) or any(len(c.operators) > 1 for c in piece.channels)
            for piece in self.pieces
        )

    @property
    def width(self) -> int:
        """The most qubits that a piece holds at once."""
        data = set(range(self._program.model.num_qubits))
        circuits = (piece for piece in self.pieces if isinstance(piece, NoisyPiece))
        return max(len(data.union(*(c.wires for c in piece.channels))) for piece in circuits)

    def _step(self, pieces: list[Piece]) -> list[NoisyPiece | StepNoise]:
        return [self._in_step(piece) for piece in pieces]

    def _in_step(self, piece: Piece) -> NoisyPiece | StepNoise:
        if piece.kind == "noise":
            assert self._step_noise
            return self._step_noise
        if piece.kind == "checks":
            used = frozenset(wire for wire, first in self._first_use.items() if first < piece.step)
            return self._piece(piece.circuit, self._program.rounds[piece.step].delayed, used)
        return self._piece(piece.circuit)

    def _first_uses_of_ancillas(self) -> dict[int, int]:
        """For each ancilla whose reset has an error, the step that first resets it."""
        if not self.evolution.noisy:
            return {}
        first_steps: dict[int, int] = {}
        for index, entry in enumerate(self._program.rounds):
            first_steps.setdefault(id(entry), index)
        resets: dict[int, int] = {}
        for index in first_steps.values():
            for operation in operations_of(self._program.rounds[index].circuit):
                if operation.action.name == "reset":
                    resets.setdefault(operation.wires[0], index)
        return {wire: index for wire, index in resets.items() if self._noise.resets_badly(wire)}

    def _ending(self, tasks: list[Task], point: int) -> tuple[list[list[Piece]], Ending]:
        """What this time point has in the trunk, and what follows that."""
        program, task = self._program, tasks[0]
        order = program.order(self.evolution, point, task.setting)
        assert order.basis_change
        late = self._is_twirled_late(order.trunk[0][0].circuit)
        if self._ancillas_wait(order.basis_change.step) or (late and len(order.trunk) == 1):
            # These waits cross the seams of the pieces, so the circuit is simulated whole.
            whole, _ = program.assemble(task, point, measured=True)
            trunk, last = [], self._piece(whole, first=not self._set)
            pieces: tuple = (self._set, last) if self._set else (last,)
        else:
            trunk, last = order.trunk, self._piece(order.basis_change.circuit, tuple(order.wires))
            pieces = (*self._step(order.last_step), last)
            if late:
                trunk = self._with_joined_start(trunk)
        key = task.setting.name, pieces
        if key not in self._endings:
            confusions = [
                Confusion((wire,), matrix)
                for wire, matrix in last.readout_errors.items()
                if matrix is not None
            ]
            if self.evolution.noisy:
                confusions += self._noise.joint_readout_errors(order.wires)
            wires = tuple(order.wires)
            self._endings[key] = Ending(pieces, wires, confusions, *self._scoring(tasks, wires))
        return trunk, self._endings[key]

    def _is_twirled_late(self, preparation: QuantumCircuit) -> bool:
        """Whether a data qubit has had no ``sx``, and so no twirl, when the next piece begins."""
        if self._set or not self._suppression.twirled:
            return False
        begun = {entry.qubits[0] for entry in preparation.data if entry.name == "sx"}
        return len(begun) < self._program.model.num_qubits

    def _with_joined_start(self, trunk: list[list[Piece]]) -> list[list[Piece]]:
        """The `trunk`, with its first layer as a part of the preparation."""
        (preparation,), (layer, *checks), *steps = trunk
        if (key := (id(preparation.circuit), id(layer.circuit))) not in self._joined:
            start = preparation.circuit.copy()
            self._program.compiler.fence(start)
            self._joined[key] = start.compose(layer.circuit)
        return [[preparation._replace(circuit=self._joined[key]), *checks], *steps]

    def _scoring(
        self, tasks: list[Task], wires: tuple[int, ...]
    ) -> tuple[dict[Key, MeasurementSetting], dict[Key, np.ndarray]]:
        """The settings and their misreads. With no shots, a calibration finds those exactly."""
        settings = {key: setting for task in tasks for key, setting in task.settings.items()}
        misreads = {}
        for key, setting in settings.items() if self.evolution.noisy else ():
            if (own := self._misreads(wires, setting.corrects_readout)).any():
                misreads[key] = own
                if setting.corrects_readout:
                    settings[key] = self._corrected.setdefault(
                        (key, wires), corrected(setting, own)
                    )
        return settings, misreads

    def _find_misreads(self, wires: tuple[int, ...], calibrated: bool) -> np.ndarray:
        if calibrated:
            return calibrated_misreads(self._noise, self._program, wires)
        return stated_misreads(self._noise, wires)

    def _ancillas_wait(self, depth: int) -> bool:
        """Whether any is measured only at the end."""
        program, evolution = self._program, self.evolution
        if not (evolution.noisy and evolution.checked and program.compiler.timed):
            return False
        return any(entry.delayed for entry in program.rounds[:depth])

    def _piece(
        self,
        circuit: QuantumCircuit,
        measured: tuple[int, ...] = (),
        reset_before: frozenset[int] = frozenset(),
        first: bool = False,
    ) -> NoisyPiece:
        """`circuit` and then a measurement of `measured`, after a reset of `reset_before`."""
        key = id(circuit), measured, reset_before
        if key not in self._pieces:
            whole = circuit.copy()
            if measured:
                whole.add_register(clbits := ClassicalRegister(len(measured)))
                self._program.compiler.fence(whole)
                whole.measure(measured, clbits)
            # The circuit is kept so that its id stays its own.
            convert = partial(self._convert, whole, reset_before, first)
            self._pieces[key] = circuit, cached(self._identity(whole, reset_before, first), convert)
        return self._pieces[key][1]

    def _identity(
        self, circuit: QuantumCircuit, reset_before: frozenset[int], first: bool
    ) -> object:
        if not self.evolution.noisy or not (noise := self._noise.identity(self.evolution.checked)):
            return None
        wires = circuit.num_qubits, self._program.readout_width, self._first_use
        return noise, digest(circuit), wires, sorted(reset_before), first

    def _convert(
        self, circuit: QuantumCircuit, reset_before: frozenset[int], first: bool
    ) -> NoisyPiece:
        width = self._program.readout_width
        if self.evolution.noisy:
            operations = self._noise.with_errors(circuit, self.evolution.checked, first)
            operations = self._with_reset_errors(operations, reset_before)
        else:
            operations = operations_of(circuit)
        piece = NoisyPiece([], {}, {})
        for operation in reuse_ancillas(operations, range(width, circuit.num_qubits), width):
            action, wires = operation.action, operation.wires
            if operation.clbits and wires[0] < width:
                piece.readout_errors[wires[0]] = operation.readout_error
            elif operation.clbits:
                measurement = CheckMeasurement(operation.clbits[0], operation.readout_error)
                piece.measurements[len(piece.channels)] = measurement
                piece.channels.append(Channel(wires, _reading_zero(operation.readout_error)))
            elif isinstance(action, Gate):
                piece.channels.append(Channel(wires, self._operators_of(action)))
            elif isinstance(action, Relaxation):
                piece.channels.append(Channel(wires, self._relaxation_operators(action)))
            elif hasattr(action, "id"):
                piece.channels.append(Channel(wires, operators_of_error(action)))
        return piece

    def _operators_of(self, gate: Gate) -> np.ndarray:
        """Equal gates share one array, which an engine then prepares only once."""
        operators = operators_of_gate(gate)
        return self._gate_operators.setdefault(operators.tobytes(), operators)

    def _with_reset_errors(
        self, operations: list[Operation], reset_before: frozenset[int]
    ) -> list[Operation]:
        """A reset leaves its ancilla alone with its error, so that can act just before its use."""
        waiting, moved = set(reset_before), []
        for operation in operations:
            if isinstance(operation.action, Gate):
                for wire in sorted(waiting.intersection(operation.wires)):
                    waiting.remove(wire)
                    error = self._noise.error_of(Operation(Reset(), (wire,)))
                    moved += [Operation(IGate(), (wire,)), Operation(error, (wire,))]
            elif isinstance(operation.action, Reset) and operation.wires[0] in self._first_use:
                waiting.add(operation.wires[0])
            moved.append(operation)
        return moved


def _reading_zero(readout_error: np.ndarray | None) -> np.ndarray:
    """The Kraus operators of an ancilla that reads 0 and is reset."""
    chances = [1.0, 0.0] if readout_error is None else readout_error[:, 0]
    operators = np.zeros((2, 2, 2), dtype=complex)
    operators[0, 0, 0], operators[1, 0, 1] = np.sqrt(chances)
    likeliest_first = np.argsort(np.negative(chances), kind="stable")
    return operators[likeliest_first[: max(1, np.count_nonzero(chances))]]
