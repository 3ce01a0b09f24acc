"""Find the routed tables of `circuits/groups/d4_q8/steps.py`, and print them. It takes minutes.

A wire holds a sum of bits, written as a mask. Each part below is a shortest path, so the tables are
the best of their shape.
"""

import random
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from itertools import permutations, product

import numpy as np

A, C, B = 1, 2, 4
LINE = [(0, 1), (1, 0), (1, 2), (2, 1)]
Wires = tuple[int, ...]


def added(wires: Wires, source: int, target: int) -> Wires:
    return tuple(mask ^ wires[source] * (wire == target) for wire, mask in enumerate(wires))


def shortest_ways(start: Hashable, moves: Callable[..., Iterable[tuple]]) -> dict:
    """For each state that can be reached, the fewest moves that lead there."""
    ways, queue = {start: ()}, [start]
    for state in queue:
        for move, following in moves(state):
            if following not in ways:
                ways[following] = (*ways[state], move)
                queue.append(following)
    return ways


@cache
def electric_networks(line: str) -> dict[Wires, str]:
    """For each content of a link's qubits a, c and b, which lie on this `line`."""
    edges = [("acb".index(line[i]), "acb".index(line[j])) for i, j in LINE]

    def moves(state: tuple) -> Iterable[tuple]:
        wires, products, seen = state
        for c, t in edges:
            held = added(products, t, c)
            yield "acb"[c] + "acb"[t], (added(wires, c, t), held, seen | {held[c]})

    ways = shortest_ways(((A, C, B), (A, C, B), frozenset((A, C, B))), moves)
    return {wires: " ".join(way[::-1]) for (wires, _, seen), way in ways.items() if len(seen) == 7}


# 2x1 on a star. Each of its gates on c3 is made of CX from the first wires of three arms.

STATES = list(shortest_ways((1, 2, 4), lambda w: ((e, added(w, *e)) for e in LINE)))


@cache
def deliveries(wires: Wires) -> dict:
    """By an arm's content and the sum that it has sent to c3: the moves. None is to send."""

    def moves(state: tuple) -> Iterable[tuple]:
        held, sent = state
        yield None, (held, sent ^ held[0])
        yield from ((edge, (added(held, *edge), sent)) for edge in LINE)

    return shortest_ways((wires, 0), moves)


@cache
def prices(sent: int) -> np.ndarray:
    return np.array([[len(deliveries(s)[e, sent]) for e in STATES] for s in STATES], np.int16)


@cache
def endings(arm: tuple[str, ...]) -> dict[Wires, str]:
    """The electric network after each content that the arm may end with."""
    if arm[0][1] == "2":
        masks, line, first = [1 << "acb".index(name[0]) for name in arm], arm, 0
    else:  # the hub's bit, two of a rung, and its c, which hangs on either of those
        masks, first = [0, *(1 << "acb".index(name[0]) for name in arm[1:3])], 1
        line = (arm[2], arm[1], "c") if arm[3] == "first" else (arm[1], arm[2], "c")
    networks, found = electric_networks("".join(name[0] for name in line)), {}
    for state in STATES:
        if not first or (state[0] == 1 and not (state[1] | state[2]) & 1):
            held = {"c": C}
            for name, mask in list(zip(arm, state, strict=False))[first:]:
                held[name[0]] = sum(m for bit, m in enumerate(masks) if mask >> bit & 1)
            found[state] = networks[held["a"], held["c"], held["b"]]
    return found


@cache
def best_arm(arm: tuple[str, ...], sums: tuple[int, ...]) -> tuple[int, list[Wires]]:
    """The CX of an arm that sends these `sums` in turn, and its content after each."""
    costs, origins = np.where(np.arange(len(STATES)), 999, 0).astype(np.int16), []
    for sent in sums:
        totals = costs[:, None] + prices(sent)
        origins.append(totals.argmin(axis=0))
        costs = totals.min(axis=0)
    ends = endings(arm).items()
    cost, state = min((costs[i := STATES.index(s)] + len(way.split()), i) for s, way in ends)
    path = [state]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return int(cost), [STATES[index] for index in reversed(path)]


