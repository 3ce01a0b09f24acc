"""Find the tables of `qiskit_d3/targets/routes.json`. The seed is fixed, so they come out the same.

    python scripts/search_routing.py                  # all patterns, written to routes.json
    python scripts/search_routing.py ring --check     # one pattern, compared with routes.json

A layout puts each link on three wires in a row, with k at one end. Layouts are tried with a narrow
beam (`plaquette_routing.py`) and the best of them with wider ones. The best of those are compiled,
and judged by their expected faults on a chip of equal qubits.
"""

import argparse
import json
import random
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise, permutations, product
from pathlib import Path
from typing import NamedTuple

import rustworkx as rx
from plaquette_routing import (
    CZ_TIME,
    GATE,
    HUB_K,
    HUB_N,
    HUB_S,
    NAMES,
    OTHER_K,
    PULSE,
    ZSWAP,
    Edges,
    Move,
    Routing,
    moves_on,
    route_plaquette,
    table_entries,
)

from qiskit_d3 import Lattice, Model
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.targets import routes
from qiskit_d3.targets.gates import gates_of
from qiskit_d3.targets.native import NativeGates
from qiskit_d3.targets.pulses import polished
from qiskit_d3.targets.routes import Route

TABLES = Path(routes.__file__).with_name("routes.json")
ORDERS = ("nsk", "snk", "kns", "ksn")
NARROW, WIDE, WIDEST = 60, 300, (150, 800, 2500)
STARTS, SHORTLIST, FINALISTS = 40, 60, 10
PULSE_COST = 5  # on the scale of GATE

#: The sites of a link's qubits n, s and k.
Link = tuple[int, int, int]


class Layout(NamedTuple):
    """The couplers among the wires, the hub's wire that gates act on, and the moves made first."""

    edges: Edges
    spin: int
    opening: tuple[Move, ...] = ()

    @property
    def links(self) -> int:
        return max(map(max, self.edges)) // 3 + 1

    def routings(self, width: int) -> list[Routing | None]:
        first = route_plaquette(self.edges, False, self.spin, width, 0, self.opening)
        if self.links == 3:
            return [first]
        return [first, route_plaquette(self.edges, True, self.spin, width, 3, self.opening)]

    def cost(self, width: int) -> float:
        return sum(map(cost_of, self.routings(width))) + sum(
            (GATE + PULSE) * (1 + kind) for kind, _, _ in self.opening
        )

    def route(self, routings: list[Routing]) -> Route:
        beside_k = ["n" if (3 * i, 3 * i + 2) in self.edges else "s" for i in range(self.links)]
        opening = ["uniform n2 s2"] + ([] if self.spin == HUB_S else ["tswap n2 s2"])
        tables = [opening + table_entries(self.opening), *(found.entries for found in routings)]
        return Route("".join(beside_k), *(", ".join(table) for table in tables))


def cost_of(routing: Routing | None) -> float:
    return routing.cost if routing else float("inf")


def edges_of(*rows: list[str]) -> Edges:
    """The couplers between neighbours in each row of wire names."""
    pairs = (pair for row in rows for pair in pairwise(row))
    return frozenset(tuple(sorted(map(NAMES.index, pair))) for pair in pairs)


def ladder_layouts(comb: bool) -> Iterator[Layout]:
    """Loop, rung, loop along a ring. On a comb, each link's first qubit hangs off the ring."""
    for loop, rung, spin in product(ORDERS, ORDERS, (HUB_S, HUB_N)):
        for numbers in ("102", "201") if comb else ("102",):
            links = [[part + i for part in (rung if i == "0" else loop)] for i in numbers]
            ring = [name for link in links for name in (link[1:] if comb else link)]
            yield Layout(edges_of(ring, *links), spin)


def heavy_hex() -> rx.PyGraph:
    """Hexagons, with one more site on each edge."""
    chip = rx.generators.hexagonal_lattice_graph(4, 4)
    for a, b in list(chip.edge_list()):
        chip.remove_edge(a, b)
        middle = chip.add_node(None)
        chip.add_edges_from_no_data([(a, middle), (middle, b)])
    return chip


def two_by_one_layouts(chip: rx.PyGraph) -> Iterator[Layout]:
    """From random layouts on `chip`, move one link at a time for as long as that helps."""
    rng = random.Random(0)
    rows = [
        (a, b, c)
        for b in chip.node_indices()
        for a, c in permutations(sorted(chip.neighbors(b)), 2)
    ]
    links = rows + [(b, a, c) for a, b, c in rows]
    centre = int(rx.distance_matrix(chip).sum(axis=1).argmin())
    centre = max([centre, *sorted(chip.neighbors(centre))], key=chip.degree)
    # The uniform basis may leave the hub's n and s either way round, so one order is enough.
    hubs = [link for link in links[len(rows) :] if centre in link[:2]]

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

    for _ in range(STARTS):
        placed = {2: rng.choice(hubs)}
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


def measure(route: Route) -> tuple[int, int, int]:
    """The cost of a compiled step, its CZ, and its time in nanoseconds."""
    model = Model(Lattice(2 if route.second else 4, 1))
    step = routes.routed_step(route, model, 0.3, 0.3)
    step = NativeGates(["cz", "rz", "sx", "x"]).translate(polished(gates_of(step), step.num_qubits))
    free, counts = [0] * step.num_qubits, Counter(step.count_ops())
    for action, wires, *_ in operations_of(step):
        end = max(free[wire] for wire in wires) + {"cz": CZ_TIME, "rz": 0}.get(action.name, PULSE)
        for wire in wires:
            free[wire] = end
    gates = (GATE - 2 * PULSE_COST) * counts["cz"] + PULSE_COST * (counts["sx"] + counts["x"])
    return gates + max(free) * step.num_qubits // 12, counts["cz"], max(free)


def best_route(layouts: Iterator[Layout]) -> Route:
    ranked = list(dict.fromkeys(layouts))
    if ranked[0].links == 4:
        ranked = sorted(ranked, key=lambda layout: layout.cost(NARROW))[:SHORTLIST]
    ranked = sorted(ranked, key=lambda layout: layout.cost(WIDE))[:FINALISTS]
    candidates = set()
    for layout in (entry for finalist in ranked for entry in with_opening(finalist)):
        by_plaquette = zip(*(layout.routings(width) for width in (WIDE, *WIDEST)), strict=True)
        candidates |= {layout.route(found) for found in product(*by_plaquette) if all(found)}
    return min(sorted(candidates), key=measure)


PATTERNS = {
    "2x1 heavy-hex": lambda: two_by_one_layouts(heavy_hex()),
    "2x1 square": lambda: two_by_one_layouts(rx.generators.grid_graph(4, 4)),
    "ring": lambda: ladder_layouts(comb=False),
    "comb": lambda: ladder_layouts(comb=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", help=f"of {', '.join(PATTERNS)}; by default all")
    parser.add_argument("--check", action="store_true", help="fail if a stored table differs")
    args = parser.parse_args()
    if unknown := set(args.patterns) - set(PATTERNS):
        parser.error(f"there is no pattern {min(unknown)!r}")
    for name in args.patterns or PATTERNS:
        route = best_route(PATTERNS[name]())
        _, gates, time = measure(route)
        print(f"{name}: {gates} CZ and {time} ns for a step of {2 if route.second else 4}x1")
        stored = json.loads(TABLES.read_text())
        if not args.check:
            TABLES.write_text(json.dumps(stored | {name: route._asdict()}, indent=1) + "\n")
        elif stored.get(name) != route._asdict():
            raise SystemExit(f"the stored table of {name} differs")


if __name__ == "__main__":
    main()
