"""The search for swaps that bring the two qubits of each gate together, in few gates and layers.

A state says where the qubits are and which gates are done. A move is a swap, or a gate applied
across one wire; after it, every gate that can run does. A swap next to a gate on the same wires is
priced at what `blocks` makes of the two. The search is compiled, as it tries a million moves.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_d3.storage.compiled import compiled

#: The price of a typical two-qubit gate.
GATE = 100

# The rows of a state. By qubit: its wire, and how many of its gates are done. By wire: its qubit,
# the other wire of its last block, that block's gates and swaps, and the layers so far. Then a bit
# for each gate that is done, and a row of counters.
_WIRE, _PASSED, _QUBIT, _PARTNER, _GATES, _SWAPS, _LAYERS, _DONE, _COUNTERS = range(9)
_SPENT, _FIRST_LEFT, _LEFT, _STALLED = range(4)
_BITS = 16
# The columns of the table of gates.
_A, _B, _AFTER_A, _AFTER_B, _TAIL = range(5)

_PATIENCE = 4  # after this many moves with no gate, only moves towards the first gate count
# The guess at what is left, tuned on PSV's basis changes and on steps with matter. The price of a
# wire between the qubits of a gate that waits for 0, 1, ... others, and of one between a qubit with
# 0, 1, ... gates left and its home.
_PER_GAP = (400 * 0.8 ** np.arange(16)).astype(np.int64)
_PER_WIRE_FROM_HOME = (30 + 150 * 0.5 ** np.arange(16)).astype(np.int64)
_LAYERS_PER_GAP, _USUAL_GAP = 2, 1
#: Two guesses at the price and the layers of each gate that is left.
GUESSES = (450, 1.5), (700, 0.7)

_CANDIDATES_PER_PLACE = 4  # many candidates are one state, reached by moves in another order


class Problem(NamedTuple):
    """Gates to route, with qubit q starting on wire q.

    Attributes:
        gates: A row for each, in a possible order: its two qubits, how many gates must come before
            it on each, and the longest chain of gates that starts with it.
        edges: The coupled pairs of wires.
        distances: Between any two wires.
        prices: Of a two-qubit gate on any two coupled wires.
        layer_price: Of the waiting during one layer of gates.
        return_home: Whether each qubit should end on its own wire.
        guess: One of `GUESSES`.
    """

    gates: np.ndarray
    edges: np.ndarray
    distances: np.ndarray
    prices: np.ndarray
    layer_price: int
    return_home: bool
    guess: tuple[int, float] = GUESSES[0]


class Swap(NamedTuple):
    a: int
    b: int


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


def find_swaps(problem: Problem, layers: list[int], width: int) -> tuple[int, list[Swap | int]]:
    """The price, and the order of swaps and gate numbers, from a beam of `width` states.

    `layers` says when each wire is free. The qubits of a gate are at most two wires apart at its
    turn. With `return_home`, a few qubits may still be left for the caller to bring home.
    """
    size, count = len(layers), len(problem.gates)
    state = np.zeros((_COUNTERS + 1, max(size, count // _BITS + 1, _STALLED + 1)), np.int32)
    state[_WIRE, :size] = state[_QUBIT, :size] = range(size)
    state[_PARTNER], state[_LAYERS, :size], state[_COUNTERS, _LEFT] = -1, layers, count
    ran, scratch = np.zeros(count + 1, np.int64), np.zeros((2, size), np.int64)

    def run_gates() -> list[int]:
        left = state[_COUNTERS, _LEFT]
        _advance(state, problem, scratch, ran)
        return ran[: left - state[_COUNTERS, _LEFT]].tolist()

    order: list[Swap | int] = [*run_gates()]
    path = beam_search(state[None], partial(_expand, problem=problem), width, 10**9)
    assert path is not None  # stalled states are led to their first gate, so all come to an end
    for move in path.moves[:-1]:
        _make(state, problem, move)
        edges = problem.edges
        order.append(Swap(*edges[move].tolist()) if move < len(edges) else move - len(edges))
        order += run_gates()
    return path.cost, order


@compiled()
def _block_size(gates: int, swaps: int) -> int:
    if swaps % 2 == 0:
        return min(gates, 3)
    return 2 if gates == 1 else 3


@compiled(_nrt=False)
def _add(state: np.ndarray, a: int, b: int, price: int, row: int) -> None:
    """Pay for one more of `_GATES` or `_SWAPS` on the wires a and b."""
    if state[_PARTNER, a] != b or state[_PARTNER, b] != a:
        state[_PARTNER, a], state[_PARTNER, b] = b, a
        state[_GATES, a] = state[_SWAPS, a] = state[_GATES, b] = state[_SWAPS, b] = 0
    before = _block_size(state[_GATES, a], state[_SWAPS, a])
    state[row, a] += 1
    state[row, b] += 1
    more = _block_size(state[_GATES, a], state[_SWAPS, a]) - before
    state[_LAYERS, a] = state[_LAYERS, b] = max(state[_LAYERS, a], state[_LAYERS, b]) + more
    state[_COUNTERS, _SPENT] += price * more


@compiled(_nrt=False)
def _is_ready(state: np.ndarray, gates: np.ndarray, number: int) -> bool:
    return (
        state[_DONE, number // _BITS] >> number % _BITS & 1 == 0
        and state[_PASSED, gates[number, _A]] >= gates[number, _AFTER_A]
        and state[_PASSED, gates[number, _B]] >= gates[number, _AFTER_B]
    )


@compiled(_nrt=False)
def _mark_done(state: np.ndarray, gates: np.ndarray, number: int) -> None:
    state[_DONE, number // _BITS] |= 1 << number % _BITS
    state[_PASSED, gates[number, _A]] += 1
    state[_PASSED, gates[number, _B]] += 1
    state[_COUNTERS, _LEFT] -= 1
    state[_COUNTERS, _STALLED] = 0


@compiled(_nrt=False)
def _make(state: np.ndarray, problem: Problem, move: int) -> None:
    """Swap across the edge number `move`; past the edges, apply a gate across a wire."""
    if move < len(problem.edges):
        a, b = problem.edges[move, 0], problem.edges[move, 1]
        _add(state, a, b, problem.prices[a, b], _SWAPS)
        state[_QUBIT, a], state[_QUBIT, b] = state[_QUBIT, b], state[_QUBIT, a]
        state[_WIRE, state[_QUBIT, a]], state[_WIRE, state[_QUBIT, b]] = a, b
        state[_COUNTERS, _STALLED] += 1
        return
    number = move - len(problem.edges)
    a, b = state[_WIRE, problem.gates[number, _A]], state[_WIRE, problem.gates[number, _B]]
    middle = 0
    while problem.distances[a, middle] != 1 or problem.distances[middle, b] != 1:
        middle += 1
    for end in (a, b, a, b):
        _add(state, end, middle, problem.prices[end, middle], _GATES)
    _mark_done(state, problem.gates, number)


@compiled(_nrt=False)
def _advance(state: np.ndarray, problem: Problem, scratch: np.ndarray, ran: np.ndarray) -> int:
    """Run the gates that can, list them in `ran`, and return the state's score."""
    gates, distances, size = problem.gates, problem.distances, len(problem.distances)
    depth, last_met = scratch[0], scratch[1]
    gate_price, gate_layers = problem.guess
    layers = 0.0
    for qubit in range(size):
        depth[qubit], last_met[qubit] = 0, -1
    guess, count, seen, first = 0.0, 0, 0, len(gates)
    for number in range(state[_COUNTERS, _FIRST_LEFT], len(gates)):
        if state[_DONE, number // _BITS] >> number % _BITS & 1:
            continue
        p, q = gates[number, _A], gates[number, _B]
        a, b, ready = state[_WIRE, p], state[_WIRE, q], _is_ready(state, gates, number)
        if ready and distances[a, b] == 1:
            _add(state, a, b, problem.prices[a, b], _GATES)
            _mark_done(state, gates, number)
            ran[count], count = number, count + 1
            continue
        first, seen = min(first, number), seen + 1
        start = max(state[_LAYERS, a], state[_LAYERS, b]) + _LAYERS_PER_GAP * (distances[a, b] - 1)
        layers = max(layers, start + gate_layers * gates[number, _TAIL])
        if last_met[p] != q or last_met[q] != p:  # a run on one pair needs them together once
            before = 0 if ready else min(max(depth[p], depth[q]), len(_PER_GAP) - 1)
            guess += _PER_GAP[before] * (distances[a, b] - 1 - _USUAL_GAP)
            depth[p], depth[q] = max(depth[p], before + 1), max(depth[q], before + 1)
            last_met[p], last_met[q] = q, p
        if seen > 3 * size:
            break
    state[_COUNTERS, _FIRST_LEFT] = first
    for qubit in range(size):
        layers = max(layers, state[_LAYERS, qubit])
        if problem.return_home:
            price = _PER_WIRE_FROM_HOME[min(depth[qubit], len(_PER_WIRE_FROM_HOME) - 1)]
            guess += price * distances[qubit, state[_WIRE, qubit]]
    guess += gate_price * state[_COUNTERS, _LEFT] + problem.layer_price * layers
    return state[_COUNTERS, _SPENT] + max(int(guess), 0)


@compiled(_nrt=False)
def _is_sensible(state: np.ndarray, problem: Problem, move: int) -> bool:
    gates, distances = problem.gates, problem.distances
    if move >= len(problem.edges):
        number = move - len(problem.edges)
        a, b = state[_WIRE, gates[number, _A]], state[_WIRE, gates[number, _B]]
        return distances[a, b] == 2 and _is_ready(state, gates, number)
    a, b = problem.edges[move, 0], problem.edges[move, 1]
    if state[_COUNTERS, _LEFT] and state[_COUNTERS, _STALLED] >= _PATIENCE:
        first = state[_COUNTERS, _FIRST_LEFT]
        u, v = state[_WIRE, gates[first, _A]], state[_WIRE, gates[first, _B]]
        new_u, new_v = b if u == a else a if u == b else u, b if v == a else a if v == b else v
        return distances[new_u, new_v] < distances[u, v]
    if not state[_COUNTERS, _LEFT] and not problem.return_home:
        return False
    undoes_a_swap = state[_PARTNER, a] == b and state[_PARTNER, b] == a and state[_SWAPS, a] > 0
    return not undoes_a_swap or state[_COUNTERS, _STALLED] == 0


@compiled(_nrt=False)
def _final_price(state: np.ndarray, problem: Problem) -> int:
    """With a whole swap for each wire that a qubit is still from home."""
    layers = away = 0
    for qubit in range(len(problem.distances)):
        layers = max(layers, state[_LAYERS, qubit])
        if problem.return_home:
            away += problem.distances[qubit, state[_WIRE, qubit]]
    spent = state[_COUNTERS, _SPENT] + 3 * GATE * away
    return spent + problem.layer_price * (layers + away)


@compiled()
def _fill(states: np.ndarray, problem: Problem, children: Children, work: np.ndarray) -> int:
    """Write the children of `states`, and count them. A state with no gate left may also stop."""
    size, edges, count = len(problem.distances), len(problem.edges), 0
    for parent in range(len(states)):
        state = states[parent]
        first = state[_COUNTERS, _FIRST_LEFT]
        across = min(len(problem.gates) - first, size)
        for index in range(edges + across + (state[_COUNTERS, _LEFT] == 0)):
            move, stops = index if index < edges else index + first, index == edges + across
            if not stops and not _is_sensible(state, problem, move):
                continue
            child, key = children.states[count], 0
            for row in range(child.shape[0]):
                for column in range(child.shape[1]):
                    child[row, column] = state[row, column]
            if stops:
                children.scores[count] = _final_price(child, problem)
            else:
                _make(child, problem, move)
                children.scores[count] = _advance(child, problem, work[:2], work[2])
            for column in range(child.shape[1]):
                key = (key * 1_000_003 + child[_WIRE, column]) * 1_000_003 + child[_DONE, column]
            children.parents[count], children.moves[count] = parent, move
            children.keys[count], children.finished[count] = key, stops
            count += 1
    return count


def _expand(states: np.ndarray, problem: Problem) -> Children:
    size = len(problem.distances)
    most = len(states) * (len(problem.edges) + size + 1)
    parents, moves, scores, keys = np.empty((4, most), np.int64)
    rows = np.empty((most, *states.shape[1:]), np.int32)
    children = Children(rows, parents, moves, scores, keys, np.empty(most, bool))
    count = _fill(states, problem, children, np.empty((3, max(size, len(problem.gates))), np.int64))
    return Children(*(column[:count] for column in children))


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
