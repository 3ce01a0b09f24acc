"""Compiling a quench for a device: a fixed home for each data qubit, and ancillas around them."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache
from itertools import islice

import rustworkx as rx
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Operation, Parameter
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay

from qiskit_d3.circuits.checks import flag_violation, reflection_parity
from qiskit_d3.circuits.elementary import built, count_two_qubit_gates
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.operations import active_wires, moved, operations_of
from qiskit_d3.circuits.plaquette import two_by_one_qubits
from qiskit_d3.circuits.step import repeating_step
from qiskit_d3.errors import InputError
from qiskit_d3.targets.chip import Chip, load_snapshot
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.routes_2x1 import routed_steps
from qiskit_d3.targets.routing import Router, gates_by_pair
from qiskit_d3.theory import group
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.model import Model

_PATCHES_TO_TRY = 4
_PLACES_TO_TRY = 5000

# The step is routed with a symbolic dt, so that the transpiler can round no small angle away.
_DT, _ELECTRIC_DT = Parameter("dt"), Parameter("electric_dt")


class DeviceCompiler(Compiler):
    """Wire i is the device's qubit ``physical[i]``, and `target` is numbered by wires.

    Routing never leaves the data qubits and the ancillas in use, which keeps simulations small.
    """

    timed = True

    def __init__(
        self, model: Model, device: Target | BackendV2, ancillas: int = 0, order: int = 1
    ) -> None:
        """Places with `ancillas` free neighbours are preferred, and then those of least error."""
        super().__init__(model, order)
        self.chip = Chip(device if isinstance(device, Target) else device.target)
        self.can_reset = "reset" in self.chip.target
        homes, self._step = self._place_step(ancillas)
        self.physical = homes + self.chip.neighbours(homes)
        self.target = self.chip.restricted(self.physical)
        self._translate = Router(self.target).translate
        self._distances = rx.distance_matrix(Router(self.target).graph)
        self._router = cache(self._make_router)

    def _place_step(self, ancillas: int) -> tuple[list[int], QuantumCircuit]:
        """The first routing of the step that fits the chip, at its best place there."""
        chip = self.chip
        for routed in self._routed_steps():
            gates = gates_by_pair(routed)
            ranked = [
                (max(0, ancillas - len(chip.neighbours(qubits))), chip.cost(qubits, gates), qubits)
                for qubits in islice(chip.embeddings(routed.num_qubits, gates), _PLACES_TO_TRY)
            ]
            if ranked:
                *_, homes = min(ranked)
                return homes, Router(chip.restricted(homes)).optimised(routed)
        raise AssertionError("a step that was routed on the chip fits it")

    def _routed_steps(self) -> Iterator[QuantumCircuit]:
        """The ready routings, shortest first; then Qiskit's best on a few patches of the chip."""
        model, chip = self.model, self.chip
        chip.patches(model.num_qubits)
        if chip.is_all_to_all:
            yield repeating_step(model, _DT, _ELECTRIC_DT, self.order)
        if not model.has_matter and (qubits := two_by_one_qubits(model.lattice)):
            for ready in sorted(
                routed_steps(model.coupling, _DT, _ELECTRIC_DT), key=count_two_qubit_gates
            ):
                yield QuantumCircuit(model.num_qubits).compose(ready, qubits)
        patches = chip.patches(model.num_qubits)[:_PATCHES_TO_TRY]
        step, candidates = repeating_step(model, _DT, _ELECTRIC_DT, self.order), []
        for patch in patches:
            layout = Router(chip.restricted(patch)).route_anywhere(step).layout
            homes = [patch[wire] for wire in layout.initial_index_layout()]
            candidates.append(Router(chip.restricted(homes)).route_and_return(step))
        yield min(candidates, key=count_two_qubit_gates)

    def _make_router(self, *ancillas: int) -> Router:
        """A router whose qubits are the data and then `ancillas`."""
        wires = [*range(self.model.num_qubits), *ancillas]
        return Router(self.chip.restricted([self.physical[wire] for wire in wires]))

    def _on_wires(self, circuit: QuantumCircuit, ancillas: Sequence[int]) -> QuantumCircuit:
        wires = [*range(self.model.num_qubits), *ancillas]
        return self._translate(QuantumCircuit(max(wires) + 1).compose(circuit, wires))

    def piece(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return self._translate(self._router().route_and_return(circuit))

    def step(self, dt: float, electric_dt: float) -> QuantumCircuit:
        times = {_DT: dt, _ELECTRIC_DT: electric_dt}
        return self._translate(self._step.assign_parameters(times, strict=False))

    def free_ancillas(self, check: Check, count: int, taken: Collection[int]) -> list[int] | None:
        links = self.model.lattice.links_at[check.vertex]
        touched = [qubit for link in links for qubit in link_qubits(link)]
        free = [w for w in range(self.model.num_qubits, len(self.physical)) if w not in taken]
        free.sort(key=lambda wire: self._distances[wire, touched].min())
        return free[:count] if len(free) >= count else None

    def check(self, check: Check, ancillas: list[int]) -> QuantumCircuit:
        size, router = self.model.num_qubits, self._router(*ancillas)
        if check.element in group.REFLECTIONS:
            return self._on_wires(self._reflection_check(check, router), ancillas)
        local = list(range(size, size + len(ancillas)))
        logical = built(size + len(ancillas), flag_violation, self.model, check, local)
        return self._on_wires(router.route_and_return(logical), ancillas)

    def _reflection_check(self, check: Check, router: Router) -> QuantumCircuit:
        """Route the basis change once and mirror it; gather the parity with no swap at all."""
        ancilla = self.model.num_qubits
        basis_change, qubits, inverted = reflection_parity(self.model, check)
        candidates = []
        for compute, ends in self._router().tries(basis_change):
            gather, last = _gather_parity(router.graph, {ends[qubit] for qubit in qubits}, ancilla)
            compute = gather.compose(compute, range(ancilla), front=True)
            circuit = compute.copy()
            for wire in last:
                circuit.cx(wire, ancilla)
            if inverted:
                circuit.x(ancilla)
            candidates.append(circuit.compose(compute.inverse()))
        return router.optimised(min(candidates, key=count_two_qubit_gates))

    def mid_circuit_measure(self) -> Operation:
        return self.target.operation_from_name(
            "measure_2" if "measure_2" in self.target else "measure"
        )

    def basis_change(self, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
        if circuit.num_qubits > len(self.physical):
            raise InputError("the device has no two free qubits next to the data, which PSV needs")
        router = self._router(*range(self.model.num_qubits, circuit.num_qubits))
        routed, ends = router.route(circuit)
        return self._translate(routed), ends

    def schedule(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit with every wait made explicit, and all gates as late as they can be."""
        wide = QuantumCircuit(QuantumRegister(len(self.physical), "q"), *circuit.cregs)
        wide.compose(circuit, range(circuit.num_qubits), inplace=True)
        passes = [ALAPScheduleAnalysis(target=self.target), PadDelay(target=self.target)]
        return PassManager(passes).run(wide)

    def on_device(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit on the device's own qubits. Barriers lose the wires that do nothing."""
        places = {wire: self.physical[wire] for wire in active_wires(circuit)}
        return moved(circuit, places, self.chip.target.num_qubits)

    def duration(self, circuit: QuantumCircuit) -> float:
        """In seconds."""
        return circuit.estimate_duration(self.target, unit="s") if circuit.data else 0.0

    def fidelity(self, circuit: QuantumCircuit) -> float:
        """The chance of no fault from gates, readout, or the waiting of data qubits."""
        fidelity = 1.0
        for action, wires, *_ in operations_of(self.schedule(circuit)):
            qubits = [self.physical[wire] for wire in wires]
            if action.name != "delay":
                # A gate's average infidelity is d / (d + 1) of its chance of a Pauli fault.
                factor = 1 if action.num_clbits else 1 + 2.0 ** -len(wires)
                fidelity *= 1 - factor * self.chip.error(action.name, *qubits)
            elif wires[0] < self.model.num_qubits:
                fidelity *= 1 - self.chip.idle_error(qubits[0], action.duration * self.target.dt)
        return fidelity


@lru_cache(maxsize=8)
def snapshot_compiler(
    model: Model, device: str, ancillas: int = 0, order: int = 1
) -> DeviceCompiler:
    """The compiler for a calibration snapshot. Placing the step takes a while, so it is kept."""
    return DeviceCompiler(model, load_snapshot(device).target, ancillas, order)


def _gather_parity(
    graph: rx.PyGraph, wires: set[int], root: int
) -> tuple[QuantumCircuit, list[int]]:
    """CX gates along a tree, and the neighbours of `root` that then hold the parity of `wires`."""
    tree = rx.steiner_tree(graph, [*sorted(wires), root], lambda _: 1.0)
    circuit = QuantumCircuit(len(graph))

    def children_of(node: int, parent: int | None) -> list[int]:
        return sorted(set(tree.neighbors(node)) - {parent})

    def gather(node: int, parent: int) -> None:
        for order, child in enumerate(children_of(node, parent)):
            gather(child, node)
            if order == 0 and node not in wires:
                circuit.cx(node, child)  # this wire only passes bits on, so its own must cancel
            circuit.cx(child, node)

    for child in (last := children_of(root, None)):
        gather(child, root)
    return circuit, last