def gates_on_the_hub(choice: dict) -> list[tuple[str, frozenset[str]]]:
    """Each gate on c3, and the bits whose sum controls it. The bit 1 negates the control."""

    def bits(mask: int, link: int) -> frozenset[str]:
        return frozenset(f"{name}{link}" for bit, name in enumerate("abc") if mask >> bit & 1)

    # The loop and a rung anticommute if p α + q β is 1. Adding the hub's bits need not change that.
    p, q = (bits(mask, 3) for mask in choice["hub"])
    alpha, beta = {}, {}
    for rung in (0, 1):
        own, other, both = choice[f"junk{rung}"]
        alpha[rung] = bits(choice["hub"][1], rung) ^ (p | {"1"} if own else set())
        beta[rung] = bits(choice["hub"][0], rung) ^ (q | {"1"} if other else set())
        if both:
            alpha[rung], beta[rung] = alpha[rung] ^ q, beta[rung] ^ p
    frame = bits(choice["frame"] % 8, 2) | bits(choice["frame"] // 8, 3)

    def turns(rung: int) -> list:
        entry, first, second = (bits(m, 2) | bits(m, 3) for m in choice[f"turns{rung}"])
        entry ^= frame ^ {"c2"}
        steps = [("X", entry), ("T", first), ("T", second), ("T", first), ("T", second ^ entry)]
        return [("H", q), *steps, ("H", q)]

    def half(rung: int) -> list:
        return [("H", p ^ q), ("Z", beta[rung]), *turns(rung), ("Z", beta[rung]), ("H", p ^ q)]

    start, end = (
        [("X", frame), ("H", p), ("Z", alpha[0])],
        [("Z", alpha[1]), ("H", p), ("X", frame)],
    )
    return [*start, *half(0), ("Z", alpha[0] ^ alpha[1]), *half(1), *end]


def arms_of(choice: dict) -> list[tuple[tuple[str, ...], tuple[int, ...]]]:
    gates = gates_on_the_hub(choice)
    return [
        (arm, tuple(sum(1 << i for i, w in enumerate(arm[:3]) if w in sent) for _, sent in gates))
        for arm in (choice["arm0"], choice["arm1"], choice["arm2"])
    ]


def star() -> None:
    bases = list(permutations((1, 2, 3), 2))
    options: dict[str, list] = {"hub": bases, "frame": list(range(32))}
    options["arm2"] = list(permutations(("a2", "b2", "c2")))
    for rung, port in enumerate(("a3", "b3")):
        orders = permutations((f"a{rung}", f"b{rung}"))
        options[f"arm{rung}"] = [(port, *o, c) for o in orders for c in ("first", "second")]
        options[f"junk{rung}"] = list(product((0, 1), repeat=3))
        options[f"turns{rung}"] = [(entry, *basis) for entry in range(4) for basis in bases]

    def cost(choice: dict) -> int:
        return sum(best_arm(*arm)[0] for arm in arms_of(choice))

    rng, found = random.Random(0), []
    for _ in range(25):
        choice = {key: rng.choice(values) for key, values in options.items()}
        for key in 3 * list(options):
            values = rng.sample(options[key], len(options[key]))
            choice = min((choice | {key: value} for value in values), key=cost)
        found.append(choice)
    choice, table = min(found, key=cost), []
    arms = [(arm, sums, best_arm(arm, sums)[1]) for arm, sums in arms_of(choice)]
    for index, (gate, sent) in enumerate(gates_on_the_hub(choice)):
        table += ["turn c3"] * (gate == "T")
        negation = "~" * ("1" in sent)
        for arm, sums, path in arms:
            for move in deliveries(path[index])[path[index + 1], sums[index]]:
                if move:
                    table.append(f"X {arm[move[0]]} {arm[move[1]]}")
                else:
                    table.append(f"{gate.replace('T', 'X')} {negation}{arm[0]} c3")
                    negation = ""
    hub = electric_networks("acb")[A, C, B]
    print(f"star, {cost(choice) + len(hub.split())} CX: {', '.join(table)}")
    print([endings(arm)[path[-1]] for arm, _, path in arms] + [hub])


def ring() -> None:
    """Once the loops have passed the rung's a and b, bring the two differences beside the c's sum.

    A mask here says which of those three sums its wire is a part of.
    """
    names = ["c1", "b1", "a0", "c0", "b0", "a2", "c2"]
    edges = [edge for i in range(6) for edge in ((i, i + 1), (i + 1, i))]

    def moves(wires: Wires) -> Iterable[tuple]:
        return (((c, t), added(wires, t, c)) for c, t in edges)

    def is_ready(wires: Wires) -> int:
        used = [i for i, mask in enumerate(wires) if mask]
        if len(used) == 3 and used[2] - used[0] == 2 and not (wires[used[0]] | wires[used[2]]) & C:
            return used[1] * (wires[used[1]] == C)
        return 0

    ways = shortest_ways((A, C, B, 0, A, C, B), moves)
    end = next(filter(is_ready, ways))
    way = ", ".join(f"X {names[c]} {names[t]}" for c, t in ways[end])
    print(f"ring, {len(ways[end])} CX: {way}; the turns are on {names[is_ready(end)]}")


if __name__ == "__main__":
    ring()
    star()
