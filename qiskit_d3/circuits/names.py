"""Gates of a user's own that bear a standard gate's name.

The transpiler and Aer go by names alone, and would run the standard gate in their place.
"""

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Operation
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_d3.errors import InputError

_STANDARD = get_standard_gate_name_mapping() | {"barrier": Barrier(1)}


def _borrows_a_name(operation: Operation) -> bool:
    standard = _STANDARD.get(operation.name)
    return standard is not None and not isinstance(operation, standard.base_class)


def without_borrowed_names(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy in which such gates, and all that hold one, are written out by their definitions."""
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
