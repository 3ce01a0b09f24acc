"""Search for cheap exact circuits for a D3 plaquette, by parallel tempering. Needs numba.

    python search_plaquette.py loop --seeds 101         # a b a^-1 c^-1: finds 36 CX
    python search_plaquette.py loop --share --seeds 0   # favours work that 2x1 can share
    python search_plaquette.py square --heat 0.8 3 --weight 0.3 --start TABLE   # a b c^-1 d^-1

A result is a table of controlled gates, `gate control target`, one CX each; `~` negates a wire.
After them, both wires of the `phase` entry read 1 exactly when the product is the identity. The
count covers the gates, the phase and the gates undone, but not the parity of the k bits (2 CX
for `loop`, 6 for `square`). Only inputs of even parity matter, as the phase skips the others.
"""

import argparse
import itertools
from typing import Any

import numpy as np
from numba import int64, njit
from numba.extending import intrinsic
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Genes = NDArray[np.int64]

# A gene packs six 4-bit fields. SHAPE's bits select H^OUTER, PAULI^INNER, H^OUTER on TARGET.
# FLAGS' bits negate OUTER, negate INNER, and replace H by G = (X - Z) / sqrt 2.
# Gene 0 is no gate: it names the two wires (OUTER, INNER) that the phase reads.
TARGET, OUTER, INNER, SHAPE, PAULI, FLAGS = range(6)
SHAPES = np.array([2, 2, 2, 2, 7, 7, 7, 3, 6, 1])
SLOTS, MAX_CX = 24, 60
U = np.uint64


@intrinsic
def popcount(_context: Any, word: Any) -> Any:
    return int64(word), lambda _c, builder, _s, args: builder.ctpop(args[0])


@njit(inline="always")
def rand(rng: Words, n: int) -> int:
    rng[0] = rng[0] * U(6364136223846793005) + U(1442695040888963407)
    return np.int64(((rng[0] >> U(32)) * U(n)) >> U(32))


@njit(inline="always")
def get(gene: int, field: int) -> int:
    return (gene >> 4 * field) & 15


@njit(inline="always")
def mask(gene: int, field: int, bit: int) -> np.uint64:
    return U(-((gene >> 4 * field + bit) & 1))


@njit(inline="always")
def draw(rng: Words, gene: int, field: int, wires: int) -> int:
    """Redraw one field of a gene."""
    if field == SHAPE:
        value = SHAPES[rand(rng, len(SHAPES))]
    elif field == PAULI:
        value = 1 + rand(rng, 3)
    else:
        value = rand(rng, 8 if field == FLAGS else wires)
    return gene & ~(15 << 4 * field) | value << 4 * field


@njit(inline="always")
def apply(s: Words, gene: int, words: int) -> None:
    """Act on every input at once. A wire is three planes: value, in Z basis, in X basis."""
    n = U(words)
    t = U(get(gene, TARGET) * 3) * n
    for step in range(3):
        if not get(gene, SHAPE) >> step & 1:
            continue
        c = U(get(gene, INNER if step == 1 else OUTER) * 3) * n
        for w in range(n):
            i, j = t + U(w), c + U(w)
            v, z, x, cv, cz = s[i], s[i + n], s[i + n + n], s[j], s[j + n]
            if step == 1:
                moved = z & mask(gene, PAULI, 0) | x & mask(gene, PAULI, 1)
                fixed = (z | x) ^ moved
                known = cz | fixed
                s[i] = v ^ cz & (cv ^ mask(gene, FLAGS, 1)) & moved
                s[j] = cv ^ ~cz & fixed & v
                s[i + n], s[i + n + n] = z & known, x & known
                s[j + n + n] &= known
            else:
                on = cv ^ mask(gene, FLAGS, 0)
                swap = (z ^ x) & on
                s[i] = v ^ on & mask(gene, FLAGS, 2)
                s[i + n], s[i + n + n], s[j + n + n] = (z ^ swap) & cz, (x ^ swap) & cz, 0


