"""Which error follows each operation: by a noise model, with waiting, or by a calibration."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Reset
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, QubitProperties, Target
from qiskit_aer.noise import NoiseModel, QuantumError, pauli_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qiskit_d3.circuits.operations import Operation, operations_of
from qiskit_d3.engines.noise.channels import Relaxation, operators_of_error, twirl_of
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.suppression import NO_SUPPRESSION, Suppression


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

    def faults_in(self, circuit: QuantumCircuit) -> float:
        """−ln of the chance that all its errors leave a state as it is."""
        errors = (each.action for each in self.with_errors(circuit) if hasattr(each.action, "id"))
        traces = (
            np.trace(own, axis1=1, axis2=2) / own.shape[1]
            for own in map(operators_of_error, errors)
        )
        return -sum(math.log(max(np.vdot(own, own).real, 1e-3)) for own in traces)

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


@cache
def _after_layers(chance: float, layers: int) -> QuantumError:
    """The Z of several layers in a row are one, if there is an odd number."""
    odd = (1 - (1 - 2 * chance) ** layers) / 2
    return pauli_error([("I", 1 - odd), ("Z", odd)])


class WaitingNoise(GateNoise):
    """The errors of `model`, and a Z with this `chance` for each qubit and layer.

    That is the waiting error of ``depolarizing``. Within a piece, every gate runs as early as it
    can. Pieces do not overlap.
    """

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
        self._target = compiler.chip.restricted(compiler.physical, noise_factor)
        self._qubits = self._target.qubit_properties

    def joint_readout_errors(self, wires: Sequence[int]) -> list[Confusion]:
        """A calibration has none."""
        return []

    def identity(self, checked: bool) -> tuple | None:
        compiler = self.compiler.identity
        return compiler and (compiler, self._factor, self._suppression(checked))

    def error_of(self, operation: Operation) -> QuantumError | Relaxation | None:
        if operation.clbits:  # the calibrated readout error holds all that goes wrong there
            return None
        name, qubits = operation.action.name, [self._qubits[wire] for wire in operation.wires]
        if name != "delay":
            stated = self._target.get(name, {}).get(operation.wires)
            lifetimes = tuple((qubit.t1, qubit.t2) for qubit in qubits)
            return _gate_error(name, stated.duration, stated.error, lifetimes) if stated else None
        (qubit,) = qubits
        seconds = operation.action.duration
        if operation.action.unit == "dt":
            seconds *= self.compiler.target.dt
        return Relaxation(qubit.t1, qubit.t2, seconds) if math.isfinite(qubit.t2) else None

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
                action = twirl_of(action) if wires[0] in twirled else action
            elif action.name == "sx":
                twirled.add(wires[0])
            elif operation.clbits:
                twirled.discard(wires[0])
            yield operation if action is operation.action else operation._replace(action=action)


@lru_cache(maxsize=4096)
def _gate_error(
    name: str, duration: float, error: float, lifetimes: tuple[tuple[float, float], ...]
) -> QuantumError | None:
    """Aer's, for one gate on qubits with these T1 and T2. A whole chip's would take seconds."""
    target = Target(qubit_properties=[QubitProperties(*times) for times in lifetimes])
    stated = {tuple(range(len(lifetimes))): InstructionProperties(duration, error)}
    target.add_instruction(get_standard_gate_name_mapping()[name], stated)
    return next((found for *_, found in basic_device_gate_errors(target=target)), None)
