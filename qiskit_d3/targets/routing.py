"""Routing circuits on a few given qubits, with Qiskit's transpiler."""

from collections import Counter

import rustworkx as rx
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.transpiler import CouplingMap, Target

from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.targets.native import NativeGates

Routed = tuple[QuantumCircuit, list[int]]

_GATES_TO_TRY = 1500  # each try routes the whole circuit, so large ones get fewer
_MOST_TRIES = 4


class Router:
    """Compiles for `target`, all of whose qubits may be moved. Seeds are fixed."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._wires = list(range(target.num_qubits))
        self.graph = target.build_coupling_map().graph.to_undirected(multigraph=False)
        self.translate = NativeGates(target.operation_names, target.qargs).translate
        self._coupling = CouplingMap(self.graph.to_directed().edge_list())

    def _transpile(self, circuit: QuantumCircuit, seed: int, **options: object) -> QuantumCircuit:
        manager = generate_preset_pass_manager(
            3,
            basis_gates=["cz", "rz", "sx", "x"],
            coupling_map=self._coupling,
            seed_transpiler=seed,
            qubits_initially_zero=False,
            **options,
        )
        return manager.run(circuit)

    def _seeds(self, circuit: QuantumCircuit) -> range:
        return range(min(_MOST_TRIES, 1 + _GATES_TO_TRY // (1 + count_two_qubit_gates(circuit))))

    def _bare(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The gates on all wires, with no layout attached."""
        return QuantumCircuit(len(self._wires)).compose(circuit, range(circuit.num_qubits))

    def optimised(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit that needs no routing, with as few CZ as Qiskit finds."""
        options = {"initial_layout": self._wires, "routing_method": "none"}
        return self._bare(self._transpile(self._bare(circuit), 0, **options))

    def tries(self, circuit: QuantumCircuit) -> list[Routed]:
        """Routings from qubit i on wire i, each with the wires on which the qubits end."""
        wide = self._bare(circuit)
        routed = [
            self._transpile(wide, seed, initial_layout=self._wires) for seed in self._seeds(wide)
        ]
        return [(self._bare(entry), entry.layout.final_index_layout()) for entry in routed]

    def route(self, circuit: QuantumCircuit) -> Routed:
        return min(self.tries(circuit), key=lambda entry: count_two_qubit_gates(entry[0]))

    def route_and_return(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Route, and then swap every qubit back to its own wire."""
        closed = []
        for routed, ends in self.tries(circuit):
            homes = {end: home for home, end in enumerate(ends)}
            # Above `parallel_threshold`, the outcome could depend on the threads.
            for pair in rx.graph_token_swapper(self.graph, homes, 8, 0, parallel_threshold=10**6):
                routed.swap(*pair)
            closed.append(self.optimised(routed))
        return min(closed, key=count_two_qubit_gates)

    def route_anywhere(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Route from whichever wires Qiskit finds best; the result's layout names them."""
        routed = (self._transpile(circuit, seed) for seed in self._seeds(circuit)[:3])
        return min(routed, key=count_two_qubit_gates)


def gates_by_pair(circuit: QuantumCircuit) -> Counter[tuple[int, int]]:
    pairs = (operation.wires for operation in operations_of(circuit))
    return Counter((min(wires), max(wires)) for wires in pairs if len(wires) == 2)
