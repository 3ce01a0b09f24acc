"""The rounds of DPS checks: which ancillas each check gets, and when they are measured."""

from dataclasses import dataclass
from functools import cache, cached_property

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Qubit

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.errors import InputError
from qiskit_d3.methods.dps import Schedule, side_by_side
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.gauss import Check


@dataclass(frozen=True)
class Round:
    """The checks after one step. The wires in `delayed` are measured at the end of the run."""

    circuit: QuantumCircuit
    delayed: tuple[int, ...] = ()

    @cached_property
    def ancillas(self) -> set[int]:
        measured = (each.wires[0] for each in operations_of(self.circuit) if each.clbits)
        return {*measured, *self.delayed}


class RoundPlanner:
    """Hands out ancillas from `first_wire` on. With `fresh`, none is used twice."""

    def __init__(self, compiler: Compiler, first_wire: int, fresh: bool) -> None:
        self._compiler, self._fresh = compiler, fresh
        self._taken = set(range(compiler.model.num_qubits, first_wire))
        self._kept_for_psv = len(self._taken)
        self._compiled = cache(lambda check, wires: compiler.check(check, list(wires)))

    def plan(self, schedule: Schedule, steps: int) -> list[Round]:
        """One round per step. Equal rounds on reused ancillas are one object."""
        known: dict[tuple[Check, ...], Round] = {}
        rounds = []
        for step in range(steps):
            checks = schedule.after(step)
            if self._fresh or checks not in known:
                known[checks] = self._round(checks, step)
            rounds.append(known[checks])
        return rounds

    def _round(self, checks: tuple[Check, ...], step: int) -> Round:
        compiler = self._compiler
        circuit, waiting = QuantumCircuit(compiler.model.num_qubits), list[int]()
        for layer in side_by_side(checks, compiler.model.lattice):
            for check in layer:
                wires = self._ancillas(check, circuit, waiting, step)
                self._taken.update(wires)
                waiting += wires
                piece = self._compiled(check, tuple(wires))
                circuit.add_bits([Qubit() for _ in range(piece.num_qubits - circuit.num_qubits)])
                circuit.compose(piece, range(piece.num_qubits), inplace=True)
            # A device's measurement takes as long as thirty gates, so a round measures only once.
            compiler.fence(circuit)
            if not compiler.timed:
                self._measure(circuit, waiting)
        self._measure(circuit, waiting)
        return Round(circuit, tuple(waiting))

    def _ancillas(
        self, check: Check, circuit: QuantumCircuit, waiting: list[int], step: int
    ) -> list[int]:
        """Free wires for `check`, after an early measurement if there are none."""
        request = check, check.num_ancillas(self._compiler.model.group), self._taken
        if (wires := self._compiler.free_ancillas(*request)) is None:
            self._measure(circuit, waiting)
            wires = self._compiler.free_ancillas(*request)
        if wires is None:
            raise InputError(
                f"DPS does not fit this device: {len(self._taken)} qubits next to the data can "
                f"be ancillas, and they run out in the checks of step {step + 1}. "
                + " ".join(self._remedies(check))
            )
        return wires

    def _remedies(self, check: Check) -> list[str]:
        """Only those that can help."""
        remedies, held = [], len(self._taken)
        if self._kept_for_psv:
            remedies.append(f"PSV keeps {self._kept_for_psv} of them, so run dps and psv apart.")
        if held > self._kept_for_psv:
            remedies.append(
                "Without reset, each check needs fresh ones. Take fewer steps, or fewer checks "
                "with --checks or --check-every."
            )
        if check.num_ancillas(self._compiler.model.group) > 1:
            remedies.append("The check of an element of order two needs one, and any other two.")
        return remedies or ["Take a smaller lattice or a larger device."]

    def _measure(self, circuit: QuantumCircuit, waiting: list[int]) -> None:
        """Measure, reset and free the `waiting` ancillas, unless they are to stay fresh."""
        if self._fresh or not waiting:
            return
        self._compiler.fence(circuit)
        circuit.add_register(clbits := ClassicalRegister(len(waiting), f"c{circuit.num_clbits}"))
        for wire, clbit in zip(waiting, clbits, strict=True):
            circuit.append(self._compiler.mid_circuit_measure(), [wire], [clbit])
        circuit.reset(waiting)
        self._taken.difference_update(waiting)
        waiting.clear()
