"""The noise of a calibrated device, on the qubits that a quench uses."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, QuantumError
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_d3.circuits.operations import Operation
from qiskit_d3.noise.channels import Relaxation
from qiskit_d3.noise.gates import GateNoise
from qiskit_d3.targets.device import DeviceCompiler


class DeviceNoise(GateNoise):
    """The errors of Aer's ``NoiseModel.from_backend``: on gates, on waits and on readout."""

    compiler: DeviceCompiler

    def __init__(self, compiler: DeviceCompiler, noise_factor: float = 1.0) -> None:
        """The circuits stay those for the calibration, whatever the `noise_factor` is."""
        super().__init__(NoiseModel(), compiler)
        self._target = compiler.chip.restricted(compiler.physical, noise_factor)
        for name, wires, error in basic_device_gate_errors(target=self._target):
            self.model.add_quantum_error(error, name, wires)

    def error_of(self, operation: Operation) -> QuantumError | Relaxation | None:
        if operation.clbits:  # the calibrated readout error holds all that goes wrong there
            return None
        if operation.action.name != "delay":
            return super().error_of(operation)
        qubit = self._target.qubit_properties[operation.wires[0]]
        seconds = operation.action.duration
        if operation.action.unit == "dt":
            seconds *= self.compiler.target.dt
        return Relaxation(qubit.t1, qubit.t2, seconds) if math.isfinite(qubit.t2) else None

    def readout_error(self, wire: int, instruction: str = "measure") -> np.ndarray:
        flip = self.compiler.chip.error(instruction, self.compiler.physical[wire])
        return np.array([[1 - flip, flip], [flip, 1 - flip]])

    def with_errors(self, circuit: QuantumCircuit) -> list[Operation]:
        operations = super().with_errors(self.compiler.schedule(circuit))
        return [op for op in operations if op.wires[0] < circuit.num_qubits]
