"""Circuits as OpenQASM 2 or 3, and the gate set that a user names for them."""

import re

from qiskit import ClassicalRegister, QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Measure

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment.values import name_list
from qiskit_d3.targets.synthesis.native import ENTANGLERS

_ONE_QUBIT = ("rz", "rx", "ry", "r", "sx", "x", "u3")
#: Qiskit takes these for part of ``qelib1.inc``, and the specification does not. A rotation keeps
#: to one two-qubit gate, so that a reader which expands it adds none.
_DEFINITIONS = {
    "u": "gate u(theta,phi,lambda) a { u3(theta,phi,lambda) a; }",
    "sx": "gate sx a { rx(pi/2) a; }",
    "rzz": "gate rzz(theta) a,b { rz(theta) b; crz(-2*theta) a,b; }",
    "rxx": "gate rxx(theta) a,b { h a; h b; rz(theta) b; crz(-2*theta) a,b; h a; h b; }",
}
_WIDEST_REGISTER = 32  # that pytket reads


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
        return _as_qasm2(plain)
    text = qasm3.dumps(plain, disable_constants=True)  # or it rounds angles to fractions of π
    # Qiskit leaves the phase out. It changes no outcome, and no device takes it.
    if circuit.global_phase and not circuit.layout and not circuit.num_clbits:
        text += f"gphase({float(circuit.global_phase)!r});\n"
    return text


def _as_qasm2(circuit: QuantumCircuit) -> str:
    registers = [part for register in circuit.cregs for part in _narrow(register)]
    narrow = QuantumCircuit(*circuit.qregs, *registers).compose(circuit, copy=False)
    header, include, body = qasm2.dumps(narrow).partition('include "qelib1.inc";\n')
    definitions = [text for name, text in _DEFINITIONS.items() if re.search(rf"\b{name}\b", body)]
    body = re.sub(r"(?<=\d)\.e", ".0e", body)  # pytket reads 1.e-05 as e − 5
    return header + include + "\n".join([*definitions, body]) + "\n"


def _narrow(register: ClassicalRegister) -> list[ClassicalRegister]:
    """Its parts are numbered so that their names sort in their order."""
    if register.size <= _WIDEST_REGISTER:
        return [register]
    starts = range(0, register.size, _WIDEST_REGISTER)
    digits = len(str(len(starts) - 1))
    return [
        ClassicalRegister(
            min(_WIDEST_REGISTER, register.size - start), f"{register.name}{number:0{digits}}"
        )
        for number, start in enumerate(starts)
    ]
