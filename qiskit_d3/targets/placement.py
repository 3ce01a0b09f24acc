"""Choosing how the step is routed, and the chip's qubits on which it has the fewest faults."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from statistics import fmean
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import SabreLayout

from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.groups.coding import LadderRoute
from qiskit_d3.circuits.groups.tables import ladder_of
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.circuits.step import layer_circuit
from qiskit_d3.errors import InputError
from qiskit_d3.targets.chip import Chip
from qiskit_d3.targets.routing.rings import find_rings
from qiskit_d3.targets.routing.router import EFFORT, Router, gates_by_pair
from qiskit_d3.targets.synthesis.gates import Gate, gates_of, inverse
from qiskit_d3.targets.synthesis.native import NativeGates
from qiskit_d3.targets.synthesis.pulses import polished
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState, PlaquetteState, parse_state

#: A gate on n qubits has a Pauli fault 1 + 2^−n times as often as its average infidelity.
FAULTS_PER_ERROR = {1: 1.5, 2: 1.25}

_STEPS_PER_READOUT = 3
# The price of a layer's waiting, in gates. A long lattice has more, but far from what is read.
_LAYER_PRICES = 0.3, 3.0

_PATCHES_TO_TRY, _LAYOUTS_PER_PATCH = 4, 5
_SHUFFLES, _QUBITS_TO_LAY_OUT = 20, 90
_LARGEST_TO_SHUFFLE = 18  # past this, a random layout is too tangled for exchanges to sort it out
_PLACES_TO_TRY = 20_000
_FAULTS_OF_A_SHARED_QUBIT = 0.05  # in a step; a typical qubit brings 0.03 of its own
_ANY_DT = 0.37  # the routing is the same for every dt at which no gate happens to vanish


class FaultRates:
    """A chip's calibration as arrays, to judge many places at once."""

    def __init__(self, chip: Chip) -> None:
        qubits = range(chip.target.num_qubits)
        self.idle = np.array([chip.idle_rate(qubit) for qubit in qubits])
        self.pulse = FAULTS_PER_ERROR[1] * np.array([chip.pulse_error(qubit) for qubit in qubits])
        self.pulse_time = np.array([chip.pulse_duration(qubit) for qubit in qubits])
        self.readout = np.array([chip.error("measure", q) for q in qubits]) / _STEPS_PER_READOUT
        self.coupler, self.coupler_time = np.zeros((2, len(qubits), len(qubits)))
        for a, b, error in chip.graph.weighted_edge_list():
            self.coupler[[a, b], [b, a]] = FAULTS_PER_ERROR[2] * error
            self.coupler_time[[a, b], [b, a]] = chip.coupler_duration(a, b)
        self._graph = chip.graph

    def of_step(self, step: QuantumCircuit, places: np.ndarray) -> np.ndarray:
        """The faults of `step`, in CZ, rz and pulses, with wire w on the qubit ``places[i, w]``."""
        qubits = places.T
        faults, free_at = self.readout[qubits].sum(axis=0), np.zeros(qubits.shape)
        for action, wires, *_ in operations_of(step):
            if action.name == "rz":
                continue
            at = tuple(qubits[wire] for wire in wires)
            rate, time = (
                (self.pulse, self.pulse_time) if len(at) == 1 else (self.coupler, self.coupler_time)
            )
            # Waiting is charged below for the whole step, and a gate's error has its own.
            faults += rate[at] - time[at] * sum(self.idle[qubit] for qubit in at)
            free_at[list(wires)] = free_at[list(wires)].max(axis=0) + time[at]
        return faults + free_at.max(axis=0) * self.idle[qubits].sum(axis=0)

    def on_a_ring(self, gates: float, layers: int) -> dict[frozenset[int], float]:
        """About the faults that each coupler adds to a ring: its `gates`, and half of each end."""
        pairs = self._graph.edge_list()
        waiting = layers * self._layer_time(pairs) * self.idle
        ends = waiting + 2 * gates * self.pulse + self.readout
        return {
            frozenset((a, b)): gates * self.coupler[a, b] + (ends[a] + ends[b]) / 2
            for a, b in pairs
        }

    def _layer_time(self, pairs: Iterable[tuple[int, int]]) -> float:
        return fmean(self.coupler_time[a, b] + self.pulse_time[a] for a, b in pairs)

    def router(self, qubits: Sequence[int], in_use: Sequence[int] | None = None) -> Router:
        """A router whose wire w is ``qubits[w]``. It keeps to the wires `in_use`, if given."""
        wires = range(len(qubits)) if in_use is None else in_use
        wire_of = {qubits[wire]: wire for wire in wires}
        pairs = [
            (a, b) for a in wire_of for b in self._graph.neighbors(a) if a < b and b in wire_of
        ]
        # Each two-qubit gate brings about two pulses, and each layer one.
        faults = {(a, b): self.coupler[a, b] + self.pulse[a] + self.pulse[b] for a, b in pairs}
        typical = fmean(faults.values()) if pairs else 0.0
        if not typical:
            prices = {(wire_of[a], wire_of[b]): 1.0 for a, b in pairs}
            return Router(max(wires) + 1, prices, _LAYER_PRICES[0])
        waiting = self._layer_time(pairs) * sum(self.idle[qubit] for qubit in wire_of) / typical
        # Half of each price is even, so that no coupler is free and none is shunned outright.
        prices = {(wire_of[a], wire_of[b]): (1 + faults[a, b] / typical) / 2 for a, b in pairs}
        return Router(max(wires) + 1, prices, float(np.clip(waiting, *_LAYER_PRICES)))


