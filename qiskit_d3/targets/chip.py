"""A device's usable qubits and couplers, and how good they are."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import rustworkx as rx
from qiskit.transpiler import QubitProperties, Target

from qiskit_d3.errors import InputError, import_extra, unknown

ENTANGLERS = ("cx", "cz", "ecr")
_KEPT = (*ENTANGLERS, "rz", "sx", "x", "delay", "measure", "measure_2", "reset")
_DEAD = 0.25  # calibration marks a dead coupler or qubit with an error near 1


def snapshot_name(name: str) -> str:
    return name.strip().lower().removeprefix("fake_").removeprefix("ibm_")


@cache
def load_snapshot(name: str) -> Any:
    """The calibration snapshot of an IBM device, such as ``boston``, as a backend."""
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm")
    known = {
        entry.removeprefix("Fake").removesuffix("V2").lower(): entry
        for entry in dir(provider)
        if entry.startswith("Fake") and "Backend" not in entry
    }
    if snapshot_name(name) not in known:
        raise unknown("device", snapshot_name(name), known)
    return getattr(provider, known[snapshot_name(name)])()


class Chip:
    """The coupling graph of `target`, without dead qubits and couplers."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.entangler = next((name for name in ENTANGLERS if name in target), "")
        if not self.entangler or "sx" not in target:
            raise InputError("the device needs the gates rz, sx and one of cx, cz, ecr")
        self.graph = rx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(range(target.num_qubits))
        for pair in target[self.entangler]:
            errors = [self.error(self.entangler, *pair)]
            errors += [self.error(name, qubit) for name in ("sx", "measure") for qubit in pair]
            if max(errors) < _DEAD:
                self.graph.add_edge(pair[0], pair[1], errors[0])

    def error(self, name: str, *qubits: int) -> float:
        return getattr(self.target[name].get(qubits), "error", None) or 0.0

    def duration(self, name: str, *qubits: int) -> float:
        return getattr(self.target[name].get(qubits), "duration", None) or 0.0

    def coherence(self, qubit: int) -> tuple[float, float]:
        """T1 and T2 in seconds; infinite where the snapshot has none."""
        known = self.target.qubit_properties[qubit] if self.target.qubit_properties else None
        t1, t2 = (getattr(known, name, None) or math.inf for name in ("t1", "t2"))
        return t1, min(t2, 2 * t1)

    def idle_error(self, qubit: int, seconds: float) -> float:
        """The chance of a Pauli fault while `qubit` waits."""
        t1, t2 = self.coherence(qubit)
        return -(math.expm1(-seconds / t1) + 2 * math.expm1(-seconds / t2)) / 4

    def cost(self, qubits: Sequence[int], gates: Counter[tuple[int, int]]) -> float:
        """Roughly the faults of a step on `qubits`, whose `gates` name positions in it."""
        total = sum(gates.values())
        seconds = (
            total / 2 * self.duration(self.entangler, *next(iter(self.target[self.entangler])))
        )
        on_pairs = sum(
            count * self.graph.get_edge_data(qubits[a], qubits[b])
            for (a, b), count in gates.items()
        )
        return on_pairs + sum(
            self.idle_error(qubit, seconds)
            + self.error("sx", qubit) * 3 * total / len(qubits)
            + self.error("measure", qubit) / 3  # one readout serves about three steps
            for qubit in qubits
        )

    def embeddings(self, size: int, edges: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
        """Every way to place a graph on `size` nodes on the chip."""
        pattern = rx.PyGraph(multigraph=False)
        pattern.add_nodes_from(range(size))
        pattern.add_edges_from_no_data(list(edges))
        for found in rx.vf2_mapping(
            self.graph, pattern, subgraph=True, induced=False, id_order=False
        ):
            yield sorted(found.keys(), key=found.__getitem__)

    def patches(self, size: int) -> list[list[int]]:
        """Compact connected sets of `size` qubits, those with the best couplers first."""
        found = {}
        for start in self.graph.node_indices():
            layers = rx.bfs_layers(self.graph, [start])
            patch = sorted([qubit for layer in layers for qubit in sorted(layer)][:size])
            if len(patch) == size:
                errors = self.graph.subgraph(patch).edges()
                found[tuple(patch)] = sum(sorted(errors)) / len(errors) ** 2
        if not found:
            largest = max(map(len, rx.connected_components(self.graph)))
            raise InputError(f"the model needs {size} connected qubits; the device has {largest}")
        return [list(patch) for patch in sorted(found, key=found.__getitem__)]

    def neighbours(self, qubits: Sequence[int]) -> list[int]:
        """The qubits next to `qubits`, those with the best readout first."""
        near = {other for qubit in qubits for other in self.graph.neighbors(qubit)} - set(qubits)
        return sorted(near, key=lambda qubit: (self.error("measure", qubit), qubit))

    def restricted(self, qubits: Sequence[int]) -> Target:
        """The target of `qubits` alone, numbered by their position, with no dead coupler."""
        whole, wire = self.target, {qubit: index for index, qubit in enumerate(qubits)}
        target = Target(
            num_qubits=len(qubits),
            dt=whole.dt,
            qubit_properties=[QubitProperties(*self.coherence(qubit)) for qubit in qubits],
            **vars(whole.timing_constraints()),
        )
        for name in filter(whole.__contains__, _KEPT):
            properties = {
                tuple(wire[qubit] for qubit in group): value
                for group, value in whole[name].items()
                if wire.keys() >= set(group) and (len(group) == 1 or self.graph.has_edge(*group))
            }
            target.add_instruction(whole.operation_from_name(name), properties, name=name)
        return target
