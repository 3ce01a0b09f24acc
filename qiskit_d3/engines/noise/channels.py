"""Quantum channels as Kraus operators, and the paper's noise after each step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import NamedTuple, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.quantum_info import Kraus, pauli_basis
from qiskit_aer.noise import QuantumError, pauli_error, thermal_relaxation_error

from qiskit_d3.circuits.states import initial_state
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.noise import Noise

_NEGLIGIBLE = 1e-15  # a chance that rounding alone can leave
_MOST_ERRORS_KEPT = 4096

T = TypeVar("T")


class Channel(NamedTuple):
    """``ρ -> Σ K ρ K†`` on `wires`, in Qiskit's bit order.

    The likeliest of the `operators` comes first, and the others are the faults. A gate has just
    one. A check's measurement keeps only the shots that pass, and so lowers the trace.
    """

    wires: tuple[int, ...]
    operators: np.ndarray

    @property
    def chances(self) -> np.ndarray:
        """Each operator's share of the outcomes, for a fully mixed state."""
        sizes = (np.abs(self.operators) ** 2).sum(axis=(1, 2))
        return sizes / sizes.sum()


class Relaxation(NamedTuple):
    """A qubit's decay to 0 and its dephasing, while it waits. Aer's own form is slow to build."""

    t1: float
    t2: float
    seconds: float
    twirled: bool = False

    def operators(self) -> np.ndarray:
        stays, coherent = math.exp(-self.seconds / self.t1), math.exp(-self.seconds / self.t2)
        dephased = max(stays - coherent**2, 0.0)
        operators = [
            [[1, 0], [0, coherent]],
            [[0, math.sqrt(1 - stays)], [0, 0]],
            [[0, 0], [0, math.sqrt(dephased)]],
        ]
        return nearest_to_paulis(np.array(operators, dtype=complex), self.twirled)

    def for_aer(self) -> QuantumError:
        if self.twirled:
            return twirled_error(self.operators())
        return thermal_relaxation_error(self.t1, self.t2, self.seconds)


def _once_for_each(convert: Callable[[QuantumError], T]) -> Callable[[QuantumError], T]:
    """Converting one of Aer's errors is slow. They have an id, but no hash."""
    known: dict[str, T] = {}

    @wraps(convert)
    def look_up(error: QuantumError) -> T:
        if error.id not in known:
            if len(known) >= _MOST_ERRORS_KEPT:
                known.clear()
            known[error.id] = convert(error)
        return known[error.id]

    return look_up


@_once_for_each
def twirl_of(error: QuantumError) -> QuantumError:
    return twirled_error(operators_of_error(error))


@_once_for_each
def operators_of_error(error: QuantumError) -> np.ndarray:
    """Kraus operators of an Aer error, which is a mixture of small circuits."""
    if not isinstance(error, QuantumError):  # a PauliError or a PauliLindbladError
        error = error.to_quantum_error()
    terms = zip(error.probabilities, error.circuits, strict=True)
    return nearest_to_paulis(
        np.concatenate([math.sqrt(chance) * _operators_of(circuit) for chance, circuit in terms])
    )


def _operators_of(circuit: QuantumCircuit) -> np.ndarray:
    size = circuit.num_qubits
    operators = np.eye(2**size, dtype=complex)[None]
    for entry in circuit.data:
        action = entry.operation
        if action.name == "id":
            continue
        if action.name == "reset":
            local = [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]
        elif action.name == "kraus":
            local = action.params
        else:
            local = [action.to_matrix()] if hasattr(action, "__array__") else Kraus(action).data
        qubits = [circuit.find_bit(qubit).index for qubit in entry.qubits]
        widened = np.array([embed(np.array(matrix), qubits, size) for matrix in local])
        operators = (widened[:, None] @ operators).reshape(-1, 2**size, 2**size)
    return operators


def operators_of_gate(gate: Gate) -> np.ndarray:
    return gate.to_matrix()[None]


def embed(matrix: np.ndarray, bits: list[int], size: int) -> np.ndarray:
    """`matrix`, whose bit i is ``bits[i]``, as a matrix on `size` bits."""
    entries, same_elsewhere = _embedding(tuple(bits), size)
    return matrix.take(entries) * same_elsewhere


