"""What a target asks of a circuit: its gates, their places and angles, and its timing."""

import math
from collections.abc import Sequence
from itertools import product

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError

#: A whole turn in any of their angles changes only the global phase.
_PERIODIC = ("r", "rx", "ry", "rz", "p", "u", "u3", "rxx", "rzz")


def require_obeys(circuit: QuantumCircuit, target: Target) -> None:
    """Clients do not check this, and a provider would fail the job in its queue."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for name, qubits in {(entry.name, entry.qubits) for entry in circuit.data}:
        places = tuple(index[qubit] for qubit in qubits)
        if name != "barrier" and not target.instruction_supported(name, places):
            raise InputError(f"the backend has no {name} on the qubits {list(places)}")
    limited = _with_limited_angles(target)
    for entry in circuit.data:
        if entry.name in limited and not entry.is_parameterized():
            if not _allows(target, entry.name, entry.params):
                angles = ", ".join(f"{angle:.4g}" for angle in entry.params)
                raise InputError(f"the backend's {entry.name} does not take the angles ({angles})")
        elif entry.name == "delay" and (wait := entry.operation.duration) < target.min_length:
            raise InputError(f"the backend has no delay as short as {wait} dt")


def with_allowed_angles(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """With whole turns added to angles, where that brings them within the target's bounds."""
    if not (limited := _with_limited_angles(target).intersection(_PERIODIC, circuit.count_ops())):
        return circuit
    allowed = circuit.copy_empty_like()
    for entry in circuit.data:
        if entry.name in limited:
            turned = product(*((a, a % math.tau, a % math.tau - math.tau) for a in entry.params))
            if angles := next((own for own in turned if _allows(target, entry.name, own)), None):
                entry = entry.replace(params=list(angles))
        allowed._append(entry)
    return allowed


def _with_limited_angles(target: Target) -> set[str]:
    """The gates whose angles have bounds, or are fixed."""
    names = set()
    for name in target.operation_names:
        angles = getattr(target.operation_from_name(name), "params", None)
        is_fixed = isinstance(angles, list) and any(isinstance(a, int | float) for a in angles)
        if name != "delay" and (is_fixed or target.gate_has_angle_bounds(name)):
            names.add(name)
    return names


def _allows(target: Target, name: str, angles: Sequence[float]) -> bool:
    return target.instruction_supported(name, parameters=list(angles), check_angle_bounds=True)
