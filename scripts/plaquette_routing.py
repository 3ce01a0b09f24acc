"""The cheapest way to apply one three-link plaquette on given couplers. For `search_routing.py`.

The plaquette compares one loop link, the hub, with the other loop, carried along the rung. If
their k agree, there is one value of the hub's trit at which the trace is 2. A *word* takes that
value to 0: six times over, negate the trit if some parity of the other qubits is odd, and then
reflect it, h -> 1 - h. In the trit's uniform basis each of these takes one gate, always on the
same qubit (see `d3/steps.py`). What is left to route is classical: CX gates and swaps among
the other qubits must bring the six parities, and last that of the two k, next to the hub.

A parity is held as the bit mask of the wires whose XOR it is at present.
"""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from qiskit_d3 import CODEWORDS
from qiskit_d3.storage.compiled import compiled
from qiskit_d3.targets.routing.swaps import Children, beam_search
from qiskit_d3.theory.group import D3

# Link 0 is the rung, 1 the other loop, 2 the hub, and 3 a second rung, if there is one.
NAMES = [part + link for link in "0123" for part in "nsk"]
OTHER_K, HUB_N, HUB_S, HUB_K = 5, 6, 7, 8
WORD = 6

# Costs are in nanoseconds of a Heron chip. A gate fails as often as twelve qubits that wait 45 ns.
CZ_TIME, PULSE, GATE, PULSE_COST = 68, 32, 45, 5
REFLECTION_TIME = CZ_TIME + 4 * PULSE
#: The guessed cost of each gate that the next parity, the one after it, ... would need today.
LOOK_AHEAD = np.array([120, 42, 22, 15, 13, 12, 12])
#: Overrating each letter that is left keeps the beam from tidying up for ever.
LETTER = GATE + REFLECTION_TIME + 150
FAR = 99

CX, ZSWAP, NEGATE, REFLECT, REFLECT_AND_SWAP, TRACE = range(6)
GATES_IN = (1, 2)  # a CX and a ZSWAP
# A state is a row: seven parities, how many are done, the wire of the hub that gates act on, the
# cost of the gates so far, a bit for each wire whose last gate acted along X, and when each wire
# is free.
DONE, SIGN_WIRE, SPENT, ALONG_X, TIMES = range(WORD + 1, WORD + 6)

Edges = frozenset[tuple[int, int]]
Move = tuple[int, int, int]


class Routing(NamedTuple):
    """The way in to a plaquette's trace, as table entries. The way out is its mirror image."""

    cost: int
    entries: list[str]