class Placement(NamedTuple):
    """Data qubit q lives on the chip's qubit ``homes[q]``."""

    homes: list[int]
    #: The table of the step, if one fits.
    route: LadderRoute | None


class Workload(NamedTuple):
    """What the homes are chosen for: a layer of this `order`, or else a `start` alone."""

    model: Model
    order: int
    start: InitialState | None

    @classmethod
    def of(cls, model: Model, order: int, only_start: InitialState | None) -> "Workload":
        """With the usual angles. They move no gate, so the points of a scan share one search."""
        usual = Model(model.lattice, mass=model.mass, hopping=model.hopping, group=model.group)
        if isinstance(only_start, PlaquetteState):
            only_start = parse_state("variational", usual)
        if only_start and not is_entangling(initial_state(usual, only_start), usual):
            only_start = None
        return cls(usual, order, only_start)


def is_entangling(start: QuantumCircuit, model: Model) -> bool:
    """Whether it takes more than the electric vacuum's one gate within each link."""
    return count_two_qubit_gates(start) > model.lattice.num_links


def place_step(
    work: Workload,
    chip: Chip,
    rates: FaultRates,
    ancillas: int,
    given: Sequence[int] | None = None,
) -> Placement:
    """Places with `ancillas` free neighbours are preferred, and then those of the fewest faults.

    With the homes `given`, only the routing is chosen.

    Raises:
        InputError: If the chip has too few connected qubits, or the `given` ones are not such.
    """
    model, order, start = work
    patches = chip.patches(model.num_qubits)
    if given:
        _require_connected(given, chip)

    def best_of(step: QuantumCircuit, places: list[list[int]]) -> tuple[int, float, list[int]]:
        """The ancillas that the best place lacks, its faults, and the place."""
        faults = rates.of_step(step, np.array(places)).round(9)
        ranked = []
        for index in np.argsort(faults, kind="stable"):
            lacking = max(0, ancillas - len(chip.neighbours(places[index])))
            ranked.append((lacking, float(faults[index]), places[index]))
            if not lacking:
                break
        return min(ranked)

    candidates = []
    if ladder_of(model) and not (chip.is_all_to_all or start):
        for route in coding_of(model.group).routes():
            if route.only_two_by_one and not _fits_two_by_one(route, model, chip):
                continue
            step = _typical_step(model, route)
            if places := _places(step, chip, rates, given):
                candidates.append((best_of(step, places), route))
    if candidates:
        (*_, homes), route = min(candidates, key=lambda candidate: candidate[0])
        return Placement(homes, route)
    if given:
        return Placement(list(given), None)

    logical = gates_of(layer_circuit(model, _any_layer(model, order)))
    if start:  # it is routed backwards, and its qubits need not return
        logical = inverse(gates_of(initial_state(model, start)))
    if chip.is_all_to_all:
        step = _in_pulses(logical, model.num_qubits)
        return Placement(_best_among_equals(step, chip, rates), None)
    homes = best_layout(logical, patches[:_PATCHES_TO_TRY], rates, return_home=not start)
    routed = rates.router(homes).route(logical, return_home=not start, effort=EFFORT // 10)
    step = _in_pulses(routed.gates, model.num_qubits)
    # Only the same shape is sure to be connected, as the other pieces need.
    shape = rates.router(homes).graph.edge_list()
    places = [homes, *islice(chip.embeddings(len(homes), shape), _PLACES_TO_TRY)]
    return Placement(best_of(step, places)[-1], None)


def other_homes(
    work: Workload, chip: Chip, ancillas: int, homes: list[int], count: int
) -> list[list[int]]:
    """Up to `count` good places that share few qubits with `homes`, and with one another."""
    rates, found = FaultRates(chip), [homes]
    for _ in range(count):
        rates.readout[found[-1]] += _FAULTS_OF_A_SHARED_QUBIT
        found.append(place_step(work, chip, rates, ancillas).homes)
    by_qubits = {frozenset(place): place for place in reversed(found)}
    return [place for place in found[1:] if by_qubits[frozenset(place)] is place]


def _require_connected(homes: Sequence[int], chip: Chip) -> None:
    if (last := max(homes)) >= chip.target.num_qubits:
        raise InputError(f"qubits names {last}, and the device has {chip.target.num_qubits}")
    if not rx.is_connected(chip.graph.subgraph(list(homes))):
        raise InputError(
            f"the qubits {','.join(map(str, homes))} are not joined by working couplers in the "
            "device's present calibration"
        )


def _any_layer(model: Model, order: int = 1) -> Layer:
    return replace(Layer.trotter(model, _ANY_DT), order=order)


def _fits_two_by_one(route: LadderRoute, model: Model, chip: Chip) -> bool:
    if model.lattice.num_plaquettes != 2:
        return False
    couplers = gates_by_pair(route.step(model, _any_layer(model)))
    return any(chip.embeddings(model.num_qubits, couplers))


def _in_pulses(gates: Sequence[Gate], width: int) -> QuantumCircuit:
    return NativeGates(["cz", "rz", "sx", "x"]).translate(polished(gates, width))


@lru_cache(maxsize=16)
def _typical_step(model: Model, route: LadderRoute) -> QuantumCircuit:
    return _in_pulses(gates_of(route.step(model, _any_layer(model))), model.num_qubits)


def _places(
    step: QuantumCircuit, chip: Chip, rates: FaultRates, given: Sequence[int] | None
) -> list[list[int]]:
    """Where the couplers that `step` uses fit on the chip."""
    gates, size = gates_by_pair(step), step.num_qubits
    if given:
        fits = all(chip.graph.has_edge(given[a], given[b]) for a, b in gates)
        return [list(given)] if fits else []
    pattern = rx.PyGraph()
    pattern.extend_from_edge_list(sorted(gates))
    if any(pattern.degree(wire) != 2 for wire in range(size)):
        return list(islice(chip.embeddings(size, gates), _PLACES_TO_TRY))
    # The step runs on a ring, which may start anywhere on a loop of the chip, and go either way.
    position = np.argsort([0, *(wire for _, wire in rx.dfs_edges(pattern, 0))])
    costs = rates.on_a_ring(gates.total() / size, step.depth(is_two_qubit_gate))
    return [
        np.array(ring)[(shift + way * position) % size].tolist()
        for ring in find_rings(chip.graph, size, costs)
        for shift in range(size)
        for way in (1, -1)
    ]


def _best_among_equals(step: QuantumCircuit, chip: Chip, rates: FaultRates) -> list[int]:
    """On an all-to-all chip: exchange two qubits, used or not, for as long as that helps."""
    qubits = [qubit for qubit in chip.graph.node_indices() if chip.graph.degree(qubit)]
    order, size = np.array(qubits), step.num_qubits
    first, second = np.triu_indices(size, 1, len(order))
    for _ in range(size):
        options = np.tile(order, (len(first) + 1, 1))
        rows = 1 + np.arange(len(first))
        options[rows, first], options[rows, second] = order[second], order[first]
        if not (best := rates.of_step(step, options[:, :size]).round(9).argmin()):
            break
        order = options[best]
    return order[:size].tolist()


def best_layout(
    gates: Sequence[Gate], patches: list[list[int]], rates: FaultRates, return_home: bool
) -> list[int]:
    """The qubits of one of `patches`, in the order in which `gates` are cheapest to route."""
    priced, tries = [], max(1, min(_LAYOUTS_PER_PATCH, _QUBITS_TO_LAY_OUT // len(patches[0])))
    for patch in patches:
        for layout in _close_layouts(gates, rates.router(patch).graph)[:tries]:
            homes = [patch[wire] for wire in layout]
            routed = rates.router(homes).route(gates, return_home=return_home, effort=EFFORT // 30)
            priced.append((routed.price, homes))
    return min(priced)[1]


def _close_layouts(gates: Sequence[Gate], graph: rx.PyGraph) -> list[tuple[int, ...]]:
    """Layouts in which qubits that meet often are near each other, the best first."""
    size, rng = len(graph), np.random.default_rng(0)
    distances = rx.distance_matrix(graph).astype(int)
    meetings = np.zeros((size, size), dtype=int)
    for (a, b), count in Counter(gate.wires for gate in gates if len(gate.wires) == 2).items():
        meetings[[a, b], [b, a]] += count
    found = {}
    starts = [rng.permutation(size) for _ in range(_SHUFFLES)]
    if size > _LARGEST_TO_SHUFFLE:
        starts = [_sabre_layout(gates, graph, seed) for seed in range(_SHUFFLES // 2)]
    for layout in starts:
        while True:
            # The sum of meetings times distances, were qubit a to take the wire of qubit b.
            apart = distances[np.ix_(layout, layout)]
            at = meetings @ apart
            gain = at - at.diagonal()[:, None]
            change = gain + gain.T + 2 * meetings * apart
            a, b = np.unravel_index(change.argmin(), change.shape)
            if change[a, b] >= 0:
                break
            layout[[a, b]] = layout[[b, a]]
        found[tuple(layout.tolist())] = at.trace()
    return sorted(found, key=found.__getitem__)


def _sabre_layout(gates: Sequence[Gate], graph: rx.PyGraph, seed: int) -> np.ndarray:
    circuit = QuantumCircuit(len(graph))
    for gate in gates:
        if len(gate.wires) == 2:
            circuit.cz(*gate.wires)
    coupling = CouplingMap(graph.to_directed().edge_list())
    sabre = SabreLayout(coupling, seed=seed, swap_trials=1, layout_trials=4, skip_routing=True)
    sabre(circuit)
    return np.array([sabre.property_set["layout"][qubit] for qubit in circuit.qubits])