@njit(inline="always")
def price(genes: Genes, size: int, private: int) -> int:
    """Count CX, doubled unless they commute to the front and avoid the private wires."""
    total = 2 if get(genes[0], OUTER) == get(genes[0], INNER) else 6
    written = read = private
    for i in range(1, size):
        for step in range(3):
            if get(genes[i], SHAPE) >> step & 1:
                t = 1 << get(genes[i], TARGET)
                c = 1 << get(genes[i], INNER if step == 1 else OUTER)
                own = int(c & written | t & read > 0)
                written, read = written | own * t, read | own * (t | c)
                total += 1 + own + 1000 * (c == t)
    return total


@njit(inline="always")
def mutate(rng: Words, genes: Genes, size: int, wires: int) -> int:
    """Change the genes in place and return their new number."""
    move, i, gene = rand(rng, 10), rand(rng, size), 0
    if move < 4 or i == 0:
        genes[i] = draw(rng, genes[i], rand(rng, 6), wires)
        genes[i] = draw(rng, genes[i], FLAGS, wires) if move & 1 else genes[i]
        if size > 1:
            return size
        move, i = 9, 1
    if move < 8:
        gene, size = genes[i], size - 1
        for j in range(i, size):
            genes[j] = genes[j + 1]
    if move == 4 or size == SLOTS:
        return size
    if move != 5:
        for field in range(6):
            gene = draw(rng, gene, field, wires)
    if move != 6:
        i = 1 + rand(rng, size)
    for j in range(size, i, -1):
        genes[j] = genes[j - 1]
    genes[i] = gene
    return size + 1


@njit
def temper(
    start: Words,
    yes: tuple[np.uint64, ...],
    no: tuple[np.uint64, ...],
    initial: Genes,
    private: int,
    heat: NDArray[np.float64],
    weight: float,
    sweeps: int,
    seed: int,
) -> tuple[int, Genes]:
    """Return the price and genes of the cheapest exact circuit met (1000 if there was none)."""
    words = len(yes)
    wires = len(start) // (3 * words)
    rng, s = np.full(1, seed * 2654435761 + 1, np.uint64), start.copy()
    pool, trial = np.zeros((len(heat), SLOTS), np.int64), np.zeros(SLOTS, np.int64)
    pool[:, : len(initial)] = initial
    sizes, energy = np.full(len(heat), len(initial)), np.full(len(heat), 1e9)
    slack, order = -np.log((np.arange(4096) + 0.5) / 4096), np.arange(len(heat))
    best, found = 1000, initial
    for _ in range(sweeps):
        for level, r in enumerate(order):
            for _ in range(1000):
                for i in range(SLOTS):
                    trial[i] = pool[r, i]
                size = mutate(rng, trial, sizes[r], wires)
                while rand(rng, 4) == 0:
                    size = mutate(rng, trial, size, wires)
                cost = price(trial, size, private)
                limit = energy[r] + heat[level] * slack[rand(rng, 4096)]
                if cost > MAX_CX or weight * cost > limit:
                    continue
                for i in range(len(s)):
                    s[i] = start[i]
                for i in range(1, size):
                    apply(s, trial[i], words)
                errors = 0
                for w in range(words):
                    may, must = ~U(0), ~U(0)
                    for bit in range(2):
                        j = get(trial[0], OUTER + bit) * 3 * words + w
                        on = s[j] ^ mask(trial[0], FLAGS, bit)
                        may, must = may & (on | ~s[j + words]), must & on & s[j + words]
                    errors += 2 * popcount(yes[w] & ~must) + popcount(no[w] & may)
                score = errors + weight * cost
                if errors == 0 and cost < best:
                    best, found = cost, trial[:size].copy()
                if score <= limit:
                    energy[r], sizes[r] = score, size
                    for i in range(SLOTS):
                        pool[r, i] = trial[i]
        for i in range(len(heat) - 1):
            gap = (energy[order[i + 1]] - energy[order[i]]) * (1 / heat[i] - 1 / heat[i + 1])
            if gap < slack[rand(rng, 4096)]:
                order[i], order[i + 1] = order[i + 1], order[i]
    return best, found


