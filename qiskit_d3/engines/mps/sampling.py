"""Many measurement outcomes of one state at once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qiskit_d3.engines.mps.state import State, split_off_isometry
from qiskit_d3.engines.noise.gates import Confusion

_LAST_QUBITS = 9  # of a ring, drawn together: three links keep its two ends apart


def sample(
    state: State, confusions: Sequence[Confusion], count: int, rng: np.random.Generator
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Draw `count` outcomes, and pass them through the readout errors `confusions`.

    Tensors are drawn in turn as if the ring were cut open, and the last few with their true
    amplitudes. An outcome's weight is its true chance over the chance with which it was drawn. That
    is the same for all in an open row, and nearly so in a ring.

    Returns:
        The bits of each wire, and the weights. Their sum estimates the state's squared norm.
    """
    row = state.row
    seam = min(range(len(row)), key=lambda position: len(state.tensors[position]))
    positions, bond = row.stretch(seam, len(row)), len(state.tensors[seam])
    last_tensor, last_wires = _merge_last(state, positions, _LAST_QUBITS if bond > 1 else 0)
    tensors = [state.tensors[position] for position in positions]
    outcomes, products = _draw_open_row(tensors, state.schmidt[seam], count, rng)
    bits: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(count, dtype=np.uint8))
    for position, drawn in zip(positions, outcomes, strict=True):
        _record(bits, state.wires[position], drawn)
    amplitudes = np.tensordot(products, last_tensor, ([1, 2], [2, 0]))
    squares = amplitudes.real**2 + amplitudes.imag**2
    _record(bits, last_wires, _draw(squares, rng))
    for wires, matrix in confusions:
        held = sum(bits[wire].astype(int) << bit for bit, wire in enumerate(wires))
        _record(bits, wires, _draw(matrix[held], rng))
    return bits, squares.sum(axis=1) * state.weight / count


def _draw_open_row(
    tensors: list[np.ndarray], schmidt: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """Draw outcomes s of `tensors`, in proportion to ``|schmidt B_0[s_0] B_1[s_1] …|²``.

    Returns those of each tensor, and each product of the B over the root of its chance.
    """
    isometries: list[np.ndarray] = []
    rest = np.eye(tensors[-1].shape[-1] if tensors else schmidt.shape[1])
    for tensor in reversed(tensors):
        rest, isometry = split_off_isometry(np.tensordot(tensor, rest, 1))
        isometries.insert(0, isometry)
    starts = schmidt @ rest
    starts /= np.linalg.norm(starts)
    vectors = starts[_draw(np.tile((np.abs(starts) ** 2).sum(axis=1), (count, 1)), rng)]
    outcomes = []
    for isometry in isometries:
        longer = (vectors @ isometry.reshape(len(isometry), -1)).reshape(count, *isometry.shape[1:])
        outcomes.append(_draw((longer.real**2 + longer.imag**2).sum(axis=2), rng))
        vectors = longer[np.arange(count), outcomes[-1]]
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    products = np.tile(np.eye(schmidt.shape[1], dtype=complex), (count, 1, 1))
    for tensor, drawn in zip(tensors, outcomes, strict=True):
        products = products @ np.ascontiguousarray(tensor.swapaxes(0, 1))[drawn]
        # A long row's amplitudes would underflow, and only their ratios to the chance matter.
        products /= np.linalg.norm(products.view(float).reshape(count, -1), axis=1)[:, None, None]
    roots = np.linalg.norm(schmidt @ products, axis=(1, 2)) / np.linalg.norm(schmidt @ rest)
    return outcomes, products / roots[:, None, None]


def _merge_last(
    state: State, positions: list[int], qubits: int
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Take one tensor or more, up to `qubits`, off the end of `positions`, and merge them."""
    position = positions.pop()
    merged, wires = state.tensors[position], state.wires[position]
    while positions and len(wires) + len(state.wires[positions[-1]]) <= qubits:
        position = positions.pop()
        merged = np.tensordot(state.tensors[position], merged, 1)
        merged = merged.reshape(len(merged), -1, merged.shape[-1])
        wires += state.wires[position]
    return merged, wires


def _draw(sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row, a column drawn in proportion to its size."""
    sums = sizes.cumsum(axis=1)
    return (sums[:, :-1] <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def _record(bits: dict[int, np.ndarray], wires: Sequence[int], outcomes: np.ndarray) -> None:
    for bit, wire in enumerate(wires):
        bits[wire] = (outcomes >> bit & 1).astype(np.uint8)
