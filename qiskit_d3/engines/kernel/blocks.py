"""Small matrices, and multiplying neighbours together where that saves work."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.engines.noise.channels import embed

#: Smaller entries of a matrix are zeros that rounding has blurred.
ROUNDING = 1e-14
#: The time to read and write a number, in units of one multiplication.
_COST_OF_A_BLOCK = 5


class Map(NamedTuple):
    """Real `matrices`, whose index has the labelled `bits`, lowest first.

    The first matrix is the usual one. Any others are faults, which take its place on request.
    """

    bits: tuple[int, ...]
    matrices: np.ndarray


class FusedMap(NamedTuple):
    """The product `whole` of the maps whose numbers are `parts`."""

    whole: Map
    parts: list[int]


def fuse(
    maps: Sequence[Map], pair_bits: int, most_bits: int, shared: Collection[int]
) -> list[FusedMap]:
    """Blocks with the product of `maps`.

    Runs on one pair of qubits, which has `pair_bits`, always become one block. Those then merge
    up to `most_bits`, wherever the product is sparse enough to be quicker than its factors.
    """
    singles = [FusedMap(entry, [number]) for number, entry in enumerate(maps)]
    # Backward, a gate on one qubit that no pair came before finds the pair that follows it.
    pairs = _merge(_merge(singles, pair_bits, shared)[::-1], pair_bits, shared, backward=True)[::-1]
    return _merge(pairs, most_bits, shared, only_if_quicker=True)


def _merge(
    blocks: Sequence[FusedMap],
    most_bits: int,
    shared: Collection[int],
    backward: bool = False,
    only_if_quicker: bool = False,
) -> list[FusedMap]:
    """Each block joins, if it may, the latest one with which it has a bit in common."""
    merged: list[FusedMap] = []
    latest: dict[int, int] = {}
    for block in blocks:
        own = [bit for bit in block.whole.bits if bit not in shared]
        place = max(latest.get(bit, -1) for bit in own)
        joined = None
        if place >= 0 and len({*own, *merged[place].whole.bits}) <= most_bits:
            other = merged[place]
            joined = _product(block, other) if backward else _product(other, block)
            if only_if_quicker and _cost(joined) >= _cost(other) + _cost(block):
                joined = None
        if joined is None:
            place = len(merged)
            merged.append(block)
        else:
            merged[place] = joined
        latest.update(dict.fromkeys(own, place))
    return merged


def _product(first: FusedMap, second: FusedMap) -> FusedMap:
    bits = tuple(sorted({*first.whole.bits, *second.whole.bits}))
    product = _on(bits, second.whole) @ _on(bits, first.whole)
    return FusedMap(Map(bits, product[None]), first.parts + second.parts)


def _on(bits: tuple[int, ...], entry: Map) -> np.ndarray:
    if entry.bits == bits:
        return entry.matrices[0]
    return embed(entry.matrices[0], [bits.index(bit) for bit in entry.bits], len(bits))


def _cost(block: FusedMap) -> float:
    matrix = block.whole.matrices[0]
    return _COST_OF_A_BLOCK + np.count_nonzero(np.abs(matrix) > ROUNDING) / len(matrix)
