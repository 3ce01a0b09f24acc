"""Route the 2x1 Trotter step on twelve qubits, by population annealing. Needs numba.

    python search_routing.py hex --moves 30000 --heat 3.5 0.9             # 178 CZ, depth 93
    python search_routing.py grid --seed 2 --moves 40000 --heat 2.6 0.7   # 126 CZ, depth 63

Prints the best routing's CZ count and two-qubit depth, the (row, column) of each wire, and its
table for `compilation/ladder_routes.py`, with each mirrored half and its phase in brackets. The
runs above gave its tables. Others may split a phase into `pair k u`, the ZZ term of k and u, and
`star k m u`, the other terms; `ladder_routes` has no use for those and does not build them.

A routing is a site for each wire, eleven bits that choose among equivalent gates, and an order of
gates and swaps. What lies between `open` and the next phase is undone after that phase. Every move
keeps the product of the other swaps at the identity, so each qubit ends on its own wire.
"""

# In compiled code, the legacy random functions draw from numba's own seeded generator.
# ruff: noqa: NPY002

import argparse

import numpy as np
from numba import njit
from numpy.typing import NDArray

Ints = NDArray[np.int64]
KINDS = ["X", "Z", "H", "G", "uniform", "trit", "electric", "pair", "open", "line", "star", "skip"]
X, Z, H, G, UNIFORM, TRIT, ELECTRIC, PAIR, OPEN, LINE, STAR, SKIP, SWAP = range(13)
AXES = {"X": (1, 2), "electric": (1, 2), "H": (1, 4)} | dict.fromkeys(KINDS[G:ELECTRIC], (7, 7))
NAMES = [part + link for link in "0123" for part in "nsk"]
# A routing is one array: sites, choices, length, items. Item 256 + 16a + b swaps wires a and b.
CHOICES, LENGTH, FIRST, SIZE, SIDE = 12, 13, 14, 140, 16

# The magnetic term, less its two comparisons and its last H, which cancels against the electric
# term. Each form has a start, a prefix of the first half, a middle, one of the second, and an end.
# The last form compares with link 1 first.
_H = "H n3 s3"
_START, _END = f"X k0 s2,{_H},Z s2 s3,{_H},X n2 s2", f"X n2 s2,{_H},Z k1 s3,Z s2 s3"
_SWITCH, _CARRY = f"{_H},Z k0 s3,Z k1 s3,{_H}", f"{_H},Z s2 s3,X k0 s2"
_BOTH, _CLOSE = f"{_H},Z s2 s3,Z k{{}} s3,{_H},X n2 s2", f"X n2 s2,{_H},Z s2 s3"
FORMS = [
    (_START, "", f"X k0 s2,{_SWITCH}", "", _END),
    (_START, "", f"{_CARRY},Z s2 s3,Z k1 s3,{_H}", "", _END),
    (_START, "", f"{_CARRY},X k1 s2,Z s2 s3,{_H}", "X k1 s1", f"{_CLOSE},X k1 s2"),
    (_BOTH.format(0), "X k0 s0", _SWITCH, "", _END),
    (_BOTH.format(1), "", f"{_SWITCH},X k0 s2", "", f"{_CLOSE},X k0 s2"),
]