def problem(kind: str) -> tuple[list[str], Words, tuple[np.uint64, ...], tuple[np.uint64, ...]]:
    """Return wire names, input planes, and the inputs whose product is and is not the identity."""
    links = "abcd" if kind == "square" else "abc"
    names = [p + link for link in links for p in "ns"]
    names += ["kb", "kc"] if kind == "square" else ["ka", "k"]
    rows = []
    for *h, p, q in itertools.product(*[range(3)] * len(links), range(2), range(2)):
        if kind == "square":
            rest = (-1) ** p * h[0] + h[1] - (-1) ** q * h[3] - h[2]
        else:
            rest = (-1) ** p * (h[1] + q * h[0]) - h[2]
        rows.append([x > i for x in h for i in range(2)] + [p, q, rest % 3 == 0, rest % 3 != 0])
    bits = np.pad(np.array(rows, np.uint8), ((0, -len(rows) % 64), (0, 0))).T
    *values, yes, no = np.packbits(bits.copy(), axis=1, bitorder="little").view(U)
    return names, np.array([(v, v | ~v, v ^ v) for v in values]).ravel(), tuple(yes), tuple(no)


def describe(genes: Genes, names: list[str]) -> str:
    """Write genes as `gate control target` entries, then the wires that flag the identity."""
    out = []
    for gene in genes:
        flags, target = get(gene, FLAGS), names[get(gene, TARGET)]
        outer, inner = ("~" * (flags >> i & 1) + names[get(gene, OUTER + i)] for i in range(2))
        if not out:
            out.append(f"phase {outer} {inner}")
            continue
        turn = f"{'HG'[flags >> 2]} {outer} {target}"
        steps = turn, f"{' XZY'[get(gene, PAULI)]} {inner} {target}", turn
        out += [step for i, step in enumerate(steps) if get(gene, SHAPE) >> i & 1]
    return ", ".join(out[1:] + out[:1])


def parse(table: str, names: list[str]) -> Genes:
    """Read what `describe` writes, folding a Pauli and the turns around it into one gene."""
    genes, head = [], 0x200
    for entry in filter(str.strip, table.split(",")):
        gate, first, second = entry.split()
        c, t = (names.index(wire.lstrip("~")) for wire in (first, second))
        negated = int("~" in first)
        if gate == "phase":
            head = c << 4 | t << 8 | (negated | ("~" in second) << 1) << 20
        elif gate in "XZY":
            genes.append(t | c << 8 | 2 << 12 | " XZY".index(gate) << 16 | negated << 21)
        else:
            genes.append(t | c << 4 | 1 << 12 | (negated | (gate == "G") << 2) << 20)
        shapes = [(get(gene, SHAPE), get(gene, TARGET)) for gene in genes[-3:]]
        if shapes == [(1, t), (2, t), (1, t)] and genes[-3] == genes[-1]:
            genes[-3:] = [genes[-1] | genes[-2] | 7 << 12]
    return np.array([head, *genes])


def main() -> None:
    parser = argparse.ArgumentParser(description="Search for cheap D3 plaquette circuits.")
    parser.add_argument("kind", choices=["loop", "square"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--sweeps", type=int, default=6000)
    parser.add_argument("--heat", type=float, nargs=2, default=[0.4, 1.2])
    parser.add_argument("--weight", type=float, default=0.15, help="energy per CX")
    parser.add_argument("--share", action="store_true", help="halve the price of a prefix on b, c")
    parser.add_argument("--start", default="", help="gate table to start from")
    args = parser.parse_args()
    names, start, yes, no = problem(args.kind)
    private = 0b1000011 if args.share else -1
    task = start, yes, no, parse(args.start, names), private, np.geomspace(*args.heat, 6)
    for seed in args.seeds:
        cost, genes = temper(*task, args.weight, args.sweeps, seed)
        print(seed, f"{cost} CX: {describe(genes, names)}" if cost < 1000 else "none", flush=True)


if __name__ == "__main__":
    main()
