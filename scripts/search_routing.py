"""Find `circuits/groups/d3/ladders.json`. The seed is fixed, so they repeat.

    python scripts/search_routing.py                  # all patterns, written to steps.json
    python scripts/search_routing.py ring --check     # one pattern, compared with steps.json

A layout puts each link on three wires in a row, with k at one end. Layouts are tried with a narrow
beam (`plaquette_routing.py`) and the best of them with wider ones. The best of those are compiled,
and judged by their expected faults on a chip of equal qubits. All take three minutes of one core.
"""

import argparse
import json
import random
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise, permutations, product
from pathlib import Path
from typing import NamedTuple

import rustworkx as rx
from plaquette_routing import (
    CZ_TIME,
    GATE,
    GATES_IN,
    HUB_K,
    HUB_N,
    HUB_S,
    NAMES,
    OTHER_K,
    PULSE,
    PULSE_COST,
    ZSWAP,
    Edges,
    Move,
    Routing,
    moves_on,
    route_plaquette,
    table_entries,
)

from qiskit_d3 import Lattice, Model
from qiskit_d3.circuits.groups.d3 import steps
from qiskit_d3.circuits.groups.d3.steps import D3LadderRoute
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.targets.synthesis.gates import gates_of
from qiskit_d3.targets.synthesis.native import NativeGates
from qiskit_d3.targets.synthesis.pulses import polished
from qiskit_d3.theory.layers import Layer

TABLES = Path(steps.__file__).with_name("ladders.json")
ORDERS = ("nsk", "snk", "kns", "ksn")
NARROW, WIDE, FINAL_WIDTHS = 60, 300, (200, 1000)
SHORTLIST, FINALISTS = 60, 8
HEAD_STARTS = (0, 140, 300, 600)  # in nanoseconds

#: The sites of a link's qubits n, s and k.
Link = tuple[int, int, int]


class Layout(NamedTuple):
    """The couplers among the wires, the hub's wire that gates act on, and the moves made first."""

    edges: Edges
    sign_wire: int
    opening: tuple[Move, ...] = ()

    @property
    def links(self) -> int:
        return max(map(max, self.edges)) // 3 + 1

    @property
    def shape(self) -> tuple[int, ...]:
        """How many couplers there are in all, and at each of the hub's trit's wires."""
        at = Counter(wire for edge in self.edges for wire in edge)
        return len(self.edges), at[self.sign_wire], at[HUB_N + HUB_S - self.sign_wire]

    def routings(self, width: int, head_start: int = HEAD_STARTS[1]) -> list[Routing | None]:
        plaquettes = [(False, 0), (True, 3)] if self.links == 4 else [(False, 0)]
        return [
            route_plaquette(
                self.edges, hub_is_left, rung, self.sign_wire, self.opening, width, head_start
            )
            for hub_is_left, rung in plaquettes
        ]

    def cost(self, width: int) -> float:
        opening = sum((GATE + PULSE) * GATES_IN[kind] for kind, _, _ in self.opening)
        return opening + sum(map(cost_of, self.routings(width)))

    def route(self, routings: list[Routing]) -> D3LadderRoute:
        beside_k = ["n" if (3 * i, 3 * i + 2) in self.edges else "s" for i in range(self.links)]
        opening = ["uniform n2 s2"] + ([] if self.sign_wire == HUB_S else ["tswap n2 s2"])
        tables = [opening + table_entries(self.opening), *(found.entries for found in routings)]
        return D3LadderRoute("".join(beside_k), *(", ".join(table) for table in tables))


class Measured(NamedTuple):
    cost: int
    gates: int
    nanoseconds: int


def cost_of(routing: Routing | None) -> float:
    return routing.cost if routing else float("inf")


def edges_of(*rows: list[str]) -> Edges:
    """The couplers between neighbours in each row of wire names."""
    pairs = (pair for row in rows for pair in pairwise(row))
    return frozenset(tuple(sorted(map(NAMES.index, pair))) for pair in pairs)


