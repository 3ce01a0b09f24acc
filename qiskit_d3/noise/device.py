"""The noise of a calibration snapshot, on the qubits that a quench uses."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, QuantumError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_d3.circuits.operations import Operation
from qiskit_d3.noise.gates import GateNoise
from qiskit_d3.targets.device import DeviceCompiler


class DeviceNoise(GateNoise):
    """The errors of Aer's ``NoiseModel.from_backend``: on gates, on waits and on readout."""

    compiler: DeviceCompiler

    def __init__(self, compiler: DeviceCompiler) -> None:
        super().__init__(NoiseModel(), compiler)
        for name, wires, error in basic_device_gate_errors(target=compiler.target):
            self.model.add_quantum_error(error, name, wires)
        self._relaxation = cache(self._relax)

    def _relax(self, wire: int, ticks: int) -> QuantumError:
        t1, t2 = self.compiler.chip.coherence(self.compiler.physical[wire])
        return thermal_relaxation_error(t1, t2, ticks * self.compiler.target.dt)

    def error_after(self, operation: Operation) -> QuantumError | None:
        if operation.action.name == "delay":
            return self._relaxation(operation.wires[0], operation.action.duration)
        return super().error_after(operation)

    def readout_error(self, wire: int, instruction: str = "measure") -> np.ndarray:
        flip = self.compiler.chip.error(instruction, self.compiler.physical[wire])
        return np.array([[1 - flip, flip], [flip, 1 - flip]])

    def with_errors(self, circuit: QuantumCircuit) -> list[Operation]:
        operations = super().with_errors(self.compiler.schedule(circuit))
        return [op for op in operations if op.wires[0] < circuit.num_qubits]
