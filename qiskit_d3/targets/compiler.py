"""What a target has to supply, and the target on which any two qubits can interact."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence, Set

from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Operation

from qiskit_d3.circuits.checks import flag_violation
from qiskit_d3.circuits.elementary import built
from qiskit_d3.circuits.operations import moved
from qiskit_d3.circuits.step import layer_circuit
from qiskit_d3.targets.suppression import NO_SUPPRESSION, Suppression
from qiskit_d3.targets.synthesis.gates import gates_of
from qiskit_d3.targets.synthesis.known_state import shortened
from qiskit_d3.targets.synthesis.native import NativeGates
from qiskit_d3.targets.synthesis.pulses import polished
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model


class Compiler:
    """Compiles the pieces of a quench for all-to-all connectivity and the gates `basis`.

    Pieces act on wires: the data qubits first, then ancillas. Each piece but a final basis change
    leaves every qubit on its wire, so pieces chain in any order, and the circuit of n steps is
    the start of the circuit of n + 1.

    Args:
        model: The theory.
        basis: One of cx, cz, ecr, rxx and rzz, which stands in for each CX, and one-qubit gates
            that make any rotation, such as rz and sx, r, or u.

    Raises:
        InputError: If `basis` is not such a set.
    """

    #: Whether pieces take time, so that measurements are best made together.
    timed = False
    can_reset = True
    #: Whether some qubits need swaps to meet.
    routes = False
    #: For each wire, the device's qubit. Empty where each wire is the qubit of its own number.
    physical: Sequence[int] = ()

    def __init__(self, model: Model, basis: Sequence[str] = ("cx", "u")) -> None:
        self.model = model
        #: The names of the target's gates.
        self.gates = tuple(basis)
        self._translate = NativeGates(basis).translate

    def piece(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Any circuit on the data qubits."""
        return self._translate(circuit)

    def start(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """One that acts on all qubits in 0."""
        return self.piece(circuit)

    def step(self, layer: Layer) -> QuantumCircuit:
        """A layer that has no factor `before`."""
        return self._translate(layer_circuit(self.model, layer))

    def start_and_step(self, start: QuantumCircuit, layer: Layer) -> QuantumCircuit | None:
        """The first layer merged with the circuit of its `start`; None where that is not done."""
        if not self.model.lattice.is_plane:  # a ladder's layers do not act on one link at a time
            return None
        gates = gates_of(start.compose(layer_circuit(self.model, layer)))
        width = self.model.num_qubits
        return self._translate(polished(shortened(gates, width), width))

    def step_near(self, layer: Layer, links: Set[int]) -> QuantumCircuit | None:
        """The part of a last layer that reaches `links`; None where no part is left out."""
        model = self.model
        if self.routes or model.has_matter or not model.lattice.is_plane:
            return None
        return self.piece(layer_circuit(model, layer, links))

    def step_and_basis_change(
        self, layer: Layer, circuit: QuantumCircuit
    ) -> tuple[QuantumCircuit, list[int]] | None:
        """The last step merged with a `basis_change`; None where merging saves nothing."""
        return None

    def alone(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit that has no fixed place, compiled wherever it does best, to be counted."""
        return circuit

    def free_ancillas(self, check: Check, count: int, taken: Collection[int]) -> list[int] | None:
        """The best `count` wires for `check` that are not `taken`; None if there are too few."""
        first = self.model.num_qubits
        wires = range(first, first + len(taken) + count)
        return [wire for wire in wires if wire not in taken][:count]

    def check(self, check: Check, ancillas: list[int]) -> QuantumCircuit:
        """The unitary part of a check."""
        return self._translate(
            built(max(ancillas) + 1, flag_violation, self.model, check, ancillas)
        )

    def qubits_of(self, wires: Iterable[int]) -> list[int]:
        return [self.physical[wire] if self.physical else wire for wire in wires]

    def on_device(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit on the target's own qubits, in one register."""
        return moved(
            circuit, {wire: wire for wire in range(circuit.num_qubits)}, circuit.num_qubits
        )

    def duration(self, circuit: QuantumCircuit) -> float:
        """In seconds; 0 if the target gives no durations."""
        return 0.0

    def faults(
        self,
        circuit: QuantumCircuit,
        noise_factor: float = 1.0,
        suppression: Suppression = NO_SUPPRESSION,
    ) -> Iterator[tuple[str, tuple[int, ...], float]]:
        """Each instruction and each wait of a data qubit: its name, wires and chance of a fault."""
        return iter(())

    def fidelity(self, circuit: QuantumCircuit) -> float:
        """The chance of no fault from gates, readout, or the waiting of data qubits."""
        return math.prod(1 - chance for *_, chance in self.faults(circuit))

    def fence(self, circuit: QuantumCircuit) -> None:
        """On a device, keep pieces apart in time, so that each has a schedule of its own."""
        if self.timed and not (circuit.data and circuit.data[-1].name == "barrier"):
            circuit.barrier()

    def mid_circuit_measure(self) -> Operation:
        """The instruction that measures a check's ancilla."""
        return Measure()

    def basis_change(self, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
        """The compiled circuit, and the wire on which each of its qubits ends.

        A measurement must follow, as the circuit may differ from the given one by a diagonal gate.
        """
        return self._translate(circuit), list(range(circuit.num_qubits))
