"""Compiling for a machine on which any two qubits interact, and of which nothing more is known.

It lists no pairs of qubits, so the memory is in proportion to the circuits.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Operation
from qiskit.transpiler import Target

from qiskit_d3.circuits.checks import flag_violation
from qiskit_d3.circuits.elementary import built
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.routing.commutation import Network
from qiskit_d3.targets.routing.router import Routed, Router
from qiskit_d3.targets.synthesis.blocks import simplified
from qiskit_d3.targets.synthesis.gates import Gate, gates_of
from qiskit_d3.targets.synthesis.native import NativeGates
from qiskit_d3.targets.synthesis.pulses import polished
from qiskit_d3.theory.gauss import Check


def is_featureless(target: Target) -> bool:
    """Whether each instruction is on all qubits alike, with no error and no duration."""
    listed = (target[name] for name in target.operation_names)
    return not target.qubit_properties and all(dict(own) == {None: None} for own in listed)


class _NoSwaps(Router):
    def __init__(self, width: int) -> None:
        self._width = width

    def route(self, gates: Sequence[Gate], *, measured: bool = False, **_: Any) -> Routed:
        network = Network(simplified(gates, self._width), self._width)
        if measured:
            network.drop_unmeasurable()
        routed = [
            gate
            for coupling in network.predecessors()
            for gate in coupling.around([Gate(coupling.qubits)], coupling.qubits)
        ]
        routed += [Gate((wire,), frame) for wire, frame in enumerate(network.frames)]
        return Routed(routed, list(range(self._width)), price=0.0)


class UnroutedCompiler(DeviceCompiler):
    """For a `device` that `is_featureless`. Wire w is its qubit w."""

    def _place(self, ancillas: int, order: int, homes: Sequence[int] | None) -> None:
        chip = self.chip
        self.gates = (chip.entangler, *chip.rotations, *chip.one_qubit_gates)
        self.physical = list(range(chip.target.num_qubits))
        self.can_reset = "reset" in chip.target
        self._native, self._route = NativeGates(self.gates), None

    @cached_property
    def target(self) -> Target:
        return self.chip.restricted(self.physical)

    def _router(self, *ancillas: int) -> Router:  # type: ignore[override]
        return _NoSwaps(max([self.model.num_qubits - 1, *ancillas]) + 1)

    def alone(self, circuit: QuantumCircuit) -> QuantumCircuit:
        routed = _NoSwaps(circuit.num_qubits).route(gates_of(circuit))
        return polished(routed.gates, circuit.num_qubits, bool(self.chip.rotations))

    def free_ancillas(self, check: Check, count: int, taken: Collection[int]) -> list[int] | None:
        free = [wire for wire in self.physical[self.model.num_qubits :] if wire not in taken]
        return free[:count] if len(free) >= count else None

    def check(self, check: Check, ancillas: list[int]) -> QuantumCircuit:
        width = max(ancillas) + 1
        logical = self._gates_of(built(width, flag_violation, self.model, check, ancillas))
        return self._finish(_NoSwaps(width).route(logical).gates, width)

    def mid_circuit_measure(self) -> Operation:
        return Measure()

    # Nothing is known of the machine, as of a target that is only a list of gates.
    duration = Compiler.duration
    faults = Compiler.faults
