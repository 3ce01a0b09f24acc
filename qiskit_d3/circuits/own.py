"""A user's own preparation circuit: checked, and kept as OpenQASM 2.

That text fits in JSON, reaches any worker, outlives versions of Qiskit, and runs no code.
"""

import re
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Barrier, Operation
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import RemoveBarriers, RemoveResetInZeroState

from qiskit_d3.circuits.groups import code_indices
from qiskit_d3.errors import InputError
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.theory.model import Model

_STANDARD = get_standard_gate_name_mapping() | {"barrier": Barrier(1)}

_MAX_GATES = 200_000


def _borrows_a_name(operation: Operation) -> bool:
    standard = _STANDARD.get(operation.name)
    return standard is not None and not isinstance(operation, standard.base_class)


def without_borrowed_names(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy in which such gates, and all that hold one, are written out by their definitions.

    The transpiler and Aer go by names alone, and would run the standard gate in their place.
    """
    flat = circuit.copy_empty_like()
    for entry in circuit.data:
        if entry.is_standard_gate() or not _holds_one(entry.operation):
            flat.append(entry)
            continue
        if getattr(entry.operation, "definition", None) is None or _base_of(entry.operation):
            raise InputError(
                f"the circuit's {entry.name} is, or is made from, a gate of your own that has a "
                "standard gate's name, and cannot be told from that; give it another name"
            )
        body = without_borrowed_names(entry.operation.definition)
        flat.compose(body, entry.qubits, entry.clbits, inplace=True)
    return flat


def _base_of(operation: Operation) -> Operation | None:
    """What a controlled or annotated gate is made from. Qiskit builds those by name too."""
    return getattr(operation, "base_gate", None) or getattr(operation, "base_op", None)


def _holds_one(operation: Operation) -> bool:
    if base := _base_of(operation):
        return _holds_one(base)
    if _borrows_a_name(operation):
        return True
    # Qiskit's own gates hold none, and some of their definitions take long to make.
    if str(type(operation).__module__).startswith("qiskit.circuit.library"):
        body = getattr(operation, "_definition", None)
    else:
        body = getattr(operation, "definition", None)
    return body is not None and any(
        not entry.is_standard_gate() and _holds_one(entry.operation) for entry in body.data
    )


def to_text(circuit: QuantumCircuit) -> str:
    """The circuit in U and CX gates, up to its global phase."""
    return qasm2.dumps(_elementary(circuit))


def from_text(text: str, model: Model) -> QuantumCircuit:
    """The circuit in U and CX gates. It must act on exactly the model's data qubits."""
    _require_small_registers(text)
    circuit = _load(text)
    if circuit.num_qubits != model.num_qubits:
        raise InputError(
            f"the initial circuit has {circuit.num_qubits} qubits, and must have the model's "
            f"{model.num_qubits} data qubits, with no ancilla"
        )
    return circuit.copy()


def valid_amplitudes(text: str, model: Model) -> np.ndarray:
    """The prepared state as a qudit vector. What lies on unused codes is left out."""
    from qiskit_aer import AerSimulator

    require_memory(40 * 2**model.num_qubits, "the state of the initial circuit")
    circuit = from_text(text, model)
    circuit.save_statevector()
    result = AerSimulator(method="statevector").run(circuit).result()
    return result.get_statevector().data[code_indices(model)]


@lru_cache(maxsize=8)
def _load(text: str) -> QuantumCircuit:
    # Qiskit would put its own gates in the place of those that the text defines.
    defined = re.findall(r"\b(?:gate|opaque)\s+(\w+)", re.sub(r"//.*", "", text))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    try:
        circuit = qasm2.loads(text, include_path=(), custom_instructions=known)
    except QiskitError as error:
        raise InputError(f"cannot read the initial circuit as OpenQASM 2: {error}") from None
    try:
        too_many = _count_gates(circuit, {}) > _MAX_GATES
    except RecursionError:
        raise InputError("the initial circuit's gates are nested too deeply") from None
    if too_many:
        raise InputError(f"the initial circuit expands to over {_MAX_GATES:,} gates")
    return _elementary(circuit)


def _require_small_registers(text: str) -> None:
    """A few words can declare millions of bits, or apply a gate to each of them."""
    code = re.sub(r"//.*", "", text)
    registers = re.findall(r"\b[qc]reg\s+(\w+)\s*\[\s*(\d{1,18})", code)
    sizes = {name: int(size) for name, size in registers}
    whole_registers = re.findall(r"\b(\w++)\s*+(?:[,;]|->)", code)
    if sum(sizes.values()) + sum(sizes.get(name, 0) for name in whole_registers) > _MAX_GATES:
        raise InputError(f"the initial circuit expands to over {_MAX_GATES:,} bits and gates")


def _count_gates(circuit: QuantumCircuit, known: dict[str, int]) -> int:
    """Without writing them out: gates that are defined by one another can double at each level."""
    for entry in circuit.data:
        if entry.name not in known:
            body = None if entry.is_standard_gate() else entry.operation.definition
            known[entry.name] = 1 if body is None else max(1, _count_gates(body, known))
    return sum(known[entry.name] for entry in circuit.data)


def _elementary(circuit: QuantumCircuit) -> QuantumCircuit:
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters)
        raise InputError(f"the initial circuit has parameters with no value: {names}")
    if circuit.layout and circuit.layout.final_index_layout() != list(range(circuit.num_qubits)):
        raise InputError("transpiling has moved the initial circuit's qubits; pass the original")
    try:
        # Level 0 rounds no small angle away.
        unrolled = transpile(
            without_borrowed_names(circuit), basis_gates=["u", "cx"], optimization_level=0
        )
    except QiskitError as error:
        raise InputError(f"cannot express the initial circuit in gates: {error}") from None
    # `initialize` begins with resets, which do nothing to fresh qubits.
    unrolled = RemoveResetInZeroState()(RemoveBarriers()(unrolled))
    plain = QuantumCircuit(circuit.num_qubits)
    for entry in unrolled.data:
        if entry.name not in ("u", "cx"):
            raise InputError(f"the initial circuit may hold only gates, but has a {entry.name}")
        plain.append(entry.operation, [unrolled.find_bit(qubit).index for qubit in entry.qubits])
    return plain
