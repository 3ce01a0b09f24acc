"""Circuits as OpenQASM 2 or 3, and the gate set that a user names for them."""

from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Measure

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment.values import name_list
from qiskit_d3.targets.synthesis.native import ENTANGLERS

_ONE_QUBIT = ("rz", "rx", "ry", "r", "sx", "x", "u3")


def gate_set(names: object) -> tuple[str, ...]:
    """What `names` leave open is filled with gates that every reader of OpenQASM knows."""
    named = [name.lower() for name in (name_list(names) if names else ())]
    for name in named:
        if name not in (*ENTANGLERS, *_ONE_QUBIT):
            raise unknown("gate", name, (*ENTANGLERS, *_ONE_QUBIT))
    pairs = [name for name in named if name in ENTANGLERS]
    if len(pairs) > 1:
        raise InputError(f"name one two-qubit gate, and not {' and '.join(pairs)}")
    return *(pairs or ["cx"]), *([name for name in named if name in _ONE_QUBIT] or ["rz", "rx"])


def as_qasm(circuit: QuantumCircuit, version: int) -> str:
    """Neither version has ``measure_2``, IBM's faster mid-circuit measurement.

    Only barriers between folded gates stay. Those keep a compiler from cancelling the copies, and
    some readers take no barrier at all.
    """
    plain = circuit.copy_empty_like()
    for entry in circuit.data:
        if entry.name != "barrier" or len(entry.qubits) <= 2 or (version == 3 and circuit.layout):
            plain.append(entry.replace(operation=Measure()) if entry.clbits else entry, copy=False)
    if version == 2:
        if circuit.has_control_flow_op():
            raise InputError(
                "OpenQASM 2 cannot say this circuit's control flow; use version 3, or QPY"
            )
        return qasm2.dumps(plain) + "\n"
    text = qasm3.dumps(plain, disable_constants=True)  # or it rounds angles to fractions of π
    # Qiskit leaves the phase out. It changes no outcome, and no device takes it.
    if circuit.global_phase and not circuit.layout and not circuit.num_clbits:
        text += f"gphase({float(circuit.global_phase)!r});\n"
    return text
