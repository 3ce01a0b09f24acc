"""Runs of gates on one pair of wires, each rewritten with the fewest two-qubit gates.

Any such block is ``exp(i(a XX + b YY + c ZZ))`` between one-qubit gates (the KAK form), and takes
at most three CZ. That is how a swap next to a gate comes to cost one CZ instead of three.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_d3.targets.synthesis.gates import (
    ONE,
    TOLERANCE,
    Gate,
    H,
    OneQubitLayer,
    X,
    Y,
    Z,
    on_pair,
    rotation,
)

#: In this basis a layer is a real rotation, and XX, YY and ZZ have the diagonals `_SIGNS`.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / math.sqrt(2)
_SIGNS = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])
#: Of a unit vector with four entries, one is at least 1/2. No usual angle comes close to this.
_LARGE = 0.47

_S = np.diag([1, 1j])
_CZ_SIGNS = np.array([[1], [1], [1], [-1]])


class Kak(NamedTuple):
    """`before`, then the core with the `angles` π/4 ≥ a ≥ b ≥ |c|, and then `after`."""

    before: OneQubitLayer
    angles: tuple[float, float, float]
    after: OneQubitLayer


def kak_of(matrix: np.ndarray) -> Kak:
    """``exp(i(a XX + b YY + c ZZ))`` between two one-qubit layers, the same on every computer.

    Some gates can pass from one layer to the other. In Qiskit's form, rounding decides that, which
    differs from one processor to the next, and so would the pulses and the noise of a compiled
    circuit.
    """
    try:
        found = TwoQubitWeylDecomposition(matrix, fidelity=None)
    except QiskitError:  # rounding in a long product has left it less unitary than Qiskit allows
        left, _, right = np.linalg.svd(matrix)
        found = TwoQubitWeylDecomposition(left @ right, fidelity=None)
    a, b, before = found.a, found.b, on_pair(found.K2r, found.K2l)
    options = [(found.c, before)]
    if a > math.pi / 4 - TOLERANCE:  # then the cores of c and −c differ only by layers
        options.append((-found.c, on_pair(1j * Y, ONE) @ before))
        options = [(c, layer) for c, layer in options if c > -TOLERANCE]
    plain = [(c, _plainest(layer, (a, b, c))) for c, layer in options]
    c, rotation = max(plain, key=lambda option: option[1].round(6).tolist())
    before = _MAGIC @ rotation @ _MAGIC.conj().T
    core = _MAGIC * _phases((a, b, c)) @ _MAGIC.conj().T
    return Kak(_layer_of(before), (a, b, c), _layer_of(matrix @ (core @ before).conj().T))


def _phases(angles: tuple[float, float, float]) -> np.ndarray:
    """The core's diagonal in the magic basis."""
    return np.exp(1j * np.dot(angles, _SIGNS))


def _plainest(before: np.ndarray, angles: tuple[float, float, float]) -> np.ndarray:
    """The layer `before` the core in the magic basis, with all that is free chosen by a rule.

    Rows may mix where the core's phases agree up to a sign. Each is turned towards the first axis
    that it can come near.
    """
    rows, squares = (_MAGIC.conj().T @ before @ _MAGIC).real, _phases(angles) ** 2
    families = (np.abs(squares[:, None] - squares) < TOLERANCE).argmax(axis=1)
    for family in set(families):
        members = np.flatnonzero(families == family)
        projector = rows[members].T @ rows[members]
        for member in members:
            axis = (projector.diagonal() > _LARGE**2).argmax()
            rows[member] = projector[axis] / math.sqrt(projector[axis, axis])
            projector -= np.outer(rows[member], rows[member])
    rows[-1] *= np.sign(np.linalg.det(rows))
    return rows


def _layer_of(matrix: np.ndarray) -> OneQubitLayer:
    """The two one-qubit gates whose product it is."""
    second_column, first_column = divmod(int((np.abs(matrix[0]) > _LARGE).argmax()), 2)
    first = matrix.reshape(2, 2, 2, 2)[0, :, second_column, :]
    first = first / np.linalg.norm(first[0])
    return first, matrix.reshape(2, 2, 2, 2)[:, 0, :, first_column] / first[0, first_column]


def matrix_of(layers: list[OneQubitLayer]) -> np.ndarray:
    """The product of `layers`, with a CZ between each two."""
    matrices = (on_pair(*layer) for layer in layers)
    return reduce(lambda so_far, matrix: matrix @ (_CZ_SIGNS * so_far), matrices)


@dataclass
class Form:
    """One way to write a block: `layers` with a CZ between each two, or one ``rzz(zz_angle)``."""

    layers: list[OneQubitLayer]
    zz_angle: float | None = None


