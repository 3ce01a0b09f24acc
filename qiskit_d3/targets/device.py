"""Compiling a quench for a device: a fixed home for each data qubit, and ancillas around them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, partial, wraps
from typing import TypeVar, cast

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import Operation
from qiskit.transpiler import Target

from qiskit_d3.circuits.checks import Parity, flag_violation, parities
from qiskit_d3.circuits.elementary import built, count_two_qubit_gates
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.operations import active_wires, digest, moved, operations_of
from qiskit_d3.circuits.step import layer_circuit
from qiskit_d3.errors import InputError
from qiskit_d3.storage.cache import cached
from qiskit_d3.targets.chip import Chip
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.placement import (
    FAULTS_PER_ERROR,
    FaultRates,
    Workload,
    best_layout,
    is_entangling,
    other_homes,
    place_step,
)
from qiskit_d3.targets.routing.router import EFFORT, Routed, Router, steiner_tree
from qiskit_d3.targets.scheduling import scheduled
from qiskit_d3.targets.suppression import NO_SUPPRESSION, Suppression
from qiskit_d3.targets.synthesis.gates import Gate, X, cx, gates_of, inverse
from qiskit_d3.targets.synthesis.known_state import shortened
from qiskit_d3.targets.synthesis.native import ENTANGLERS, NativeGates
from qiskit_d3.targets.synthesis.pulses import polished
from qiskit_d3.targets.synthesis.trits import on_sign_qubits
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState

#: Past this size a merged last step saves little, and each setting would simulate it again.
_MOST_QUBITS_TO_MERGE = 18
#: Up to this size a basis change is a large share of all faults, and worth a longer search.
_SMALL_WIDTH = 12


_PIECES_KEPT = 256

Compiling = TypeVar("Compiling", bound=Callable)


def _cached(compile_piece: Compiling) -> Compiling:
    """Compile once for equal arguments. Callers must not change what they get."""

    @wraps(compile_piece)
    def look_up(compiler: "DeviceCompiler", *arguments: object) -> object:
        key = compile_piece.__name__, *map(_identity, arguments)
        if key not in compiler._pieces:
            if len(compiler._pieces) >= _PIECES_KEPT:
                del compiler._pieces[next(iter(compiler._pieces))]
            compiler._pieces[key] = cached(
                compiler.identity and (compiler.identity, key),
                partial(compile_piece, compiler, *arguments),
            )
        return compiler._pieces[key]

    return cast(Compiling, look_up)


def _identity(argument: object) -> str:
    if isinstance(argument, QuantumCircuit):
        return digest(argument, argument.num_qubits, argument.global_phase)
    return repr(argument)


class DeviceCompiler(Compiler):
    """Compiles the pieces of a quench for a device, routed and placed for few expected faults.

    Routing never leaves the data qubits and the ancillas in use, which keeps simulations small.
    The same arguments always give the same circuits.

    Args:
        model: The theory.
        device: Its gates and calibration.
        ancillas: Places with as many free neighbours are preferred.
        order: That of the Trotter product.
        homes: The device's qubit for each data qubit. By default, the best are chosen.
        only_start: That of a run with no layers, which the homes are then chosen for.
        calibration: Tells `device` from all others. With it, pieces are kept between runs.

    Attributes:
        chip: The device's working qubits and couplers.
        physical: For each wire, the device's qubit: the data qubits, and then all next to them.
        target: The device's target on those qubits alone, numbered by wires.

    Raises:
        InputError: If the device lacks the gates, or enough connected qubits.
    """

    timed = True
    physical: list[int]

    def __init__(
        self,
        model: Model,
        device: Target,
        ancillas: int = 0,
        order: int = 1,
        homes: Sequence[int] | None = None,
        calibration: object = None,
        only_start: InitialState | None = None,
    ) -> None:
        super().__init__(model)
        self.chip = Chip(device)
        #: All that decides the pieces, if that is known.
        self.identity: tuple | None = None
        if calibration is not None:
            self.identity = calibration, model, ancillas, order, homes
        self._calibration, self._only_start = calibration, only_start
        self._pieces: dict[tuple, object] = {}
        self._place(ancillas, order, homes)

    def _place(self, ancillas: int, order: int, homes: Sequence[int] | None) -> None:
        """Choose the qubits, and with them the gates."""
        model = self.model
        self.routes = not self.chip.is_all_to_all
        self._rates = FaultRates(self.chip)
        work = Workload.of(model, order, self._only_start)
        place = partial(place_step, work, self.chip, self._rates, ancillas, homes)
        key = self.identity and (self._calibration, work, ancillas, homes)
        homes, self._route = cached(key, place)
        self._other_homes = partial(other_homes, work, self.chip, ancillas, homes)
        self.identity = self.identity and (*self.identity[:-1], homes)
        apart = rx.distance_matrix(self.chip.graph)
        # A basis change takes the first ancillas, and most often reads the first plaquette.
        first_links = model.lattice.plaquettes[0] if model.lattice.plaquettes else [0]
        read = [homes[qubit] for link in first_links for qubit in link_qubits(link)]
        self.physical = homes + sorted(
            self.chip.neighbours(homes),
            key=lambda q: (apart[q, read].min(), self.chip.error("measure", q), q),
        )
        self.target = self.chip.restricted(self.physical)
        self.can_reset = self._all_ancillas_have("reset")
        self._distances = rx.distance_matrix(self._rates.router(self.physical).graph)
        self.gates = names = tuple(self.target.operation_names)
        self._native = NativeGates(
            names, {n: set(self.target[n]) for n in names if n in ENTANGLERS}
        )
        self._router = cache(self._new_router)

    def _all_ancillas_have(self, name: str) -> bool:
        ancillas = self.physical[self.model.num_qubits :]
        return name in self.target and all(self.chip.has(name, qubit) for qubit in ancillas)

    @_cached
    def other_homes(self, count: int) -> list[list[int]]:
        """Up to `count` other good homes for the data qubits."""
        return self._other_homes(count)

    def _new_router(self, *ancillas: int) -> Router:
        return self._rates.router(self.physical, [*range(self.model.num_qubits), *ancillas])

    @_cached
    def _step_gates(self, layer: Layer) -> list[Gate]:
        if self._route:
            return gates_of(self._route.step(self.model, layer))
        logical = gates_of(layer_circuit(self.model, layer))
        return self._router().route(logical, return_home=True).gates

    def _gates_of(self, circuit: QuantumCircuit) -> list[Gate]:
        """Of a basis change or a check, where a sign on the unused codes changes no outcome."""
        if not coding_of(self.model.group).has_trit:
            return gates_of(circuit)
        return on_sign_qubits(gates_of(circuit), self.model.lattice.num_links)

    def _finish(self, gates: Sequence[Gate], width: int) -> QuantumCircuit:
        """Routed gates as a circuit of the device's own."""
        return self._native.translate_polished(polished(gates, width, bool(self.chip.rotations)))

    @_cached
    def piece(self, circuit: QuantumCircuit) -> QuantumCircuit:
        routed = self._router().route(gates_of(circuit), return_home=True)
        return self._finish(routed.gates, self.model.num_qubits)

    @_cached
    def start(self, circuit: QuantumCircuit) -> QuantumCircuit:
        width = self.model.num_qubits
        if not is_entangling(circuit, self.model):
            return self.piece(circuit)
        return self._finish(shortened(self._start_gates(circuit), width), width)

    def _start_gates(self, circuit: QuantumCircuit) -> list[Gate]:
        """Qubits in 0 are all alike, so they may begin anywhere: route backwards from the homes."""
        if not is_entangling(circuit, self.model):
            return self._router().route(gates_of(circuit), return_home=True).gates
        return inverse(self._router().route(inverse(gates_of(circuit))).gates)

    @_cached
    def step(self, layer: Layer) -> QuantumCircuit:
        return self._finish(self._step_gates(layer), self.model.num_qubits)

    @_cached
    def start_and_step(self, start: QuantumCircuit, layer: Layer) -> QuantumCircuit:
        width = self.model.num_qubits
        gates = self._start_gates(start) + self._step_gates(layer)
        return self._finish(shortened(gates, width), width)

    @_cached
    def step_and_basis_change(
        self, layer: Layer, circuit: QuantumCircuit
    ) -> tuple[QuantumCircuit, list[int]] | None:
        """The better of routing the two as one, and of merging them once they are routed."""
        if self.model.num_qubits > _MOST_QUBITS_TO_MERGE or not count_two_qubit_gates(circuit):
            return None
        step, width = self._step_gates(layer), circuit.num_qubits
        change = self._gates_of(circuit)
        together, apart = (self._measured(gates, width) for gates in (step + change, change))
        options = [
            (self._finish(together.gates, width), together.wires),
            (self._finish(step + apart.gates, width), apart.wires),
        ]
        return max(options, key=lambda option: round(self.fidelity(option[0]), 9))

    @_cached
    def basis_change(self, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
        routed = self._measured(self._gates_of(circuit), circuit.num_qubits)
        return self._finish(routed.gates, circuit.num_qubits), routed.wires

    def _measured(self, gates: list[Gate], width: int) -> Routed:
        """`gates` routed for a measurement to follow."""
        size = self.model.num_qubits
        if width > len(self.physical):
            raise InputError(
                f"PSV needs {width - size} free qubits next to the data, and the device has "
                f"{len(self.physical) - size}"
            )
        effort = 3 * EFFORT if width <= _SMALL_WIDTH else EFFORT
        return self._router(*range(size, width)).route(gates, measured=True, effort=effort)

    @_cached
    def alone(self, circuit: QuantumCircuit) -> QuantumCircuit:
        gates, size = gates_of(circuit), circuit.num_qubits
        homes = best_layout(gates, self.chip.patches(size)[:1], self._rates, return_home=False)
        routed = self._rates.router(homes).route(gates, effort=EFFORT // 10)
        return polished(routed.gates, size, bool(self.chip.rotations))

    def free_ancillas(self, check: Check, count: int, taken: Collection[int]) -> list[int] | None:
        links = self.model.lattice.links_at[check.vertex]
        touched = [qubit for link in links for qubit in link_qubits(link)]
        free = [w for w in range(self.model.num_qubits, len(self.physical)) if w not in taken]
        free.sort(key=lambda wire: self._distances[wire, touched].min())
        return free[:count] if len(free) >= count else None

    @_cached
    def check(self, check: Check, ancillas: list[int]) -> QuantumCircuit:
        width = max(ancillas) + 1
        if factors := parities(self.model, check):
            return self._finish(self._parity_check(factors, *ancillas), width)
        logical = self._gates_of(built(width, flag_violation, self.model, check, ancillas))
        routed = self._router(*ancillas).route(logical, return_home=True)
        return self._finish(routed.gates, width)

    def _parity_check(self, factors: list[Parity], ancilla: int) -> list[Gate]:
        """Route the basis change once and mirror it; gather the parity with no swap at all."""
        basis_change = QuantumCircuit(self.model.num_qubits)
        for factor in factors:
            basis_change.compose(factor.change, factor.qubits, inplace=True)
        routed = self._router().route(gates_of(basis_change), effort=EFFORT // 10)
        wires = {routed.wires[qubit] for factor in factors for qubit in factor.read}
        gather, last = _gather_parity(self._router(ancilla).graph, wires, ancilla)
        flag = [gate for wire in last for gate in cx(wire, ancilla)]
        if sum(factor.inverted for factor in factors) % 2:
            flag.append(Gate((ancilla,), X))
        return [*routed.gates, *gather, *flag, *inverse(routed.gates + gather)]

    def mid_circuit_measure(self) -> Operation:
        return self.target.operation_from_name(
            "measure_2" if self._all_ancillas_have("measure_2") else "measure"
        )

    def schedule(
        self, circuit: QuantumCircuit, suppression: Suppression = NO_SUPPRESSION, first: bool = True
    ) -> QuantumCircuit:
        """The circuit as it runs. Unless it is the `first` piece, the data has been in use."""
        return scheduled(circuit, self.target, suppression, self.model.num_qubits, first)

    def on_device(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Barriers lose the wires that do nothing."""
        places = {wire: self.physical[wire] for wire in active_wires(circuit)}
        return moved(circuit, places, self.chip.target.num_qubits)

    def duration(self, circuit: QuantumCircuit) -> float:
        return circuit.estimate_duration(self.target, unit="s") if circuit.data else 0.0

    def faults(
        self,
        circuit: QuantumCircuit,
        noise_factor: float = 1.0,
        suppression: Suppression = NO_SUPPRESSION,
    ) -> Iterator[tuple[str, tuple[int, ...], float]]:
        for action, wires, *_ in operations_of(self.schedule(circuit, suppression)):
            qubits = [self.physical[wire] for wire in wires]
            if action.num_clbits:
                yield action.name, wires, self.chip.error(action.name, *qubits)
            elif action.name != "delay":
                stated = self.target.get(action.name, {}).get(wires)
                error = noise_factor * stated.error if stated else 0.0
                yield action.name, wires, min(FAULTS_PER_ERROR[len(wires)] * error, 15 / 16)
            elif wires[0] < self.model.num_qubits:
                seconds = noise_factor * action.duration * self.target.dt
                yield action.name, wires, self.chip.idle_error(qubits[0], seconds)


def _gather_parity(graph: rx.PyGraph, wires: set[int], root: int) -> tuple[list[Gate], list[int]]:
    """CX gates along a tree, and the neighbours of `root` that then hold the parity of `wires`."""
    tree, gates = steiner_tree(graph, [*sorted(wires), root]), []

    def children_of(node: int, parent: int | None) -> list[int]:
        return sorted(set(tree.neighbors(node)) - {parent})

    def gather(node: int, parent: int) -> None:
        for order, child in enumerate(children_of(node, parent)):
            gather(child, node)
            if order == 0 and node not in wires:
                gates.extend(cx(node, child))  # this wire only passes bits on; its own must cancel
            gates.extend(cx(child, node))

    for child in (last := children_of(root, None)):
        gather(child, root)
    return gates, last
