"""A device's usable qubits and couplers, and how good they are."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import permutations

import rustworkx as rx
from pydantic import BaseModel
from qiskit.circuit import Delay, Instruction, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from qiskit_d3.errors import InputError
from qiskit_d3.targets.synthesis.native import ROTATIONS, NativeGates

_NOT_GATES = ("measure", "measure_2", "reset")
_TICK = 1e-9  # the unit of waits, in seconds, on a target that names none
_SEARCH_LIMIT = 200_000  # a pattern that does not fit a dense graph could be tried for ever
_LONGEST = 1.0  # seconds; no instruction takes as long
_DEAD = 0.25  # calibration marks a dead coupler or qubit with an error near 1


class Chip:
    """The coupling graph of `target`, without dead qubits and couplers.

    What the target leaves out counts as perfect: no error, no duration, no decay. A value that is
    negative or no number makes its qubit or coupler count as dead.

    Attributes:
        target: The device's whole target.
        entangler: The name of the two-qubit gate that stands in for CX.
        one_qubit_gates: The names of the others.
        rotations: The two-qubit gates that take any angle, and so make a ZZ rotation alone.

    Raises:
        InputError: If the target lacks measurement or the gates that `NativeGates` needs.
    """

    def __init__(self, target: Target) -> None:
        self.target = target
        gates = NativeGates(target.operation_names)
        self.entangler, self.one_qubit_gates = gates.entangler, gates.one_qubit
        if "measure" not in target or not target.num_qubits:
            raise InputError("the device's target must give its number of qubits, and measure")
        self.rotations = [name for name in ROTATIONS if self._takes_any_angle(name)]
        if self.entangler in ROTATIONS and not target.instruction_supported(
            self.entangler, parameters=[math.pi / 2]
        ):
            raise InputError(f"the device's {self.entangler} must take the angle π/2")
        if target.dt is not None and not 0 <= target.dt < math.inf:
            raise InputError(f"the device's dt must be a time above 0, not {target.dt}")
        self._working = list(filter(self._works, range(target.num_qubits)))

    @cached_property
    def graph(self) -> rx.PyGraph:
        """A node for each qubit, and an edge, with its error, for each working coupler."""
        graph = rx.PyGraph(multigraph=False)
        graph.add_nodes_from(range(self.target.num_qubits))
        for pair in self._places(self.entangler, self._working):
            graph.add_edge(pair[0], pair[1], self.error(self.entangler, *pair))
        return graph

    def _takes_any_angle(self, name: str) -> bool:
        return name in self.target and self.target.operation_from_name(name).is_parameterized()

    def _works(self, qubit: int) -> bool:
        needed = (*self.one_qubit_gates, "measure")
        return all(self.has(name, qubit) for name in needed) and all(
            time > 0 for time in self.coherence(qubit)
        )

    def has(self, name: str, *qubits: int) -> bool:
        """Whether the instruction exists on `qubits`, and its calibration lets it be used."""
        listed = self.target.get(name, {})
        return (
            (None in listed or qubits in listed)
            and 0 <= self.error(name, *qubits) < _DEAD
            and 0 <= self.duration(name, *qubits) < _LONGEST
        )

    def _places(self, name: str, qubits: Sequence[int]) -> list[tuple[int, ...]]:
        """Where among `qubits` the instruction `name` can be used."""
        size, listed = self.target.operation_from_name(name).num_qubits, self.target[name]
        places = (
            place for place in permutations(qubits, size) if None in listed or place in listed
        )
        return [place for place in places if self.has(name, *place)]

    def _properties(self, name: str, qubits: tuple[int, ...]) -> InstructionProperties | None:
        listed = self.target.get(name, {})
        return listed.get(qubits) or listed.get(None)

    def error(self, name: str, *qubits: int) -> float:
        """The average infidelity of an instruction; for a measurement, its chance to misread."""
        return getattr(self._properties(name, qubits), "error", None) or 0.0

    def duration(self, name: str, *qubits: int) -> float:
        """In seconds."""
        return getattr(self._properties(name, qubits), "duration", None) or 0.0

    def pulse_error(self, qubit: int) -> float:
        """The error of the worst one-qubit gate."""
        return max(self.error(name, qubit) for name in self.one_qubit_gates)

    def pulse_duration(self, qubit: int) -> float:
        """That of the longest one-qubit gate, in seconds."""
        return max(self.duration(name, qubit) for name in self.one_qubit_gates)

    def coupler_duration(self, a: int, b: int) -> float:
        """That of the entangler, whichever way it runs, in seconds."""
        return self.duration(self.entangler, a, b) or self.duration(self.entangler, b, a)

    @property
    def is_all_to_all(self) -> bool:
        """Whether any two working qubits are coupled."""
        size = sum(self.graph.degree(qubit) > 0 for qubit in self.graph.node_indices())
        return self.graph.num_edges() == size * (size - 1) // 2

    def coherence(self, qubit: int) -> tuple[float, float]:
        """T1 and T2 in seconds; infinite where the snapshot has none."""
        listed = self.target.qubit_properties or []
        known = listed[qubit] if qubit < len(listed) else None
        t1, t2 = (getattr(known, name, None) or math.inf for name in ("t1", "t2"))
        return t1, min(t2, 2 * t1)

    def notes_on_gaps(self, qubits: Sequence[int]) -> list[str]:
        """What the calibration of `qubits` leaves out, and so does not act as noise."""
        couplers, singles = self._places(self.entangler, qubits), [(qubit,) for qubit in qubits]

        def states(name: str, field: str, places: Sequence[tuple[int, ...]]) -> bool:
            return all(getattr(self._properties(name, p), field, None) is not None for p in places)

        stated = {
            f"error of {self.entangler}": states(self.entangler, "error", couplers),
            f"duration of {self.entangler}": states(self.entangler, "duration", couplers),
            "readout error": states("measure", "error", singles),
            "T1": all(math.isfinite(self.coherence(qubit)[0]) for qubit in qubits),
        }
        gaps = ", ".join(name for name, known in stated.items() if not known)
        note = f"For some qubits in use, the backend states no {gaps}. That noise is left out."
        return [note] if gaps else []

    def idle_error(self, qubit: int, seconds: float) -> float:
        """The chance of a Pauli fault while `qubit` waits."""
        t1, t2 = self.coherence(qubit)
        return -(math.expm1(-seconds / t1) + 2 * math.expm1(-seconds / t2)) / 4

    def idle_rate(self, qubit: int) -> float:
        """Pauli faults per second of waiting."""
        t1, t2 = self.coherence(qubit)
        return (1 / t1 + 2 / t2) / 4

    def embeddings(self, size: int, edges: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
        """Every way to place a graph on `size` nodes on the chip."""
        pattern = rx.PyGraph(multigraph=False)
        pattern.add_nodes_from(range(size))
        pattern.add_edges_from_no_data(list(edges))
        for found in rx.vf2_mapping(
            self.graph,
            pattern,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_SEARCH_LIMIT,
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
            dead = self.target.num_qubits - len(self._working)
            if largest == 1 and (pairs := [set(p or ()) for p in self.target[self.entangler]]):
                for hub in set.intersection(*pairs).difference(self._working):
                    raise InputError(
                        f"every {self.entangler} of this device goes through its element {hub}, "
                        "which is no full qubit, as in a star round a resonator. We cannot route "
                        "for that. Use the backend files, and its maker's compiler."
                    )
            needed = ", ".join([*self.one_qubit_gates, "measure"])
            raise InputError(
                f"the model needs {size} connected qubits; the device has {largest}. That counts "
                f"only couplers whose {self.entangler} has a sound calibration"
                + (
                    f", and leaves out {dead} qubits with no sound {needed}, T1 or T2"
                    if dead
                    else ""
                )
            )
        return [list(patch) for patch in sorted(found, key=found.__getitem__)]

    def neighbours(self, qubits: Sequence[int]) -> set[int]:
        """The qubits next to `qubits`."""
        return {other for qubit in qubits for other in self.graph.neighbors(qubit)} - set(qubits)

    def restricted(self, qubits: Sequence[int], noise_factor: float = 1.0) -> Target:
        """The target of `qubits` alone, numbered by their position, with no dead coupler.

        It is complete, whatever the whole target leaves out: it has ``dt``, ``delay`` and qubit
        properties, and lists each instruction on each of its places with an error and a duration.
        `noise_factor` multiplies the rates of relaxation, and all errors but those of readout.
        """
        whole, wire = self.target, {qubit: index for index, qubit in enumerate(qubits)}
        target = Target(
            num_qubits=len(qubits),
            dt=whole.dt or _TICK,
            qubit_properties=[
                QubitProperties(*(time / noise_factor for time in self.coherence(qubit)))
                for qubit in qubits
            ],
            **vars(whole.timing_constraints()),
        )
        for name in dict.fromkeys(
            [self.entangler, *self.rotations, *self.one_qubit_gates, *_NOT_GATES]
        ):
            if name not in whole:
                continue
            factor = 1.0 if name.startswith("measure") else noise_factor
            properties = {
                tuple(wire[qubit] for qubit in place): InstructionProperties(
                    self.duration(name, *place), factor * self.error(name, *place)
                )
                for place in self._places(name, qubits)
                if len(place) == 1 or self.graph.has_edge(*place)
            }
            if properties:
                target.add_instruction(whole.operation_from_name(name), properties, name=name)
        target.add_instruction(Delay(Parameter("t")), {(index,): None for index in wire.values()})
        return target


class _StoredGate(BaseModel):
    #: None for a free angle.
    angles: list[float | None]
    #: The qubits, the duration and the error.
    places: list[tuple[tuple[int, ...], float, float]]


class StoredTarget(BaseModel):
    """The part of a target that circuits are compiled and simulated with."""

    dt: float
    timing: dict[str, int]
    #: T1 and T2 of each qubit; None where there is no decay.
    coherence: list[tuple[float | None, float | None]]
    gates: dict[str, _StoredGate]

    @classmethod
    def of(cls, chip: Chip) -> "StoredTarget":
        target, gates = chip.restricted(range(chip.target.num_qubits)), {}
        for name in sorted(target.keys() - {"delay"}):
            angles = target.operation_from_name(name).params
            gates[name] = _StoredGate(
                angles=[None if isinstance(angle, Parameter) else angle for angle in angles],
                places=[(qubits, own.duration, own.error) for qubits, own in target[name].items()],
            )
        # A qubit that does not work has no couplers here, so its times do not matter.
        coherence = [(_finite(qubit.t1), _finite(qubit.t2)) for qubit in target.qubit_properties]
        timing = vars(target.timing_constraints())
        return cls(dt=target.dt, timing=timing, coherence=coherence, gates=gates)

    def target(self) -> Target:
        qubits = [QubitProperties(*times) for times in self.coherence]
        target = Target(num_qubits=len(qubits), dt=self.dt, qubit_properties=qubits, **self.timing)
        standard = get_standard_gate_name_mapping()
        for name, gate in self.gates.items():
            operation = standard.get(name) or Instruction(name, 1, 1, [])  # a kind of measurement
            if gate.angles and None not in gate.angles:
                operation = type(operation)(*gate.angles)
            places = {place: InstructionProperties(*values) for place, *values in gate.places}
            target.add_instruction(operation, places)
        return target


def _finite(time: float) -> float | None:
    return time if 0 < time < math.inf else None