@dataclass(eq=False)
class PairBlock:
    """`layers` on two `wires`, with a CZ between each two."""

    wires: tuple[int, int]
    layers: list[OneQubitLayer] = field(default_factory=list)

    def forms(self, with_rzz: bool = False) -> list[Form]:
        """The ways to write it with the fewest gates."""
        if len(self.layers) == 2:
            return [Form(self.layers)]
        forms = forms_of(matrix_of(self.layers), with_rzz)
        if len(forms[0].layers) == len(self.layers):
            forms.append(Form(self.layers))
        return forms


def forms_of(matrix: np.ndarray, with_rzz: bool = False) -> list[Form]:
    """The ways to write a two-qubit unitary with the fewest gates."""
    before, angles, after = kak_of(matrix)
    forms = list(_canonical_forms(*angles, with_rzz))
    for form in forms:
        layers = form.layers
        layers[0] = layers[0][0] @ before[0], layers[0][1] @ before[1]
        layers[-1] = after[0] @ layers[-1][0], after[1] @ layers[-1][1]
    return forms


def gates_on(wires: tuple[int, int], layers: list[OneQubitLayer]) -> Iterator[Gate]:
    """`layers` on `wires`, with a CZ between each two."""
    for index, layer in enumerate(layers):
        if index:
            yield Gate(wires)
        yield from (Gate((wire,), matrix) for wire, matrix in zip(wires, layer, strict=True))


def _canonical_forms(a: float, b: float, c: float, with_rzz: bool) -> Iterator[Form]:
    """``exp(i(a XX + b YY + c ZZ))``, for π/4 ≥ a ≥ b ≥ |c|."""
    if a < TOLERANCE:
        yield Form([(ONE, ONE)])
    elif b < TOLERANCE and a > math.pi / 4 - TOLERANCE:
        yield Form([(H, H), (np.exp(0.25j * math.pi) * H @ _S.conj(), H @ _S.conj())])
    elif b < TOLERANCE and with_rzz:  # the X makes the angle positive, as IBM requires
        yield Form([(X @ H, H), (H @ X, H)], zz_angle=2 * a)
    elif abs(c) < TOLERANCE:
        # Between two CZ, rotations about X become XZ and ZX, and these frames make them XX and YY.
        frames = rotation(X, -math.pi / 2), H @ _S.conj()
        layers = [
            (frames[0].conj().T, frames[1].conj().T),
            (rotation(X, -2 * a), rotation(X, -2 * b)),
            frames,
        ]
        yield Form([(second, first) for first, second in layers])
        yield Form(layers)
    else:
        yield Form(
            [
                (ONE, H @ _S.conj()),
                (rotation(X, 2 * b) @ _S, _S @ H),
                (rotation(X, -2 * a), H @ rotation(Z, -2 * c)),
                (ONE, H),
            ]
        )


def collect_blocks(gates: Iterable[Gate], width: int) -> tuple[list[PairBlock], list[np.ndarray]]:
    """The blocks of `gates` on `width` wires, and the one-qubit gate that then ends each wire.

    A block that undoes itself is dropped, so that the blocks around it can merge in turn.
    """
    waiting = [ONE] * width
    stacks: list[list[PairBlock]] = [[] for _ in waiting]
    blocks: dict[PairBlock, None] = {}
    for wires, matrix in gates:
        if len(wires) == 1:
            waiting[wires[0]] = matrix @ waiting[wires[0]]
            continue
        a, b = wires
        if not (stacks[a] and stacks[b] and stacks[a][-1] is stacks[b][-1]):
            blocks[new := PairBlock((a, b), [(ONE, ONE)])] = None
            stacks[a].append(new)
            stacks[b].append(new)
        block = stacks[a][-1]
        a, b = block.wires
        block.layers[-1:] = (waiting[a], waiting[b]), (ONE, ONE)
        waiting[a] = waiting[b] = ONE
        if len(block.layers) > 2 and _is_product(matrix_of(block.layers)):
            ((waiting[a], waiting[b]),) = block.forms()[0].layers
            del blocks[block], stacks[a][-1], stacks[b][-1]
    return list(blocks), waiting


def simplified(gates: Iterable[Gate], width: int) -> list[Gate]:
    """The same unitary, with each block rewritten if that saves a CZ."""
    blocks, last_gates = collect_blocks(gates, width)
    result: list[Gate] = []
    for block in blocks:
        shortest = block.forms()[0].layers
        result += gates_on(
            block.wires, shortest if len(shortest) < len(block.layers) else block.layers
        )
    return result + [Gate((wire,), gate) for wire, gate in enumerate(last_gates)]


def _is_product(matrix: np.ndarray) -> bool:
    """Whether it is two one-qubit gates: then, with its indices regrouped, it has rank 1."""
    regrouped = matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    return bool(np.linalg.svd(regrouped, compute_uv=False)[1] < TOLERANCE)