@cache
def words(hub_is_left: bool) -> tuple[np.ndarray, np.ndarray]:
    """All words, as masks of the qubits of links 0 and 1, and whether each parity is inverted.

    Three letters forward from all values meet three letters backward from 0. A trit's value on
    the 36 inputs is two integers, of its nonzero bits and of its sign bits.
    """
    codes, values = [], []
    for rung, other in product(range(D3.order), repeat=2):
        carrier = rung if hub_is_left else D3.inverse[rung]
        hub = D3.product[D3.product[carrier, other], D3.inverse[carrier]]
        codes.append(CODEWORDS[rung] | CODEWORDS[other] << 3 | 1 << 6)  # bit 6 inverts a parity
        values.append(hub % 3)
    places, everywhere = 1 << np.arange(36), (1 << 36) - 1
    parities = (np.bitwise_count(np.arange(128)[:, None] & codes) % 2) @ places
    nonzero, sign = (
        np.array([test @ places]) for test in (np.array(values) > 0, np.array(values) == 2)
    )
    for _ in range(WORD // 2):
        sign = sign[..., None] ^ nonzero[..., None] & parities
        nonzero = nonzero[..., None] ^ sign ^ everywhere
    forward = (nonzero * 0x9E3779B97F4A7C1 + sign).ravel()
    nonzero = sign = np.zeros(1, dtype=int)
    for _ in range(WORD // 2):
        nonzero = (nonzero ^ sign ^ everywhere)[None]
        sign = sign[None] ^ nonzero & parities.reshape(-1, *[1] * sign.ndim)
    backward = (nonzero * 0x9E3779B97F4A7C1 + sign).ravel()
    firsts, lasts = (
        np.flatnonzero(np.isin(a, b)) for a, b in ((forward, backward), (backward, forward))
    )
    i, j = np.nonzero(forward[firsts, None] == backward[lasts])
    letters = np.stack(np.unravel_index(firsts[i] * 128**3 + lasts[j], (128,) * WORD), axis=1)
    masks, distinct = np.unique(letters & 63, axis=0, return_index=True)
    return masks, letters[distinct] >> 6


def moves_on(edges: Edges) -> list[Move]:
    """Each move as its kind and two wires."""
    moves = [(REFLECT, HUB_N, HUB_S), (REFLECT_AND_SWAP, HUB_N, HUB_S)]
    for a, b in sorted(edges):
        on_hub = [wire for wire in (a, b) if wire in (HUB_N, HUB_S)]
        if not on_hub:
            moves += [(CX, a, b), (CX, b, a), (ZSWAP, a, b)]
        elif len(on_hub) == 1:
            moves += [(kind, a + b - on_hub[0], on_hub[0]) for kind in (NEGATE, TRACE)]
    return moves


@compiled()
def moved(mask: int, kind: int, a: int, b: int) -> int:
    """The mask of a parity after a CX from a to b, or a swap."""
    if kind == CX:
        return mask ^ (mask >> b & 1) << a
    differ = (mask >> a ^ mask >> b) & 1
    return mask ^ (differ << a | differ << b)


@compiled()
def gates_needed(moves: np.ndarray, size: int) -> np.ndarray:
    """For each mask, the fewest gates that bring it to HUB_N, to HUB_S, and to the trace."""
    needed = np.full((3, 1 << size), FAR)
    needed[:2, 0] = 0
    for kind, a, _ in moves:
        if kind == TRACE:
            needed[2, 1 << a] = 1
    changed = True
    while changed:
        changed = False
        for mask in range(1 << size):
            if mask >> HUB_N & 3:
                continue
            for goal in range(3):
                fewest = needed[goal, mask]
                for number in range(len(moves)):
                    kind, a, b = moves[number, 0], moves[number, 1], moves[number, 2]
                    if kind <= ZSWAP:
                        fewest = min(fewest, GATES_IN[kind] + needed[goal, moved(mask, kind, a, b)])
                    elif kind == NEGATE and b == HUB_N + goal:
                        fewest = min(fewest, 1 + needed[goal, mask ^ 1 << a])
                changed |= fewest < needed[goal, mask]
                needed[goal, mask] = fewest
    return needed


@compiled(_nrt=False)
def allowed(state: np.ndarray, kind: int, a: int, b: int) -> bool:
    """Whether the move can be made, and does anything."""
    # Where the two k differ the trace is 0 anyway, so their parity may be added to any other.
    done, k_parity = state[DONE], state[WORD]
    if kind <= ZSWAP:
        return any_moves(state, kind, a, b)
    if done == WORD:
        return kind == TRACE and b != state[SIGN_WIRE] and k_parity == 1 << a
    if state[done] == 0 or state[done] == k_parity:
        return kind in (REFLECT, REFLECT_AND_SWAP)
    return kind == NEGATE and b == state[SIGN_WIRE]


@compiled(_nrt=False)
def any_moves(state: np.ndarray, kind: int, a: int, b: int) -> bool:
    for index in range(state[DONE], WORD + 1):
        if moved(state[index], kind, a, b) != state[index]:
            return True
    return False


@compiled(_nrt=False)
def ready(state: np.ndarray, wire: int, along_x: int) -> int:
    """When `wire` can start a gate along X or Z. A change of axis takes a pulse."""
    turns = (state[ALONG_X] >> wire & 1) ^ along_x
    state[ALONG_X] ^= turns << wire
    state[SPENT] += PULSE_COST * turns
    return state[TIMES + wire] + PULSE * turns


@compiled(_nrt=False)
def make(state: np.ndarray, kind: int, a: int, b: int) -> None:
    """Make a move, and pay for it."""
    hub_time = TIMES + HUB_N
    if kind <= ZSWAP:
        for index in range(state[DONE], WORD + 1):
            state[index] = moved(state[index], kind, a, b)
        if kind == CX:
            end = max(ready(state, a, 0), ready(state, b, 1)) + CZ_TIME
        else:
            end = max(ready(state, a, 1), ready(state, b, 1)) + 2 * CZ_TIME + PULSE
        state[TIMES + a] = state[TIMES + b] = end
        state[SPENT] += GATE * GATES_IN[kind]
    elif kind in (NEGATE, TRACE):
        state[state[DONE]] ^= 1 << a
        state[TIMES + a] = state[hub_time] = max(ready(state, a, 0), state[hub_time]) + CZ_TIME
        state[SPENT] += GATE
    else:
        state[state[DONE]] = 0
        state[DONE] += 1
        # A second gate swaps the hub's qubits, or finds the value 0, or does both.
        second = kind == REFLECT_AND_SWAP or state[DONE] == WORD
        state[SPENT] += 2 * GATE if second else GATE
        state[hub_time] += REFLECTION_TIME + (CZ_TIME + PULSE if second else 0)
        if kind == REFLECT_AND_SWAP:
            state[SIGN_WIRE] = HUB_N + HUB_S - state[SIGN_WIRE]


@compiled(_nrt=False)
def estimate(state: np.ndarray, needed: np.ndarray) -> int:
    """The cost so far, and a guess at the rest."""
    done, k_parity, sign_wire = state[DONE], state[WORD], state[SIGN_WIRE] - HUB_N
    guess = LOOK_AHEAD[WORD - done] * (needed[2, k_parity] - 1)
    time = state[TIMES + HUB_N]
    for index in range(done, WORD):
        mask = state[index]
        here = min(needed[sign_wire, mask], needed[sign_wire, mask ^ k_parity])
        there = min(needed[1 - sign_wire, mask], needed[1 - sign_wire, mask ^ k_parity])
        if index > done:
            guess += LOOK_AHEAD[index - done] * (min(here, there + 1) - 1) + GATE + CZ_TIME
        elif here:
            guess += LOOK_AHEAD[0] * (here - 1) + GATE + CZ_TIME
        guess += LETTER
    for wire in range(len(state) - TIMES):
        time = max(time, state[TIMES + wire])
    last = GATE + CZ_TIME + (GATE + CZ_TIME + PULSE if done < WORD else 0)
    return state[SPENT] + (time + state[TIMES + HUB_N]) // 2 + guess + last


@compiled()
def expand(states: np.ndarray, moves: np.ndarray, needed: np.ndarray) -> Children:
    most = len(states) * len(moves)
    children, finished = np.empty((most, states.shape[1]), np.int32), np.zeros(most, np.bool_)
    parents, made, scores, keys = np.zeros((4, most), np.int64)
    count = 0
    for parent, state in enumerate(states):
        for number in range(len(moves)):
            kind, a, b = moves[number, 0], moves[number, 1], moves[number, 2]
            if not allowed(state, kind, a, b):
                continue
            child = children[count]
            for index in range(len(state)):
                child[index] = state[index]
            make(child, kind, a, b)
            parents[count], made[count], finished[count] = parent, number, kind == TRACE
            if kind == TRACE:
                scores[count] = child[SPENT] + child[TIMES + HUB_N]
            else:
                scores[count] = estimate(child, needed)
            for index in range(SPENT):
                keys[count] = keys[count] * 1_000_003 + child[index]
            count += 1
    return Children(
        children[:count],
        parents[:count],
        made[:count],
        scores[:count],
        keys[:count],
        finished[:count],
    )


@cache
def _prepared(edges: Edges) -> tuple[np.ndarray, np.ndarray]:
    moves = np.array(moves_on(edges))
    return moves, gates_needed(moves, 1 + max(map(max, edges))).astype(np.int8)


@cache
def route_plaquette(
    edges: Edges,
    hub_is_left: bool,
    rung: int,
    sign_wire: int,
    before: tuple[Move, ...],
    width: int,
    head_start: int,
) -> Routing | None:
    """The best routing that a beam of `width` states finds, if any.

    Args:
        edges: The coupled wires.
        hub_is_left: Whether the hub is the plaquette's left link.
        rung: The number of the link that is its rung.
        sign_wire: The wire of the hub that holds the trit's sign qubit at the start.
        before: Moves that are already made.
        width: That of the beam.
        head_start: The nanoseconds by which the other wires are free before the hub.
    """
    masks, inverted = words(hub_is_left)
    moves, needed = _prepared(edges)
    starts = np.zeros((len(masks), TIMES + 1 + max(map(max, edges))), np.int32)
    starts[:, :WORD] = masks & 0b111000 | (masks & 0b111) << 3 * rung
    starts[:, WORD] = 1 << OTHER_K | 1 << HUB_K
    starts[:, SIGN_WIRE], starts[:, TIMES + HUB_N] = sign_wire, head_start
    for move in before:
        starts[:, : WORD + 1] = moved(starts[:, : WORD + 1], *move)
    if needed[2, starts[0, WORD]] == FAR or needed[:2, 1 << 3 * rung].min() == FAR:
        return None  # some qubit has no way to the hub
    likely = np.argsort(estimates(starts, needed), kind="stable")[:width]
    path = beam_search(starts[likely], partial(expand, moves=moves, needed=needed), width, 60)
    if path is None:
        return None
    word = inverted[likely[path.start]]
    return Routing(
        path.cost - head_start,
        table_entries([moves[number] for number in path.moves], sign_wire, word),
    )


@compiled()
def estimates(states: np.ndarray, needed: np.ndarray) -> np.ndarray:
    return np.array([estimate(state, needed) for state in states])


def table_entries(
    moves: list[Move], sign_wire: int = HUB_S, inverted: np.ndarray = ()
) -> list[str]:
    """The moves in the notation of `d3/steps.py`."""
    entries, letter, fresh = [], 0, True
    for kind, a, b in moves:
        wires, hub = (
            f"{NAMES[a]} {NAMES[b]}",
            f"{NAMES[HUB_N + HUB_S - sign_wire]} {NAMES[sign_wire]}",
        )
        if kind == NEGATE:
            entries.append(f"Z ~{wires}" if fresh and inverted[letter] else f"Z {wires}")
            fresh = False
        elif kind in (REFLECT, REFLECT_AND_SWAP):
            letter, fresh = letter + 1, True
            entries.append(f"R {hub}")
            if letter == WORD:
                entries.append(f"G ~{NAMES[sign_wire]} {NAMES[HUB_N + HUB_S - sign_wire]}")
            if kind == REFLECT_AND_SWAP:
                entries.append(f"tswap {hub}" if letter == WORD else f"swap {hub}")
                sign_wire = HUB_N + HUB_S - sign_wire
        else:
            entries.append(f"{ {CX: 'X', ZSWAP: 'zswap', TRACE: 'trace'}[kind] } {wires}")
    return entries