def ladder_layouts(comb: bool) -> Iterator[Layout]:
    """Loop, rung, loop along a ring. On a comb, each link's first qubit hangs off the ring."""
    for loop, rung, sign_wire in product(ORDERS, ORDERS, (HUB_S, HUB_N)):
        for numbers in ("102", "201") if comb else ("102",):
            links = [[part + i for part in (rung if i == "0" else loop)] for i in numbers]
            ring = [name for link in links for name in (link[1:] if comb else link)]
            yield Layout(edges_of(ring, *links), sign_wire)


def heavy_hex_layouts() -> Iterator[Layout]:
    """On hexagons with one more site on each edge."""
    chip = rx.generators.hexagonal_lattice_graph(4, 4)
    centre = int(rx.distance_matrix(chip).sum(axis=1).argmin())
    for a, b in list(chip.edge_list()):
        chip.remove_edge(a, b)
        middle = chip.add_node(None)
        chip.add_edges_from_no_data([(a, middle), (middle, b)])
    return two_by_one_layouts(chip, [centre], starts=40)


def square_layouts() -> Iterator[Layout]:
    """With the hub inside a small grid or on its side, as a chip's best qubits may be either."""
    return two_by_one_layouts(rx.generators.grid_graph(3, 5), [1, 2, 6, 7], starts=24)


def two_by_one_layouts(chip: rx.PyGraph, centres: list[int], starts: int) -> Iterator[Layout]:
    """From random layouts on `chip`, move one link at a time for as long as that helps.

    The qubit of the hub that gates act on is at one of `centres`.
    """
    rng = random.Random(0)
    rows = [
        (a, b, c)
        for b in chip.node_indices()
        for a, c in permutations(sorted(chip.neighbors(b)), 2)
    ]
    links = rows + [(b, a, c) for a, b, c in rows]
    # The uniform basis may leave the hub's n and s either way round, so one order is enough.
    hubs = [(link, site) for link in links[len(rows) :] for site in link[:2] if site in centres]

    def layout_of(placed: dict[int, Link]) -> Layout:
        wire = {site: 3 * i + part for i, link in placed.items() for part, site in enumerate(link)}
        pairs = ((wire[a], wire.get(b, -1)) for a in wire for b in chip.neighbors(a))
        return Layout(frozenset((a, b) for a, b in pairs if a < b), wire[centre])

    def with_link(placed: dict[int, Link], number: int) -> list[dict[int, Link]]:
        """Each way to put that link beside the others. The two loops must meet at the hub's k."""
        taken = {site for i, link in placed.items() if i != number for site in link}
        near = {b for a in (placed[2][2:] if number == 1 else taken) for b in chip.neighbors(a)}
        free = [link for link in links if near & set(link) and not taken & set(link)]
        return [placed | {number: link} for link in free]

    def cost(placed: dict[int, Link]) -> float:
        return layout_of(placed).cost(NARROW)

    for _ in range(starts):
        hub, centre = rng.choice(hubs)
        placed = {2: hub}
        for number in (1, 0, 3):
            placed = rng.choice(with_link(placed, number) or [placed])
        before = None
        while len(placed) == 4 and placed != before:
            before = placed
            for number in (0, 3, 1):
                exchanged = placed | {0: placed[3], 3: placed[0]}
                ranked = sorted([placed, exchanged, *with_link(placed, number)], key=cost)
                placed = ranked[0]
                yield from map(layout_of, ranked[:5])


def with_opening(layout: Layout) -> list[Layout]:
    """`layout`, and what comes of making moves for both plaquettes at once while that helps."""
    shared = {OTHER_K - 2, OTHER_K - 1, OTHER_K, HUB_K}
    moves = [move for move in moves_on(layout.edges) if move[0] <= ZSWAP and {*move[1:]} <= shared]
    found = [layout]
    while layout.links == 4:
        longer = [layout._replace(opening=(*layout.opening, move)) for move in moves]
        layout = min(longer, key=lambda entry: entry.cost(WIDE))
        if layout.cost(WIDE) >= found[-1].cost(WIDE):
            break
        found.append(layout)
    return found


