"""What one shot of a piece costs: its gates, its time and its faults.

Barriers keep a circuit's pieces apart, so their costs add. Faults are counted as −ln of the chance
that there is none, so they add too.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

from qiskit import QuantumCircuit

from qiskit_d3.circuits.operations import digest, two_qubit_gates_and_depth
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.experiment.noise import NoiseSetup
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.storage.cache import cached
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.states import SetState

CAUSES = ("two_qubit_gates", "one_qubit_gates", "waiting", "readout")


class PieceCost:
    """That of the compiled `circuit`, under `noise`. It is part of a `checked` circuit, or not."""

    def __init__(
        self, compiler: Compiler, circuit: QuantumCircuit, noise: NoiseSetup, checked: bool = False
    ) -> None:
        self.compiler, self.circuit, self.noise = compiler, circuit, noise
        self._suppression = noise.suppression(checked)
        self.two_qubit_gates, self.two_qubit_depth = two_qubit_gates_and_depth(circuit)

    @cached_property
    def seconds(self) -> float:
        return self.compiler.duration(self.circuit)

    @property
    def as_sent(self) -> QuantumCircuit:
        """With the pulses of any decoupling."""
        if isinstance(self.compiler, DeviceCompiler) and self._suppression.decoupling:
            return self.compiler.schedule(self.circuit, self._suppression, first=False)
        return self.circuit

    def faults(self, near: set[int] | None = None) -> float:
        """All that are expected, or those that are on one of the wires `near`."""
        counts = self._faults.items()
        return sum(n for (_, wires), n in counts if near is None or near.intersection(wires))

    def faults_by_cause(self) -> dict[str, float]:
        found = dict.fromkeys(CAUSES, 0.0)
        for (cause, _), count in self._faults.items():
            found[cause] += count
        return found

    @cached_property
    def _faults(self) -> dict[tuple[str, tuple[int, ...]], float]:
        """By cause and by wires."""
        if not isinstance(self.compiler, DeviceCompiler):
            return self._faults_of_depolarizing()
        compiler, noise = self.compiler.identity, (self.noise.factor, self._suppression)
        key = compiler and (compiler, "faults", digest(self.circuit), noise)
        return cached(key, self._faults_by_calibration)

    def _faults_by_calibration(self) -> dict[tuple[str, tuple[int, ...]], float]:
        found = defaultdict[tuple[str, tuple[int, ...]], float](float)
        faults = self.compiler.faults(self.circuit, self.noise.factor, self._suppression)
        for name, wires, chance in faults:
            if name == "delay":
                cause = "waiting"
            elif name.startswith(("measure", "reset")):
                cause = "readout"
            else:
                cause = "two_qubit_gates" if len(wires) == 2 else "one_qubit_gates"
            found[cause, wires] -= math.log1p(-chance)
        return found

    def _faults_of_depolarizing(self) -> dict[tuple[str, tuple[int, ...]], float]:
        """They are not told apart by wires. Of 16 and of 4 Pauli errors, one is the identity."""
        circuit, noise = self.circuit, self.noise
        singles = circuit.size(lambda entry: entry.is_standard_gate() and len(entry.qubits) == 1)
        waits = self.compiler.model.num_qubits * self.two_qubit_depth
        return {
            ("two_qubit_gates", ()): 15 / 16 * noise.depolarizing * self.two_qubit_gates,
            ("one_qubit_gates", ()): 3 / 4 * noise.one_qubit * singles,
            ("waiting", ()): noise.waiting * waits,
            ("readout", ()): noise.readout * circuit.count_ops().get("measure", 0),
        }


def faults_of_a_layer(setup: Setup) -> float:
    compiler = compiler_for(setup)
    return PieceCost(compiler, _layer(setup, compiler), setup.noise).faults()


def faults_of_the_pieces(
    setup: Setup,
    compiler: Compiler | None = None,
    count: Callable[[QuantumCircuit], float] | None = None,
) -> StatedFaults:
    """A user's own noise has its own `compiler`, and its own way to `count` a piece's faults."""
    compiler, start = compiler or compiler_for(setup), setup.quench.start

    def faults(piece: QuantumCircuit) -> float:
        return count(piece) if count else PieceCost(compiler, piece, setup.noise).faults()

    of_a_layer = faults(_layer(setup, compiler))
    if isinstance(start, SetState):
        return StatedFaults(0.0, of_a_layer)
    return StatedFaults(faults(compiler.start(initial_state(setup.model, start))), of_a_layer)


def _layer(setup: Setup, compiler: Compiler) -> QuantumCircuit:
    return compiler.step(Layer.trotter(setup.model, setup.quench.dt))


def verified_faults(setup: Setup, method: str, observable: Observable) -> dict[int, float]:
    """By time point, about how many faults a shot meets at the vertices that `method` verifies."""
    verification, depths = setup.measurements.main(method).verification, setup.quench.depths
    if not verification.verifies:
        return dict.fromkeys(depths, 0.0)
    verified = observable.translates[0].verified_vertices(verification.radius)
    faults = faults_of_the_pieces(setup).times(len(verified) / setup.model.lattice.num_vertices)
    # The basis change counts as one more layer.
    return {point: faults.start + faults.layer * (depth + 1) for point, depth in depths.items()}