def program(form: int, choices: int) -> list[list[str]]:
    """The step's gates before routing, in one of their equivalent forms."""
    k, parity = ("k2", "k3") if choices & 1 else ("k3", "k2")
    start, first, middle, second, end = FORMS[form]
    parts = [f"X {k} {parity}", start]
    for link, prefix, after in (form // 4, first, middle), (1 - form // 4, second, end):
        bits = choices >> 1 + 5 * link
        source, sign = ("s2", f"s{link}") if bits & 1 else (f"s{link}", "s2")
        parts += ["open", prefix, f"X {'~' * (1 - link)}{source} {sign}"]
        toffolis = (2, "n2", "~s3", "n3"), (4, sign, "n3", "s3"), (8, f"n{link}", k, "n3")
        for bit, *pair, t in toffolis:
            c, x = pair[::-1] if bits & bit else pair
            parts.append(f"H {c} {t},Z {x} {t},H {c} {t}")
        pair_kind, phase_kind = ("pair", "star") if bits & 16 else ("skip", "line")
        parts += [f"{pair_kind} {parity} s3,{phase_kind} {parity} s3 n3", after]
    parts.append(f"X {k} {parity}")
    for i in range(4):
        basis = "G ~s3 n3" if i == 3 else f"uniform n{i} s{i}"
        parts += [basis, f"electric n{i} k{i}", f"trit n{i} s{i}"]
    return [entry.split() for entry in ",".join(parts).split(",") if entry]


def encode(form: int) -> tuple[Ints, Ints]:
    """Kind and qubits of each gate for all choices, and which gates may not pass each other."""
    gates = np.zeros((2048, len(program(form, 0)), 4), np.int64)
    axes = np.zeros((gates.shape[1], 12), np.int64)  # a bit for each axis that a gate acts along
    for choices, rows in enumerate(gates):
        for index, (kind, *names) in enumerate(program(form, choices)):
            qubits = [NAMES.index(name.lstrip("~")) for name in names]
            rows[index, : 1 + len(qubits)] = KINDS.index(kind), *qubits
            for qubit, axis in zip(qubits, AXES.get(kind, (1, 1, 1)), strict=False):
                axes[index, qubit] |= axis
    both = axes[:, None] | axes
    return gates, ((axes[:, None] * axes > 0) & (both & both - 1 > 0)).any(2).astype(np.int64)


@njit(cache=True)
def distances(sites: Ints, heavy: bool) -> Ints:
    """Path lengths among `sites`. Heavy-hex is the grid with three of four odd-row sites gone."""
    far = np.full((12, 12), 40)
    for a in range(12):
        row, column = divmod(sites[a], SIDE)
        for b in range(12):
            gap = abs(row - sites[b] // SIDE) + abs(column - sites[b] % SIDE)
            far[a, b] = gap if gap < 2 else 40
        if heavy and row % 2 and (column - row) % 4 != 1:
            return np.full((12, 12), 40)
    for m in range(12):
        for a in range(12):
            for b in range(12):
                far[a, b] = min(far[a, b], far[a, m] + far[m, b])
    return far


@njit(inline="always")
def add(work: Ints, count: int, a: int, b: int, weight: int, kind: int) -> int:
    """Add a gate to the last block on wires a and b, or to a new one; count the blocks.

    Rows 6 to 9 of `work` hold each block's two wires, its CX count, and a bit for each kind in it.
    """
    block = work[4, a]
    if block < 0 or block != work[4, b] or (kind == SWAP and work[9, block] >> SWAP):
        block, count = count, count + 1
        work[4, a] = work[4, b] = block
        work[6, block], work[7, block], work[8, block], work[9, block] = a, b, 0, 0
    work[8, block] += weight
    work[9, block] |= 1 << kind
    return count


@njit(cache=True, _nrt=False)
def measure(route: Ints, gates: Ints, far: Ints, work: Ints, limit: float) -> tuple:
    """CZ count, depth, and a penalty for wires that are too far apart, up to `limit`.

    Leaves in ``work[13]`` each swap's sort: 0 plain, 1 `zswap`, 2 `tswap` (3 awaits a partner).
    A qubit's `tag` is a hash of its value, from the random ``work[14]``: two swaps of the same two
    values may both carry a sign. A qubit is `turned` between the H gates of a Toffoli.
    """
    place, holder, tag, turned, last, valid = work[0], work[1], work[2], work[3], work[4], work[5]
    weights, kinds, source = work[8], work[9], work[10]
    keys, waiting, sort = work[11], work[12], work[13]
    for q in range(12):
        place[q], holder[q], turned[q], last[q] = q, q, 0, -1
        tag[q] = valid[q] = work[14, q]
    count = penalty = inside = phase = 0
    choices, i, step = route[CHOICES], FIRST, 1
    while i < route[LENGTH]:
        item = route[i]
        if item >= 256:
            a, b = item >> 4 & 15, item & 15
            p, q = holder[a], holder[b]
            holder[a], holder[b], place[p], place[q] = q, p, b, a
            penalty += 5 * (far[a, b] - 1)
            count = add(work, count, a, b, 0, SWAP)
            source[last[a]], keys[last[a]] = i, tag[p] * tag[q] | 4
            if step > 0:
                n, s = min(p, q), max(p, q)
                trit = n % 3 == 0 and s == n + 1 and tag[n] == valid[n]
                trit = trit and (n == 9 or tag[s] == valid[s])
                sort[i] = 0 if turned[p] or turned[q] else 1 if inside else 2 if trit else 3
        else:
            kind, p, q = gates[choices, item, 0], gates[choices, item, 1], gates[choices, item, 2]
            a, b = place[p], place[q]
            if kind == OPEN:
                inside = step > 0
                i, step = i if step > 0 else phase, 1
            elif kind in (LINE, STAR):
                m = place[9]
                if kind == LINE and far[a, b] == 1:
                    a, m, b = (m, a, b) if far[a, m] == 1 else (a, b, m)
                penalty += 6 * (far[a, m] + far[b, m] - 2)
                for _ in range(4 if kind == LINE else 2):
                    count = add(work, add(work, count, a, m, 1, Z), m, b, 1, Z)
                phase, step = i, -1
            elif kind <= G:
                if far[a, b] == 2:
                    m = 0
                    while far[a, m] != 1 or far[m, b] != 1:
                        m += 1
                    for _ in range(2):
                        count = add(work, add(work, count, a, m, 1, Z), m, b, 1, Z)
                else:
                    penalty += 4 * (far[a, b] - 1)
                    count = add(work, count, a, b, 1, kind)
                if kind == H:
                    turned[q] ^= 1
                else:
                    tag[q] ^= tag[p] * (1 if kind == X else 5 + 2 * item if inside else 2)
            elif kind != SKIP and step > 0:
                penalty += 5 * (far[a, b] - 1)
                count = add(work, count, a, b, 2, kind)
            if G <= kind <= ELECTRIC:
                tag[q] = valid[q] = work[14, 12 + 2 * item]
                if kind != ELECTRIC:
                    tag[p] = valid[p] = work[14, 13 + 2 * item]
                    turned[p] = 0
        i += step
        if penalty > limit:
            return 10**6, 0, penalty
    unmatched = 0
    for block in range(count):
        if kinds[block] >> SWAP:
            i, others = source[block], kinds[block] - (1 << SWAP)
            if others & 1 << ELECTRIC or (weights[block] % 2 and others != 1 << X):
                sort[i] = 0
            elif sort[i] == 3:
                sort[i] = 0
                for slot in range(unmatched):
                    other = waiting[slot]
                    if keys[other] == keys[block] and weights[other] * weights[block] != 1:
                        sort[i], sort[source[other]], keys[other] = 1, 1, 0
                        break
                else:
                    waiting[unmatched], unmatched = block, unmatched + 1
    total = depth = 0
    for q in range(12):
        last[q] = 0
    for block in range(count):
        cost, a, b = weights[block], work[6, block], work[7, block]
        if kinds[block] >> SWAP:
            if kinds[block] & (1 << ELECTRIC | 1 << PAIR):
                cost += 1
            else:  # a real gate takes two CX if its determinant is 1, and three if not
                cost = 2 if cost % 2 or sort[source[block]] else 3
        last[a] = last[b] = max(last[a], last[b]) + cost
        total, depth = total + cost, max(depth, last[a])
    return total, depth, penalty


@njit(inline="always")
def exchanged(item: int, a: int, b: int) -> int:
    """The swap `item` with wires a and b exchanged."""
    u, v = item >> 4 & 15, item & 15
    u, v = b if u == a else a if u == b else u, b if v == a else a if v == b else v
    return 256 + 16 * min(u, v) + max(u, v)


@njit(cache=True, _nrt=False)
def remove(route: Ints, at: int) -> None:
    route[LENGTH] -= 1
    for i in range(at, route[LENGTH]):
        route[i] = route[i + 1]


@njit(cache=True, _nrt=False)
def slide(route: Ints, item: int, at: int, way: int, kinds: Ints, blocks: Ints) -> None:
    """Insert `item` a random distance from `at`. A swap cancels with its like or its mirror."""
    across = False
    steps = int(np.random.exponential(1.0) * (1.5, 4.0, 15.0)[np.random.randint(3)])
    j = at
    while (steps > 0 or across) and FIRST <= j + min(way, 0) < route[LENGTH]:
        other = route[j + min(way, 0)]
        if other < 256:
            if item < 256 and blocks[item, other]:
                break
            if kinds[other] == (OPEN if way > 0 else LINE):
                across = True
            elif kinds[other] in (OPEN, LINE):
                if not across and item >= 256 and way > 0:
                    return
                if not across:
                    break
                across = False
        elif item >= 256 and not across:
            if item == other:
                remove(route, j + min(way, 0))
                return
            item = exchanged(item, other >> 4 & 15, other & 15)
        j += way
        if not across:
            at, steps = j, steps - 1
    for i in range(route[LENGTH], at, -1):
        route[i] = route[i - 1]
    route[at] = item
    route[LENGTH] += 1


@njit(cache=True)
def mutate(route: Ints, far: Ints, kinds: Ints, blocks: Ints) -> bool:
    """Make one random move, and say whether it changed the sites."""
    move, at = np.random.randint(100), np.random.randint(FIRST, route[LENGTH])
    a, b = np.random.randint(12), np.random.randint(12)
    while a == b or (far[a, b] > 1 and (move < 94 or move > 96)):
        a, b = np.random.randint(12), np.random.randint(12)
    swap = 256 + 16 * min(a, b) + max(a, b)
    for _ in range(np.random.randint(2) * 6):  # half of the time, look for a swap
        if route[at] < 256:
            at = np.random.randint(FIRST, route[LENGTH])
    item = route[at]
    if item >= 256 and 35 <= move < 84 and np.random.randint(2):
        swap = item
    if move < 35:
        if item >= 256 or kinds[item] not in (OPEN, LINE):
            remove(route, at)
            slide(route, item, at, 2 * np.random.randint(2) - 1, kinds, blocks)
    elif move < 76:
        at += np.random.randint(2)
        slide(route, swap, at, 1, kinds, blocks)
        slide(route, swap, at, -1, kinds, blocks)
    elif move < 84:  # trade a swap inside a half for one on each side of it
        start = end = FIRST
        for i in range(FIRST, route[LENGTH]):
            if route[i] < 256 and kinds[route[i]] in (OPEN, LINE):
                start, end = end, i
                if kinds[route[i]] == LINE and move % 2:
                    break
        slide(route, swap, end + 1, 1, kinds, blocks)
        slide(route, swap, start + 1, 1, kinds, blocks)
        slide(route, swap, start, -1, kinds, blocks)
    elif move < 89:
        route[CHOICES] ^= 1 << np.random.randint(11)
    elif move < 97:
        if move == 96 and np.random.randint(2):
            a, b, route[CHOICES] = 8, 11, route[CHOICES] ^ 1
        route[a], route[b] = route[b], route[a]
        for i in range(FIRST, route[LENGTH]):
            route[i] = exchanged(route[i], a, b) if route[i] >= 256 else route[i]
        if move < 93:
            slide(route, swap, route[LENGTH], -1, kinds, blocks)
            slide(route, swap, FIRST, 1, kinds, blocks)
    else:
        site = route[b] + (1, -1, SIDE, -SIDE)[np.random.randint(4)]
        if site not in route[:12] and 0 < site % SIDE < SIDE - 1:
            route[np.random.randint(12)] = site
    return move >= 89


@njit(cache=True)
def walk(route: Ints, best: Ints, gates: Ints, blocks: Ints, work: Ints, options: tuple) -> float:
    """Metropolis moves on `route`. `best` keeps the best valid routing, its score at the end."""
    heavy, heat, moves, depth_weight, strictness, seed = options
    np.random.seed(seed)
    far, kinds, trial, energy = distances(route, heavy), gates[0, :, 0].copy(), route.copy(), 1e9
    limit = 1e9
    for move in range(moves):
        for i in range(route[LENGTH]):
            trial[i] = route[i]
        moved = move > 0 and mutate(trial, far, kinds, blocks)
        same = move > 0
        for i in range(route[LENGTH]):
            same &= trial[i] == route[i]
        near = distances(trial, heavy) if moved else far
        if same or trial[LENGTH] > SIZE - 5 or (moved and near.max() >= 40):
            continue
        slack = heat * np.random.exponential(1.0)
        total, depth, penalty = measure(trial, gates, near, work, limit + slack / strictness)
        score = total + depth_weight * depth + strictness * penalty
        if score < energy + slack:
            far, energy, limit = near, score, penalty + 4.0
            for i in range(trial[LENGTH]):
                route[i] = trial[i]
            if penalty == 0 and total + depth < best[-1]:
                best[:], best[-1] = trial, total + depth
    return energy


def table(route: Ints, form: int, far: Ints, sort: Ints) -> str:
    """The routing in the names of its wires."""
    listed, holder, lines, saved = program(form, route[CHOICES]), list(range(12)), [], []
    for i in range(FIRST, route[LENGTH]):
        if (item := route[i]) >= 256:
            a, b = sorted(divmod(item - 256, 16), key=holder.__getitem__)
            lines.append(f"{('', 'z', 't')[sort[i]]}swap {NAMES[a]} {NAMES[b]}")
            holder[a], holder[b] = holder[b], holder[a]
        elif listed[item][0] == "open":
            lines, saved = [*lines, "["], holder.copy()
        elif listed[item][0] != "skip":
            kind, *names = listed[item]
            wires = [holder.index(NAMES.index(name.lstrip("~"))) for name in names]
            marks = {wires[0]: "*" if kind == "line" else "~" * ("~" in names[0])}
            if len(wires) == 3:
                a, b, m = wires
                wires = [a, m, b] if far[a, b] > 1 else [m, a, b] if far[a, m] == 1 else wires
            elif far[wires[0], wires[1]] == 2:
                wires.insert(1, int(np.argmax((far[wires] == 1).all(0))))
            lines.append(" ".join([kind, *(marks.get(w, "") + NAMES[w] for w in wires)]))
            if len(names) == 3:
                lines, holder = [*lines, "]"], saved
    return ", ".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("lattice", choices=["hex", "grid"])
    parser.add_argument("--form", type=int, default=0, choices=range(len(FORMS)))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--population", type=int, default=12)
    parser.add_argument("--moves", type=int, default=10_000, help="per member and round")
    parser.add_argument("--heat", type=float, nargs=2, default=[3.5, 0.6])
    parser.add_argument("--strictness", type=float, default=1.6, help="weight of the penalty")
    args = parser.parse_args()
    rng, heavy = np.random.default_rng(args.seed), args.lattice == "hex"
    gates, blocks = encode(args.form)
    work = np.zeros((15, 1024), np.int64)
    work[14] = rng.integers(2**62, size=1024)
    routes, best = np.zeros((args.population, SIZE), np.int64), np.full(SIZE, 10**6)
    hexagonal = [*range(98, 107), 86, 116, 120]
    square = [SIDE * row + column for row in range(6, 9) for column in range(6, 10)]
    for route in routes:
        route[:12] = rng.permutation(hexagonal if heavy else square)
        route[LENGTH] = FIRST + len(blocks)
        route[FIRST : route[LENGTH]] = range(len(blocks))
    for turn, heat in enumerate(np.geomspace(*args.heat, 60)):
        options = heavy, heat, args.moves, 0.8, args.strictness * (1 + (turn / 60) ** 2)
        fixed = best, gates, blocks, work
        scores = [walk(route, *fixed, (*options, rng.integers(2**31))) for route in routes]
        order, replaced = np.argsort(scores, kind="stable"), max(1, len(routes) // 12)
        routes[order[-replaced:]] = routes[order[:replaced]]
    if best[-1] == 10**6:
        raise SystemExit("no valid routing found; raise --strictness or --moves")
    far = distances(best, heavy)
    total, depth, _ = measure(best, gates, far, work, 0.0)
    print(f"{total} CZ, depth {depth}")
    print({name: divmod(int(site), SIDE) for name, site in zip(NAMES, best, strict=False)})
    print(table(best, args.form, far, work[13]))


if __name__ == "__main__":
    main()
