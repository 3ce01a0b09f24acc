"""Routing a circuit on given wires: swaps, and an order of its gates, for few expected faults."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.targets.routing.commutation import Coupling, Network
from qiskit_d3.targets.synthesis.blocks import simplified
from qiskit_d3.targets.synthesis.gates import Gate, cx, swap

#: The work of one search, as the width of its beam times the gates and the square of the wires.
EFFORT = 4_000_000
_WIDEST = 1600

Pair = tuple[int, int]


class Routed(NamedTuple):
    """`gates` on coupled wires, after which qubit q is on ``wires[q]``."""

    gates: list[Gate]
    wires: list[int]
    #: Gates and waiting, in typical two-qubit gates, of the part that needed swaps.
    price: float


class Router:
    """Routes for a graph of wires. Nothing in it is random.

    Args:
        width: The number of wires. Those with no coupler are left alone.
        prices: For each coupled pair, the faults of a gate there, relative to a typical gate.
        layer_price: The faults of all waiting during one layer of gates, in the same unit.
    """

    def __init__(self, width: int, prices: Mapping[Pair, float], layer_price: float) -> None:
        self.graph = rx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(range(width))
        self.graph.add_edges_from([(a, b, price) for (a, b), price in sorted(prices.items())])
        self.layer_price = layer_price
        self._found: dict[tuple, tuple[int, list]] = {}

    def route(
        self,
        gates: Sequence[Gate],
        *,
        return_home: bool = False,
        measured: bool = False,
        effort: int = EFFORT,
    ) -> Routed:
        """Route `gates`, with qubit q starting on wire q.

        Parts of the circuit that share no qubit are routed one by one, each where it lies.

        Args:
            gates: The circuit.
            return_home: End with every qubit on its own wire.
            measured: All qubits are measured next, so the result may differ by a diagonal gate.
            effort: See `EFFORT`.
        """
        network = Network(simplified(gates, len(self.graph)), len(self.graph))
        if measured:
            network.drop_unmeasurable()
        progress = _Progress(self.graph, network)
        price, parts = 0.0, list(_connected_parts(progress.run_all_that_can()))
        for part in parts:
            price += self._route_part(progress, part, return_home, effort // len(parts))
            if return_home:
                progress.swap_home()
        frames = [
            Gate((wire,), frame) for wire, frame in zip(progress.wires, network.frames, strict=True)
        ]
        return Routed(progress.gates + frames, progress.wires, price)

    def _route_part(
        self, progress: "_Progress", part: list[Coupling], return_home: bool, effort: int
    ) -> float:
        from qiskit_d3.targets.routing import swaps  # Numba takes half a second to import

        in_use = sorted({progress.wires[qubit] for coupling in part for qubit in coupling.qubits})
        region = sorted(steiner_tree(self.graph, in_use).nodes())
        graph, local = self.graph.subgraph(region), {wire: i for i, wire in enumerate(region)}
        part, table = progress.table(part, local)
        problem = swaps.Problem(
            table,
            np.array(sorted(graph.edge_list())),
            rx.distance_matrix(graph).astype(np.int64),
            np.rint(swaps.GATE * rx.adjacency_matrix(graph, float)).astype(np.int64),
            round(swaps.GATE * self.layer_price),
            return_home,
        )
        layers = [progress.layers[wire] for wire in region]
        width = min(_WIDEST, 1 + effort // (len(part) * len(region) ** 2))
        # Another dt gives other matrices, but the same problem.
        key = table.tobytes(), tuple(region), tuple(layers), return_home, width
        if key not in self._found:
            guesses = swaps.GUESSES if return_home else swaps.GUESSES[:1]
            found = (swaps.find_swaps(problem._replace(guess=g), layers, width) for g in guesses)
            self._found[key] = min(found, key=lambda priced: priced[0])
        price, order = self._found[key]
        for move in order:
            if isinstance(move, swaps.Swap):
                progress.swap(region[move.a], region[move.b])
            else:
                progress.run(part[move], region)
        return price / swaps.GATE


class _Progress:
    """The gates so far, where the qubits are, and the layers of gates on each wire."""

    def __init__(self, graph: rx.PyGraph, network: Network) -> None:
        self.graph, self.gates = graph, list[Gate]()
        self.wires, self.layers = list(range(len(graph))), [0] * len(graph)
        self._before, self._done = network.predecessors(), set[Coupling]()

    def _waits_for(self, coupling: Coupling, qubit: int) -> list[Coupling]:
        return [other for other in self._before[coupling][qubit] if other not in self._done]

    def run_all_that_can(self) -> list[Coupling]:
        """Run what needs no swap, and return the rest."""
        for coupling in self._before:
            waits = any(self._waits_for(coupling, qubit) for qubit in coupling.qubits)
            if not waits and self.graph.has_edge(*coupling.qubits):
                self.run(coupling)
        return [coupling for coupling in self._before if coupling not in self._done]

    def run(self, coupling: Coupling, region: Sequence[int] = ()) -> None:
        """Apply `coupling`, if need be across a wire of `region`."""
        a, b = (self.wires[qubit] for qubit in coupling.qubits)
        if self.graph.has_edge(a, b):
            middle = [Gate((a, b))]
        else:
            between = min(set(region).intersection(*map(self.graph.neighbors, (a, b))))
            middle = 2 * [*cx(a, between), Gate((between, b))]
        self._append(coupling.around(middle, (a, b)))
        self._done.add(coupling)

    def swap(self, a: int, b: int) -> None:
        self._append(swap(a, b))
        self.wires = [b if wire == a else a if wire == b else wire for wire in self.wires]

    def swap_home(self) -> None:
        homes = {wire: qubit for qubit, wire in enumerate(self.wires) if self.graph.degree(wire)}
        # Above `parallel_threshold`, the outcome could depend on the threads.
        for pair in rx.graph_token_swapper(self.graph, homes, 8, 0, parallel_threshold=10**6):
            self.swap(*pair)

    def _append(self, gates: list[Gate]) -> None:
        self.gates += gates
        for a, b in (gate.wires for gate in gates if len(gate.wires) == 2):
            self.layers[a] = self.layers[b] = 1 + max(self.layers[a], self.layers[b])

    def table(
        self, part: list[Coupling], local: dict[int, int]
    ) -> tuple[list[Coupling], np.ndarray]:
        """The couplings layer by layer, and their rows for `swaps.Problem`."""
        waits = {c: [self._waits_for(c, qubit) for qubit in c.qubits] for c in part}
        layer, tail = dict.fromkeys(part, 0), dict.fromkeys(part, 1)
        for coupling in part:
            layer[coupling] = 1 + max(
                (layer[c] for side in waits[coupling] for c in side), default=0
            )
        for coupling in reversed(part):
            for earlier in (c for side in waits[coupling] for c in side):
                tail[earlier] = max(tail[earlier], 1 + tail[coupling])
        part = sorted(part, key=lambda coupling: (layer[coupling], -tail[coupling]))
        rows = [
            [*(local[self.wires[q]] for q in c.qubits), *map(len, waits[c]), tail[c]] for c in part
        ]
        return part, np.array(rows)


def _connected_parts(couplings: list[Coupling]) -> Iterator[list[Coupling]]:
    graph = rx.PyGraph()
    graph.extend_from_edge_list([coupling.qubits for coupling in couplings])
    for qubits in sorted(rx.connected_components(graph), key=min):
        if len(qubits) > 1:
            yield [coupling for coupling in couplings if coupling.qubits[0] in qubits]


def steiner_tree(graph: rx.PyGraph, wires: Sequence[int]) -> rx.PyGraph:
    """A small tree in `graph` that joins `wires`: each time, the nearest is joined by a path."""
    tree, joined, left = graph.copy(), [wires[0]], set(wires[1:])
    tree.clear_edges()
    while left:
        reached_from, queue = dict(zip(joined, joined, strict=True)), list(joined)
        for wire in queue:
            if wire in left:
                break
            for other in sorted(set(graph.neighbors(wire)) - reached_from.keys()):
                reached_from[other] = wire
                queue.append(other)
        left.remove(wire)
        while reached_from[wire] != wire:
            tree.add_edge(wire, reached_from[wire], None)
            joined.append(wire)
            wire = reached_from[wire]
    tree.remove_nodes_from(sorted(set(tree.node_indices()) - set(joined)))
    return tree


def gates_by_pair(circuit: QuantumCircuit) -> Counter[Pair]:
    """How many two-qubit gates each pair of wires has."""
    pairs = (operation.wires for operation in operations_of(circuit))
    return Counter((min(wires), max(wires)) for wires in pairs if len(wires) == 2)
