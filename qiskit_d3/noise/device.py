"""The noise of a calibrated device, on the qubits that a quench uses."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, QuantumError
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_d3.circuits.operations import Operation
from qiskit_d3.noise.channels import Relaxation, operators_of_error, twirled_error
from qiskit_d3.noise.gates import Confusion, GateNoise
from qiskit_d3.storage.cache import cached
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.suppression import NO_SUPPRESSION, Suppression


class DeviceNoise(GateNoise):
    """The errors of Aer's ``NoiseModel.from_backend``: on gates, on waits and on readout.

    They act on the circuits as they are sent: with the pulses of decoupling, and averaged over the
    twirls.
    """

    compiler: DeviceCompiler

    def __init__(
        self,
        compiler: DeviceCompiler,
        noise_factor: float = 1.0,
        suppression: Callable[[bool], Suppression] = lambda checked: NO_SUPPRESSION,
    ) -> None:
        """The circuits stay those for the calibration, whatever the `noise_factor` is."""
        self.compiler, self._factor = compiler, noise_factor
        self._suppression, self._num_data = suppression, compiler.model.num_qubits
        self._twirled_errors: dict[str, QuantumError] = {}
        self._target = compiler.chip.restricted(compiler.physical, noise_factor)

    @cached_property
    def model(self) -> NoiseModel:
        model = NoiseModel()
        for name, wires, error in basic_device_gate_errors(target=self._target):
            model.add_quantum_error(error, name, wires)
        return model

    def joint_readout_errors(self, wires: Sequence[int]) -> list[Confusion]:
        """A calibration has none, and building `model` to find that out takes time."""
        return []

    def identity(self, checked: bool) -> tuple | None:
        compiler = self.compiler.identity
        return compiler and (compiler, self._factor, self._suppression(checked))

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

    def resets_badly(self, wire: int) -> bool:
        """Kept, as nothing else of a repeated run needs the `model`."""
        identity = self.identity(checked=True)
        return cached(
            identity and (identity, "reset", wire), partial(super().resets_badly, wire), 0
        )

    def readout_error(self, wire: int, instruction: str = "measure") -> np.ndarray:
        flip = self.compiler.chip.error(instruction, self.compiler.physical[wire])
        return np.array([[1 - flip, flip], [flip, 1 - flip]])

    def with_errors(
        self, circuit: QuantumCircuit, checked: bool = False, first: bool = True
    ) -> list[Operation]:
        suppression = self._suppression(checked)
        operations = super().with_errors(self.compiler.schedule(circuit, suppression, first))
        operations = [op for op in operations if op.wires[0] < circuit.num_qubits]
        if not suppression.twirled:
            return operations
        in_use = () if first else range(self._num_data)
        return list(self._averaged(operations, in_use))

    def _averaged(self, operations: list[Operation], in_use: Iterable[int]) -> Iterator[Operation]:
        """From its first ``sx`` to its measurement, a qubit carries a random Pauli gate."""
        twirled = set(in_use)
        for operation in operations:
            action, wires = operation.action, operation.wires
            if isinstance(action, Relaxation):
                action = action._replace(twirled=wires[0] in twirled)
            elif isinstance(action, QuantumError):
                action = self._twirled(action) if wires[0] in twirled else action
            elif action.name == "sx":
                twirled.add(wires[0])
            elif operation.clbits:
                twirled.discard(wires[0])
            yield operation if action is operation.action else operation._replace(action=action)

    def _twirled(self, error: QuantumError) -> QuantumError:
        if error.id not in self._twirled_errors:
            self._twirled_errors[error.id] = twirled_error(operators_of_error(error))
        return self._twirled_errors[error.id]
