"""Which error follows each operation of a circuit."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, QuantumError

from qiskit_d3.circuits.operations import Operation, operations_of
from qiskit_d3.targets.compiler import Compiler


class GateNoise:
    """An Aer `model` on qubits that can all interact."""

    def __init__(self, model: NoiseModel, compiler: Compiler) -> None:
        self.model, self.compiler = model, compiler

    def error_after(self, operation: Operation) -> QuantumError | None:
        # Aer has no public lookup; this is the order of its own `insert_noise`.
        name = operation.action.name
        local = self.model._local_quantum_errors.get(name, {}).get(operation.wires)
        return self.model._default_quantum_errors.get(name) if local is None else local

    def readout_error(self, wire: int, instruction: str = "measure") -> np.ndarray | None:
        """``P(reading | state)`` as a matrix of (state, reading)."""
        error = self.model._local_readout_errors.get((wire,), self.model._default_readout_error)
        return None if error is None else error.probabilities

    def with_errors(self, circuit: QuantumCircuit) -> list[Operation]:
        """The circuit's operations, each followed by its error."""
        noisy = []
        for operation in operations_of(circuit):
            if operation.clbits:
                readout = self.readout_error(operation.wires[0], operation.action.name)
                noisy.append(operation._replace(readout_error=readout))
                continue
            if operation.action.name != "delay":
                noisy.append(operation)
            if (error := self.error_after(operation)) is not None:
                noisy.append(Operation(error, operation.wires))
        return noisy

    def silent_gaps(self, step: QuantumCircuit) -> list[str]:
        """Notes on noise that Aer would skip without a word."""
        operations = operations_of(step)
        used = {operation.action.name for operation in operations} | {"measure", "reset"}
        notes = []
        if unused := sorted(set(self.model.noise_instructions) - used):
            notes.append(f"The circuits have no {', '.join(unused)}, so those errors never act.")
        pairs = [operation for operation in operations if len(operation.wires) == 2]
        clean = sum(self.error_after(operation) is None for operation in pairs)
        if clean and pairs[0].action.name in self.model.noise_instructions:
            notes.append(
                f"{clean} of a step's {len(pairs)} two-qubit gates act on pairs that have no error "
                "in this NoiseModel. Circuits are not routed for it; device:NAME noise routes them."
            )
        return notes
