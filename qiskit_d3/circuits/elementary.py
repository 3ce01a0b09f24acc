"""Small constructions on bare qubits. Each appends to a circuit, with CX as its only entangler."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.circuit.library import CXGate, RYGate, XGate
from qiskit.transpiler.passes import InverseCancellation

from qiskit_d3.errors import finite_number

Angle: TypeAlias = float | ParameterExpression
Builder = Callable[..., None]


def checked_angle(name: str, value: object) -> Angle:
    """`value` as a finite float, or as the ``Parameter`` that it is."""
    return value if isinstance(value, ParameterExpression) else finite_number(name, value)


def _append_reversed(circuit: QuantumCircuit, instructions: Sequence[CircuitInstruction]) -> None:
    for instruction in reversed(instructions):
        circuit.append(instruction.operation.inverse(), instruction.qubits, copy=False)


def append_inverse(circuit: QuantumCircuit, build: Builder, *arguments: object) -> None:
    """Append the inverse of what ``build(circuit, *arguments)`` appends."""
    forward = circuit.copy_empty_like()
    forward.global_phase = 0
    build(forward, *arguments)
    _append_reversed(circuit, forward.data)
    circuit.global_phase -= forward.global_phase


@contextmanager
def within(circuit: QuantumCircuit, build: Builder, *arguments: object) -> Iterator[None]:
    """Append `build`, then the body of the ``with`` block, then the inverse of `build`."""
    start, outer_phase = len(circuit.data), circuit.global_phase
    build(circuit, *arguments)
    instructions = circuit.data[start:]
    circuit.global_phase = outer_phase  # the inverse would cancel what `build` added
    yield
    _append_reversed(circuit, instructions)


def built(num_qubits: int, build: Builder, *arguments: object) -> QuantumCircuit:
    """A new circuit that holds what `build` appends."""
    circuit = QuantumCircuit(num_qubits)
    build(circuit, *arguments)
    return circuit


def count_two_qubit_gates(circuit: QuantumCircuit) -> int:
    return circuit.size(is_two_qubit_gate)


def is_two_qubit_gate(instruction: CircuitInstruction) -> bool:
    return len(instruction.qubits) == 2 and instruction.name != "barrier"


def controlled_mirror(
    circuit: QuantumCircuit, control: int, target: int, angle: float = math.pi / 4, on: int = 1
) -> None:
    """If `control` is `on`, exchange |0> and cos(angle)|0> + sin(angle)|1>. One CX.

    The default angle makes it a controlled Hadamard.
    """
    turn = math.pi / 2 - angle
    if turn:
        circuit.ry(turn, target)
    if not on:
        circuit.x(target)
    circuit.cx(control, target)
    if turn:
        circuit.ry(-turn, target)


def without_inverse_pairs(circuit: QuantumCircuit) -> QuantumCircuit:
    """Cancel the controlled Hadamard that ends one construction and starts the next."""
    turns = RYGate(math.pi / 4), RYGate(-math.pi / 4)
    return InverseCancellation([CXGate()])(InverseCancellation([turns])(circuit))


def without_mirror_pairs(circuit: QuantumCircuit, angles: Iterable[float]) -> QuantumCircuit:
    """Cancel pairs of mirrors at these `angles`, and the pairs that this brings together."""
    turns = [(RYGate(math.pi / 2 - angle), RYGate(angle - math.pi / 2)) for angle in angles]
    cancel = InverseCancellation([CXGate(), XGate(), *turns])
    while (shorter := cancel(circuit)).size() < circuit.size():
        circuit = shorter
    return circuit


def parity_flip(circuit: QuantumCircuit, controls: Sequence[int], target: int) -> None:
    """Apply Z to `target` if the parity of `controls` is odd."""
    circuit.h(target)
    for control in controls:
        circuit.cx(control, target)
    circuit.h(target)


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """The coefficients of a diagonal operator in Z strings, indexed by their qubit masks."""
    coefficients = np.array(values, dtype=float)
    for bit in range(len(coefficients).bit_length() - 1):
        low, high = coefficients.reshape(-1, 2, 2**bit).transpose(1, 0, 2)
        low[...], high[...] = (low + high) / 2, (low - high) / 2
    return coefficients


def prepare_real(circuit: QuantumCircuit, qubits: Sequence[int], amplitudes: np.ndarray) -> None:
    """From 0, prepare these real `amplitudes`, in Qiskit's bit order. That takes 2^n − n − 1 CX."""
    for level, target in enumerate(qubits):
        table = amplitudes.reshape(-1, 2, 2**level)
        zero, one = table[0] if len(table) == 1 else np.linalg.norm(table, axis=0)
        # The last CX of a multiplexed rotation is left out, so half of the targets end flipped.
        is_flipped = 2 * np.arange(2**level) >= 2**level
        angles = 2 * np.where(is_flipped, np.arctan2(zero, one), np.arctan2(one, zero))
        coefficients, held = walsh_transform(angles), 0
        for mask in (index ^ (index >> 1) for index in range(2**level)):
            if mask:
                circuit.cx(qubits[(mask ^ held).bit_length() - 1], target)
            circuit.ry(float(coefficients[mask]), target)
            held = mask


def diagonal_phase(
    circuit: QuantumCircuit,
    qubits: Sequence[int],
    value: Callable[..., float],
    angle: Angle,
) -> None:
    """Apply ``exp(i angle value(*bits))``, global phase included.

    Each Z string is collected on its last qubit, in Gray-code order, so a full table on n qubits
    takes 2^n − 2 CX and a sparse one fewer.
    """
    size = len(qubits)
    table = [value(*((index >> bit) & 1 for bit in range(size))) for index in range(2**size)]
    coefficients = walsh_transform(np.array(table))
    negligible = 1e-15 * np.abs(coefficients).max()
    circuit.global_phase += angle * float(coefficients[0])
    for top, target in enumerate(qubits):
        gray_codes = [index ^ (index >> 1) for index in range(2**top)]
        needed = [mask for mask in gray_codes if abs(coefficients[2**top + mask]) > negligible]
        held = 0  # the other qubits whose parity `target` now holds; at the end, none again
        for mask in [*needed, None]:
            for bit in range(top):
                if (held ^ (mask or 0)) >> bit & 1:
                    circuit.cx(qubits[bit], target)
            if mask is not None:
                circuit.rz(angle * float(-2 * coefficients[2**top + mask]), target)
                held = mask
