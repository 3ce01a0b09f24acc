"""Which error follows each operation of a circuit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Reset
from qiskit_aer.noise import NoiseModel, QuantumError

from qiskit_d3.circuits.operations import Operation, operations_of
from qiskit_d3.noise.channels import Relaxation
from qiskit_d3.targets.compiler import Compiler


class Confusion(NamedTuple):
    """A readout error: ``matrix[state, reading]`` is a chance, with bit i for ``wires[i]``."""

    wires: tuple[int, ...]
    matrix: np.ndarray

    def misread(self, bits: np.ndarray, rng: np.random.Generator) -> None:
        """Apply the error to an array of (shot, wire), in place."""
        places = np.arange(len(self.wires))
        chances = self.matrix[bits[:, self.wires] @ (1 << places)]
        readings = (chances.cumsum(axis=1)[:, :-1] <= rng.random((len(bits), 1))).sum(axis=1)
        bits[:, self.wires] = readings[:, None] >> places & 1


class GateNoise:
    """An Aer `model` on qubits that can all interact.

    Aer has no public way to look an error up, so this reads the model's own tables.
    """

    def __init__(self, model: NoiseModel, compiler: Compiler) -> None:
        self.model, self.compiler = model, compiler

    def identity(self, checked: bool) -> tuple | None:
        """All that decides `with_errors`, where that is slow enough to be worth keeping."""
        return None

    def error_of(self, operation: Operation) -> QuantumError | Relaxation | None:
        """The error that follows the operation, or precedes it if it is a measurement."""
        name = operation.action.name
        local = self.model._local_quantum_errors.get(name, {}).get(operation.wires)
        return self.model._default_quantum_errors.get(name) if local is None else local

    def resets_badly(self, wire: int) -> bool:
        return self.error_of(Operation(Reset(), (wire,))) is not None

    def readout_error(self, wire: int, instruction: str = "measure") -> np.ndarray | None:
        """``P(reading | state)`` as a matrix of (state, reading)."""
        error = self.model._local_readout_errors.get((wire,), self.model._default_readout_error)
        return None if error is None else error.probabilities

    def joint_readout_errors(self, wires: Sequence[int]) -> list[Confusion]:
        """The readout errors of several qubits at once that lie within `wires`."""
        return [
            Confusion(tuple(group), error.probabilities)
            for group, error in self.model._local_readout_errors.items()
            if len(group) > 1 and set(group) <= set(wires)
        ]

    def beside_model(self, piece: QuantumCircuit) -> QuantumCircuit:
        """`piece`, with the errors that Aer cannot take from `model`."""
        return piece

    def with_errors(
        self, circuit: QuantumCircuit, checked: bool = False, first: bool = True
    ) -> list[Operation]:
        """The circuit's operations and their errors, in the order in which Aer applies them.

        On a device it matters whether the whole is `checked`, and this is its `first` piece.
        """
        noisy = []
        for operation in operations_of(circuit):
            error = self.error_of(operation)
            errors = [] if error is None else [Operation(error, operation.wires)]
            if operation.clbits:
                readout = self.readout_error(operation.wires[0], operation.action.name)
                noisy += [*errors, operation._replace(readout_error=readout)]
            elif operation.action.name == "delay":
                noisy += errors
            else:
                noisy += [operation, *errors]
        return noisy
