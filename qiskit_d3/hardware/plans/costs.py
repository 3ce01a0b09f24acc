"""What one shot of each circuit costs. Barriers keep its pieces apart, so their costs add."""

from functools import partial

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.operations import digest
from qiskit_d3.hardware.backends.base import Backend, Cost
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.tasks import Task
from qiskit_d3.storage.cache import cached
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.suppression import Suppression


class Costs:
    """Of the circuits of `program`, with the pulses that decoupling adds."""

    def __init__(self, program: Program, compiler: DeviceCompiler, backend: Backend) -> None:
        self._program, self._compiler, self._backend = program, compiler, backend
        self._pieces: dict[tuple[int, Suppression], Cost] = {}
        self._readouts: dict[tuple[int, ...], QuantumCircuit] = {}
        #: The data, and the ancillas that the circuits so far have used.
        self.wires = set(range(program.model.num_qubits))

    def of(self, task: Task, point: int, suppression: Suppression) -> Cost:
        program = self._program
        order = program.order(task.evolution, point, task.setting)
        rounds = [program.rounds[piece.step] for piece in order.pieces if piece.kind == "checks"]
        read = sorted([*order.wires, *(wire for entry in rounds for wire in entry.delayed)])
        pieces = [*(piece.circuit for piece in order.pieces), self._readout(tuple(read))]
        return Cost(*map(sum, zip(*(self._of_piece(p, suppression) for p in pieces), strict=True)))

    def _readout(self, wires: tuple[int, ...]) -> QuantumCircuit:
        if wires not in self._readouts:
            self._readouts[wires] = circuit = QuantumCircuit(max(wires) + 1, len(wires))
            circuit.measure(wires, range(len(wires)))
        return self._readouts[wires]

    def _of_piece(self, piece: QuantumCircuit, suppression: Suppression) -> Cost:
        if (key := (id(piece), suppression)) not in self._pieces:
            compiler = self._compiler.identity
            name = compiler and (compiler, self._backend.kind, digest(piece), suppression)
            self._pieces[key], measured = cached(name, partial(self._count, piece, suppression))
            self.wires |= measured  # every ancilla is measured
        return self._pieces[key]

    def _count(self, piece: QuantumCircuit, suppression: Suppression) -> tuple[Cost, set[int]]:
        """The piece's cost, and the wires that it measures."""
        as_sent = piece
        if suppression.decoupling:
            as_sent = self._compiler.schedule(piece, suppression, first=False)
        cost = Cost(
            two_qubit_gates=count_two_qubit_gates(piece),
            two_qubit_depth=piece.depth(is_two_qubit_gate),
            seconds=self._compiler.duration(piece),
            instructions=self._backend.instructions(as_sent),
            letters=0,
        )
        return cost, {piece.find_bit(entry.qubits[0]).index for entry in piece.data if entry.clbits}
