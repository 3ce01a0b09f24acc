"""The engine density on noise that the product does not offer."""

import math
from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CPhaseGate, RZZGate
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit_aer.noise import QuantumError, coherent_unitary_error, pauli_error
from scipy.linalg import hadamard

from qiskit_d3 import Experiment
from qiskit_d3.circuits.operations import Operation, operations_of
from qiskit_d3.engines.density import Density
from qiskit_d3.noise.channels import Relaxation
from qiskit_d3.noise.device import DeviceNoise
from qiskit_d3.noise.timeline import Timeline
from qiskit_d3.tallies.sums import Tallies
from qiskit_d3.targets.device import DeviceCompiler

#: Each CZ's phase is off by this many radians, and coupled qubits have this ZZ shift, in hertz.
OVER_ROTATION, ZZ_SHIFT = 0.02, 3e3


class Variant:
    """The product as it is."""

    name = "plain"

    def change(self, engine: Density) -> None:
        """Alter the engine's program or noise, before its timelines are made."""

    def simulate(self, experiment: Experiment, scale: float) -> Tallies:
        variant = self

        class Changed(Density):
            def timelines(self) -> dict[str, Timeline]:
                variant.change(self)
                self.program.tasks = [
                    t for t in self.program.tasks if t.evolution.noise_scale == scale
                ]
                return super().timelines()

        engine, total = Changed(experiment), Tallies(experiment.steps)
        for chunk in engine.chunks():
            total.add(engine.execute(chunk, 1))
        return total


class Coherent(Variant):
    """An over-rotated CZ and an always-on ZZ term, beside the snapshot's errors.

    The ZZ phase that a pair has gathered is applied at its next CZ. Twirling makes each such error
    into Pauli errors. It also pays two ``sx`` on each qubit before each CZ, as Runtime does.
    """

    def __init__(self, twirled: bool) -> None:
        self.name, self._twirled = "twirled" if twirled else "coherent", twirled

    def change(self, engine: Density) -> None:
        engine.noise = _CoherentNoise(
            engine.noise.compiler, engine.experiment.noise_factor, self._twirled
        )


class _CoherentNoise(DeviceNoise):
    def __init__(self, compiler: DeviceCompiler, factor: float, twirled: bool) -> None:
        super().__init__(compiler, factor)
        self._twirled = twirled

    def with_errors(self, circuit: QuantumCircuit) -> list[Operation]:
        noisy = super().with_errors(_dressed(circuit) if self._twirled else circuit)
        operations, clock, last_gate = [], defaultdict(float), defaultdict(float)
        for operation in noisy:
            action, wires = operation.action, operation.wires
            operations.append(operation)
            if isinstance(action, Relaxation):
                clock[wires[0]] += action.seconds
            elif isinstance(action, Gate):
                for wire in wires:
                    clock[wire] += self.compiler.target[action.name][wires].duration
                if len(wires) == 2:
                    pair, now = frozenset(wires), clock[wires[0]]
                    operations.append(Operation(self._error(now - last_gate[pair]), wires))
                    last_gate[pair] = now
        return operations

    def _error(self, seconds: float) -> QuantumError:
        # The shift is that of |11> against the sum of |01> and |10>: H = 2π ZZ_SHIFT ZZ / 4.
        zz = RZZGate(math.pi * ZZ_SHIFT * seconds).to_matrix()
        unitary = zz @ CPhaseGate(OVER_ROTATION).to_matrix()
        if not self._twirled:
            return coherent_unitary_error(unitary)
        paulis = ["II", "IZ", "ZI", "ZZ"]
        chances = np.abs(hadamard(4) @ unitary.diagonal() / 4) ** 2
        return pauli_error(list(zip(paulis, chances, strict=True)))


def _dressed(circuit: QuantumCircuit) -> QuantumCircuit:
    """Each run of one-qubit gates as rz sx rz sx rz, even an empty one: it holds a random Pauli."""
    dressed, pending = circuit.copy_empty_like(), defaultdict(lambda: np.eye(2))
    euler = OneQubitEulerDecomposer("U")

    def flush(wire: int) -> None:
        theta, phi, lam = euler.angles(pending.pop(wire, np.eye(2)))
        dressed.rz(lam, wire)
        dressed.sx(wire)
        dressed.rz(theta + math.pi, wire)
        dressed.sx(wire)
        dressed.rz(phi + math.pi, wire)

    measurements = []
    for operation in operations_of(circuit):
        if operation.clbits:
            measurements.append(operation)
        elif len(operation.wires) == 1:
            pending[operation.wires[0]] = operation.action.to_matrix() @ pending[operation.wires[0]]
        else:
            for wire in operation.wires:
                flush(wire)
            dressed.append(operation.action, operation.wires)
    # Between steps these merge with the next dressing. That costs a few pulses too many here.
    for wire in list(pending):
        flush(wire)
    dressed.barrier()
    for operation in measurements:
        dressed.append(operation.action, operation.wires, operation.clbits)
    return dressed