@cache
def _embedding(bits: tuple[int, ...], size: int) -> tuple[np.ndarray, np.ndarray]:
    index = np.arange(2**size)
    inner = np.asarray(sum((index >> bit & 1) << place for place, bit in enumerate(bits)))
    outer = index & ~sum(1 << bit for bit in bits)
    return (inner[:, None] << len(bits)) + inner, outer[:, None] == outer


@cache
def _paulis(num_qubits: int) -> np.ndarray:
    return pauli_basis(num_qubits).to_matrix(array=True)


def _pauli_amplitudes(operators: np.ndarray) -> np.ndarray:
    size = operators.shape[-1]
    return np.einsum("pij,kij->kp", _paulis(size.bit_length() - 1).conj(), operators) / size


def twirled_error(operators: np.ndarray) -> QuantumError:
    """The channel between random Pauli gates, on average: only the chance of each Pauli is left."""
    chances = (np.abs(_pauli_amplitudes(operators)) ** 2).sum(axis=0)
    names = pauli_basis(operators.shape[-1].bit_length() - 1).to_labels()
    return pauli_error(list(zip(names, chances / chances.sum(), strict=True)))


def nearest_to_paulis(operators: np.ndarray, twirled: bool = False) -> np.ndarray:
    """The fewest Kraus operators of the same channel, largest first, and Paulis if they can be.

    A unitary fault leaves a trajectory's weight alone. An eigenbasis would mix Paulis of equal
    chance, so the process matrix is split by Cholesky's method with pivots.
    """
    paulis, amplitudes = _paulis(operators.shape[-1].bit_length() - 1), _pauli_amplitudes(operators)
    process = amplitudes.T @ amplitudes.conj()
    if twirled:
        process = np.diag(process.diagonal())
    columns = []
    # Rounding must not order faults of equal chance, or a seed would draw others elsewhere.
    while (chances := process.diagonal().real).max() > _NEGLIGIBLE:
        pivot = np.round(chances / chances.max(), 6).argmax()
        column = process[:, pivot] / math.sqrt(chances[pivot])
        process = process - np.outer(column, column.conj())
        columns.append(column)
    columns.sort(key=lambda column: -round(math.log(np.linalg.norm(column)), 6))
    return np.tensordot(columns, paulis, 1)


@dataclass(frozen=True, eq=False)
class StepNoise:
    """The state is `kept`, `dephased` completely, or replaced by the `mixed` one, by chance."""

    model: Model
    kept: float
    dephased: float
    mixed: float

    @classmethod
    def of(cls, noise: Noise, model: Model) -> "StepNoise | None":
        """None if `noise` is not of this kind, or does nothing."""
        step_noise = cls(model, *noise.step_channel(model.dimension))
        return None if step_noise.kept == 1 else step_noise

    def circuit(self) -> QuantumCircuit:
        """As a dynamic circuit with one ancilla and one clbit.

        The ancilla is a coin that decides on each event. As one Aer error, the channel would act
        on all data qubits at once, and Aer would try to form its matrix.
        """
        data = range(self.model.num_qubits)
        circuit = QuantumCircuit(len(data) + 1, 1)
        for chance, scrambles in ((self.mixed, True), (self.dephased / (1 - self.mixed), False)):
            if not chance:
                continue
            circuit.ry(2 * math.asin(math.sqrt(min(chance, 1.0))), -1)
            circuit.measure(-1, 0)
            circuit.reset(-1)
            event = QuantumCircuit(len(data), 1)
            if scrambles:
                event.reset(data)
                event.compose(self._uniform_state(), inplace=True)
            event.measure(data, [0] * len(data))
            circuit.if_test((circuit.clbits[0], 1), event, data, [0])
        return circuit

    def _uniform_state(self) -> QuantumCircuit:
        """Every valid code with equal weight; dephased, that is the fully mixed state."""
        circuit = Compiler(self.model).piece(initial_state(self.model))
        for qubit in range(3 * self.model.lattice.num_links, self.model.num_qubits):
            circuit.h(qubit)
        return circuit
