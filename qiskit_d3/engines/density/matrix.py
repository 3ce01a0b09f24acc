"""A density matrix as a real vector, and noisy pieces as real maps on it.

Each qubit has two bits. Their four values give the coefficients of |0><0|, |1><1|, X and Y. So the
probabilities are the entries whose upper bits are all 0, and a qubit in 0 needs neither bit.
"""

from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from qiskit_d3.circuits.groups import code_indices
from qiskit_d3.engines.kernel import Map, Passes
from qiskit_d3.engines.noise.channels import StepNoise
from qiskit_d3.engines.noise.timeline import NoisyPiece

_ONE_QUBIT = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


def all_bits(wires: Sequence[int]) -> list[int]:
    return [2 * wire + upper for wire in wires for upper in (0, 1)]


def diagonal_bits(wires: Sequence[int]) -> list[int]:
    return [2 * wire for wire in wires]


@cache
def diagonal(num_qubits: int) -> np.ndarray:
    """Where the probability of each basis state lies in the vector."""
    states = np.arange(1 << num_qubits)
    return np.asarray(sum((states >> qubit & 1) << 2 * qubit for qubit in range(num_qubits)))


@cache
def _basis(num_qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """The basis operators as columns, and the matrix that reads off their coefficients."""
    operators = reduce(np.kron, [_ONE_QUBIT] * num_qubits)
    columns = operators.reshape(len(operators), -1).T
    return columns, np.linalg.inv(columns)


def _transfer_matrix(operators: np.ndarray) -> np.ndarray:
    size = operators.shape[-1]
    columns, coefficients = _basis(size.bit_length() - 1)
    superoperator = np.einsum("kab,kcd->acbd", operators, operators.conj())
    return (coefficients @ superoperator.reshape(size**2, -1) @ columns).real


def plan_piece(piece: NoisyPiece, given: Sequence[int], wanted: Sequence[int]) -> Passes:
    """`piece`, from a vector on the bits `given` to one on the bits `wanted`."""
    distinct = {id(channel.operators): channel.operators for channel in piece.channels}
    matrices = {key: _transfer_matrix(operators)[None] for key, operators in distinct.items()}
    maps = [Map(tuple(all_bits(c.wires)), matrices[id(c.operators)]) for c in piece.channels]
    return Passes.cached(maps, given, wanted)


def of_state(state: np.ndarray, precision: np.dtype) -> np.ndarray:
    """The vector of a pure state."""
    size = len(state).bit_length() - 1
    state = state.astype(np.result_type(precision, np.complex64))
    pairs = [axis for qubit in range(size) for axis in (qubit, size + qubit)]
    entries = np.outer(state, state.conj()).reshape([2] * 2 * size).transpose(pairs)
    for qubit in range(size):
        entries = _basis(1)[1].astype(state.dtype) @ entries.reshape(4**qubit, 4, -1)
    return np.ascontiguousarray(entries.real.ravel())


def apply_step_noise(noise: StepNoise, vector: np.ndarray) -> np.ndarray:
    """The paper's noise of one step."""
    places, valid = diagonal(noise.model.num_qubits), code_indices(noise.model)
    result, probabilities = vector * vector.dtype.type(noise.kept), vector[places]
    result[places] += noise.dephased * probabilities
    result[places[valid]] += noise.mixed * probabilities.sum(dtype=float) / len(valid)
    return result
