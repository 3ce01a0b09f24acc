"""Beam search: make every move from the most promising states, keep the best, and repeat."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_CANDIDATES_PER_PLACE = 4  # many candidates are one state, reached by moves in another order


class Children(NamedTuple):
    """The states that one more move reaches, each with an entry in every array."""

    states: np.ndarray
    parents: np.ndarray
    moves: np.ndarray
    #: Whole numbers: the cost so far, and unless `finished`, a guess at the rest.
    scores: np.ndarray
    #: Equal for states that have the same future.
    keys: np.ndarray
    finished: np.ndarray


class MoveSequence(NamedTuple):
    """The `moves` that finish the state number `start`."""

    cost: int
    start: int
    moves: list[int]


def beam_search(
    starts: np.ndarray, expand: Callable[[np.ndarray], Children], width: int, most_moves: int
) -> MoveSequence | None:
    """The cheapest path found while keeping `width` states, or None. Ties go to the first."""
    states, best = starts, None
    history: list[tuple[np.ndarray, np.ndarray]] = []
    while len(states) and len(history) < most_moves:
        children = expand(states)
        if children.finished.any():
            finished = np.flatnonzero(children.finished)
            last = finished[children.scores[finished].argmin()]
            if best is None or children.scores[last] < best.cost:
                best = _trace_back(history, children, last)
        hopeful = ~children.finished
        if best is not None:
            hopeful &= children.scores < best.cost
        kept = _best_distinct(children, np.flatnonzero(hopeful), width)
        history.append((children.parents[kept], children.moves[kept]))
        states = children.states[kept]
    return best


def _best_distinct(children: Children, among: np.ndarray, width: int) -> np.ndarray:
    # With the index in the low bits no two ranks tie, so every machine sorts them alike.
    ranks = children.scores[among].astype(np.int64) << 32 | among
    if len(ranks) > (size := _CANDIDATES_PER_PLACE * width):
        ranks = np.partition(ranks, size)[:size]
    ranked = np.sort(ranks) & 0xFFFFFFFF
    _, first = np.unique(children.keys[ranked], return_index=True)
    return ranked[np.sort(first)[:width]]


def _trace_back(
    history: list[tuple[np.ndarray, np.ndarray]], children: Children, last: int
) -> MoveSequence:
    moves, index = [int(children.moves[last])], children.parents[last]
    for parents, earlier in reversed(history):
        moves.append(int(earlier[index]))
        index = parents[index]
    return MoveSequence(int(children.scores[last]), int(index), moves[::-1])
