"""Gates on tensors that lie apart, as one matrix product operator across those between.

In a plane, a plaquette's four links are no neighbours in the row, and all that lies between them
would not fit in a `Window`. Its gates' product needs a bond of only |G|, or a few times that with a
fault.
"""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_d3.engines.mps.state import ROUNDING, State, Truncation, gram_factor, leading_vectors

#: An operator's bonds are cut this much more finely than the state's.
_FINER = 1e-3

#: Arrays of (left bond, row, column, right bond), one for each tensor that is acted on.
TensorProduct = list[np.ndarray]
Held = Sequence[tuple[int, ...]]


def identity(held: Held) -> TensorProduct:
    return [np.eye(2 ** len(wires), dtype=complex)[None, :, :, None] for wires in held]


def followed_by(
    product: TensorProduct,
    held: Held,
    matrix: np.ndarray,
    wires: Sequence[int],
    truncation: Truncation,
) -> TensorProduct:
    """`product`, on tensors that hold the wires `held`, and then `matrix` on `wires`."""
    # An axis for each row bit and column bit, with those of one tensor side by side.
    owned = [[wire for wire in reversed(own) if wire in wires] for own in held]
    rows = [[len(wires) - 1 - wires.index(wire) for wire in own] for own in owned]
    order = [axis + side for own in rows for side in (0, len(wires)) for axis in own]
    rest = matrix.reshape((2,) * len(order)).transpose(order).reshape(1, -1)
    longer = []
    for tensor, own, acted in zip(product, held, owned, strict=True):
        factor, rest = _split(rest.reshape(len(rest) << 2 * len(acted), -1), ROUNDING)
        factor = factor.reshape(-1, *(2,) * 2 * len(acted), len(rest))
        longer.append(_times(factor, tensor, [len(own) - own.index(w) for w in acted]))
    longer[-1] = longer[-1] * rest.item()
    if sum(map(bool, owned)) == 1:
        return longer
    return _compressed(longer, max(_FINER * truncation.tolerance, ROUNDING))


def _times(factor: np.ndarray, tensor: np.ndarray, axes: list[int]) -> np.ndarray:
    """`factor` acts on those row bits of `tensor`, counted from 1 for the highest."""
    left, size, _, right = tensor.shape
    bits = tensor.reshape(left, *(2,) * (size.bit_length() - 1), size, right)
    both = np.tensordot(factor, bits, (list(range(len(axes) + 1, 2 * len(axes) + 1)), axes))
    places = [0, *(axis + 1 for axis in axes), both.ndim - 2]
    both = np.moveaxis(both, range(len(places)), places)
    return both.reshape(len(factor) * left, size, size, -1)


def _split(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """An isometry and a rest, whose product lacks only the shares below `tolerance`."""
    isometry, values, rest = np.linalg.svd(matrix, full_matrices=False)
    kept = values**2 > tolerance * (values**2).sum()
    return isometry[:, kept], values[kept, None] * rest[kept]


def _compressed(product: TensorProduct, tolerance: float) -> TensorProduct:
    for n in range(len(product) - 1, 0, -1):
        isometry, rest = np.linalg.qr(product[n].reshape(len(product[n]), -1).T)
        product[n] = isometry.T.reshape(-1, *product[n].shape[1:])
        product[n - 1] = np.tensordot(product[n - 1], rest.T, 1)
    for n, shape in enumerate(tensor.shape for tensor in product[:-1]):
        isometry, rest = _split(product[n].reshape(-1, shape[-1]), tolerance)
        product[n] = isometry.reshape(-1, *shape[1:3], len(rest))
        product[n + 1] = np.tensordot(rest, product[n + 1], 1)
    return product


class Span:
    """`product` on the tensors at `positions`, which then hold the wires `held`.

    Making one finds the density matrix of each enlarged bond, and leaves the state as it is.

    Attributes:
        squared_norm: That of the state, if it were changed so.
    """

    def __init__(
        self,
        state: State,
        positions: Sequence[int],
        held: Held,
        product: TensorProduct,
        truncation: Truncation,
    ) -> None:
        self._state, self._truncation = state, truncation
        self._held = dict(zip(positions, held, strict=True))
        self._operators = {}
        for position, factor in zip(positions, product, strict=True):
            # New ancillas are the highest bits, and start in 0.
            given = factor[:, :, : state.tensors[position].shape[1]]
            self._operators[position] = given.astype(state.tensors[position].dtype)
        self._stretch = range(positions[0], positions[-1] + 1)
        #: As `State.schmidt`, with the axes (any, operator's bond, state's bond).
        self._schmidt = [state.schmidt[positions[0]][:, None]]
        for position in self._stretch:
            longer = np.tensordot(self._schmidt[-1], state.tensors[position], 1)
            if (operator := self._operators.get(position)) is None:
                longer = longer.swapaxes(1, 2)
            else:
                longer = np.moveaxis(np.tensordot(longer, operator, ([1, 2], [0, 2])), 1, 3)
            matrix = longer.reshape(-1, math.prod(longer.shape[2:]))
            if len(matrix) > matrix.shape[1] and position < positions[-1]:
                matrix = gram_factor(matrix, truncation.tolerance).conj().T
                matrix *= np.linalg.norm(longer)
            self._schmidt.append(matrix.reshape(-1, *longer.shape[2:]))
        self.squared_norm = float(np.linalg.norm(self._schmidt.pop()) ** 2)

    def write(self) -> None:
        """Change the state, cutting from the right as `Window.split` does. It keeps the norm 1."""
        state, last = self._state, self._state.tensors[self._stretch[-1]]
        rest = np.eye(last.shape[-1], dtype=last.dtype)[None]  # (operator's, old, new bond)
        for position, schmidt in zip(self._stretch[::-1], self._schmidt[::-1], strict=True):
            longer = np.tensordot(state.tensors[position], rest, (2, 1))
            if (operator := self._operators.get(position)) is None:
                longer = np.moveaxis(longer, 2, 0)
            else:
                longer = np.tensordot(operator, longer, ([2, 3], [1, 2])).swapaxes(1, 2)
            matrix = longer.reshape(math.prod(longer.shape[:2]), -1)
            weighted = schmidt.reshape(len(schmidt), -1) @ matrix
            if position == self._stretch[0]:
                state.tensors[position] = longer[0] / np.linalg.norm(weighted)
                break
            leading = leading_vectors(weighted, self._truncation)
            state.cut(position, leading, longer.shape[-1])
            rest = (matrix @ leading.vectors).reshape(*longer.shape[:2], -1)
        for position, wires in self._held.items():
            state.wires[position] = wires
