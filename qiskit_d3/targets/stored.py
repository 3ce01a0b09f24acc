"""A calibration as plain values, to simulate it another day with no account."""

import math

from pydantic import BaseModel
from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from qiskit_d3.targets.chip import Chip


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
