"""Expectation values in a ring, with no sampling and in a time linear in its length.

Operators that lie near each other share the contraction of the rest of the ring. That is a product
of many transfer matrices, so it has a low rank: 1 for an open row.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qiskit_d3.engines.mps.operators import MatrixProductOperator
from qiskit_d3.engines.mps.state import State

_NEGLIGIBLE = 1e-8  # a singular value of the rest of the ring, over the largest
_GROUPS = 4


def expectations(state: State, operators: Sequence[MatrixProductOperator]) -> np.ndarray:
    """The real part of ``<O> / <1>`` for each operator."""
    size = len(state.row)
    spacing = max(size // _GROUPS, 1)
    groups = defaultdict(list)
    for number, (first, tensors) in enumerate(operators):
        groups[first - first % spacing if len(tensors) + spacing <= size else first].append(number)
    values = np.zeros(len(operators))
    for start, numbers in groups.items():
        values[numbers] = _within(state, start, [operators[number] for number in numbers])
    return values


def _within(state: State, start: int, operators: list[MatrixProductOperator]) -> list[float]:
    length = max(first - start + len(tensors) for first, tensors in operators)
    ring = [state.tensors[position] for position in state.row.stretch(start, len(state.row))]
    left, right = _rest_of_ring(ring, length)
    lefts, rights = [left], [right]
    for offset in range(length):
        lefts.append(_rightwards(lefts[-1], ring[offset]))
        rights.insert(0, _leftwards(rights[0], ring[length - 1 - offset]))
    norm, values = np.sum(left * rights[0]).real, []
    for first, tensors in operators:
        offset = first - start
        through = lefts[offset][None]
        for ket, tensor in zip(ring[offset:], tensors, strict=False):
            acted = np.einsum("wvts,asb->wvatb", tensor, ket, optimize=True)
            through = np.array(
                [
                    sum(_rightwards(*pair, ket) for pair in zip(through, column, strict=True))
                    for column in acted.swapaxes(0, 1)
                ]
            )
        values.append(np.sum(through[0] * rights[offset + len(tensors)]).real / norm)
    return values


def _rest_of_ring(ring: list[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """All but the first `length` tensors, contracted with their conjugates, as a short sum.

    Returns the terms' factors on the bond left of those tensors, and on the bond right of them.
    Each is an array of (term, ket, bra). Random vectors find the space that they span.
    """
    rest, start, end = ring[length:], len(ring[0]), ring[length - 1].shape[-1]
    rng, full_rank, probes = np.random.default_rng(0), min(start, end) ** 2, 4
    while True:
        images = rng.standard_normal((min(probes, full_rank), end, end))
        for tensor in rest:
            images = _rightwards(images, tensor)
        _, values, basis = np.linalg.svd(images.reshape(len(images), -1), full_matrices=False)
        basis = basis[values > _NEGLIGIBLE * values[0]]
        if len(basis) < probes or len(basis) == full_rank:
            break
        probes *= 4
    left = basis.reshape(-1, start, start)
    right = left.conj()
    for tensor in reversed(rest):
        right = _leftwards(right, tensor)
    return left, right


def _rightwards(stack: np.ndarray, ket: np.ndarray, bra: np.ndarray | None = None) -> np.ndarray:
    """Carry arrays of (term, ket, bra) across a tensor, from its left bond to its right."""
    bra = ket if bra is None else bra
    return np.tensordot(np.tensordot(stack, ket, (1, 0)), bra.conj(), ([1, 2], [0, 1]))


def _leftwards(stack: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return _rightwards(stack, tensor.transpose(2, 1, 0))
