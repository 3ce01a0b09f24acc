"""The waiting error of ``depolarizing``: a Z on each qubit after each layer of two-qubit gates.

Within a piece, every gate runs as early as it can. Pieces do not overlap.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit_aer.noise import NoiseModel, QuantumError, pauli_error

from qiskit_d3.circuits.operations import Operation, operations_of
from qiskit_d3.noise.gates import GateNoise
from qiskit_d3.targets.compiler import Compiler


@cache
def _after_layers(chance: float, layers: int) -> QuantumError:
    """The Z of several layers in a row are one, if there is an odd number."""
    odd = (1 - (1 - 2 * chance) ** layers) / 2
    return pauli_error([("I", 1 - odd), ("Z", odd)])


class WaitingNoise(GateNoise):
    """The errors of `model`, and a Z with this `chance` for each qubit and layer."""

    def __init__(self, model: NoiseModel, compiler: Compiler, chance: float) -> None:
        super().__init__(model, compiler)
        self._chance = chance

    def with_errors(
        self, circuit: QuantumCircuit, checked: bool = False, first: bool = True
    ) -> list[Operation]:
        return list(self._with_waiting(super().with_errors(circuit)))

    def beside_model(self, piece: QuantumCircuit) -> QuantumCircuit:
        noisy = piece.copy_empty_like()
        for action, wires, clbits, _ in self._with_waiting(operations_of(piece)):
            noisy.append(action, wires, clbits, copy=False)
        return noisy

    def _with_waiting(self, operations: Iterable[Operation]) -> Iterator[Operation]:
        #: For each wire, the layer of its last two-qubit gate, and the last whose Z has acted.
        reached, paid, measured = Counter[int](), Counter[int](), set[int]()

        def wait(wire: int, until: int) -> Iterator[Operation]:
            if until > paid[wire]:
                yield Operation(_after_layers(self._chance, until - paid[wire]), (wire,))
                paid[wire] = until

        for operation in operations:
            if isinstance(operation.action, Gate):
                before = max(reached[wire] for wire in operation.wires)
                for wire in operation.wires:
                    yield from wait(wire, before)
                    reached[wire] = before + len(operation.wires) - 1
            elif operation.clbits:  # no outcome shows a Z
                measured.add(wire := operation.wires[0])
                paid[wire] = reached[wire]
            yield operation
        depth = max(reached.values(), default=0)
        for wire in range(self.compiler.model.num_qubits):
            yield from () if wire in measured else wait(wire, depth)