@cache
def measure(route: D3LadderRoute) -> Measured:
    """Compile a step of 2x1, or of 4x1."""
    model = Model(Lattice(2 if route.second else 4, 1))
    step = route.step(model, Layer.trotter(model, 0.3))
    step = NativeGates(["cz", "rz", "sx", "x"]).translate(polished(gates_of(step), step.num_qubits))
    free, counts = [0] * step.num_qubits, Counter(step.count_ops())
    for action, wires, *_ in operations_of(step):
        end = max(free[wire] for wire in wires) + {"cz": CZ_TIME, "rz": 0}.get(action.name, PULSE)
        for wire in wires:
            free[wire] = end
    gates = (GATE - 2 * PULSE_COST) * counts["cz"] + PULSE_COST * (counts["sx"] + counts["x"])
    return Measured(gates + max(free) * step.num_qubits // 12, counts["cz"], max(free))


def refined(layout: Layout) -> D3LadderRoute:
    """The routings that are best once compiled.

    The beam sees one plaquette, and not how it overlaps in time with the next. So it is asked with
    several head starts of the other wires over the hub.
    """
    found = [layout.routings(width, start) for width in FINAL_WIDTHS for start in HEAD_STARTS]
    options = [[routing for routing in column if routing] for column in zip(*found, strict=True)]
    chosen = [min(column) for column in options]
    for index, column in enumerate(options):
        trials = ([*chosen[:index], other, *chosen[index + 1 :]] for other in column)
        chosen = min(trials, key=lambda routings: measure(layout.route(routings)))
    return layout.route(chosen)


def best_routes(layouts: Iterator[Layout], count: int) -> list[D3LadderRoute]:
    """The best route; or if `count` is more, the best for each of that many shapes."""
    narrow, wide = partial(Layout.cost, width=NARROW), partial(Layout.cost, width=WIDE)
    ranked = list(dict.fromkeys(layouts))
    if ranked[0].links == 4:  # a ladder has few layouts, and too hard ones for a narrow beam
        ranked.sort(key=narrow)
    if count > 1:
        by_shape = defaultdict(list)
        for layout in ranked:
            by_shape[layout.shape].append(layout)
        finalists = [min(same[:5], key=wide) for same in list(by_shape.values())[: 2 * count]]
    else:
        finalists = sorted(ranked[:SHORTLIST], key=wide)[:FINALISTS]
    found = [min(map(refined, with_opening(layout)), key=measure) for layout in finalists]
    return sorted(found, key=measure)[:count]


#: For each pattern, its layouts and how many tables to keep.
PATTERNS = {
    "2x1 heavy-hex": (heavy_hex_layouts, 1),
    "2x1 square": (square_layouts, 8),
    "ring": (lambda: ladder_layouts(comb=False), 1),
    "comb": (lambda: ladder_layouts(comb=True), 1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", help=f"of {', '.join(PATTERNS)}; by default all")
    parser.add_argument("--check", action="store_true", help="fail if a stored table differs")
    args = parser.parse_args()
    if unknown := set(args.patterns) - set(PATTERNS):
        parser.error(f"there is no pattern {min(unknown)!r}")
    for name in args.patterns or PATTERNS:
        layouts, count = PATTERNS[name]
        found = best_routes(layouts(), count)
        for route in found:
            _, gates, time = measure(route)
            print(f"{name}: {gates} CZ and {time} ns for a step of {2 if route.second else 4}x1")
        stored, tables = json.loads(TABLES.read_text()), [route._asdict() for route in found]
        if not args.check:
            TABLES.write_text(json.dumps(stored | {name: tables}, indent=1) + "\n")
        elif stored.get(name) != tables:
            raise SystemExit(f"the stored tables of {name} differ")


if __name__ == "__main__":
    main()
