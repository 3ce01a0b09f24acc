"""The clbits of DPS checks in a user's circuit, none of which may be written twice."""

from collections import Counter

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit, ForLoopOp, WhileLoopOp

from qiskit_d3.errors import InputError
from qiskit_d3.methods.pubs.circuits import reads_clbits, unused_name
from qiskit_d3.methods.setting import SYNDROME


def syndrome_registers(circuit: QuantumCircuit) -> list[ClassicalRegister]:
    return [register for register in circuit.cregs if register.name.startswith(SYNDROME)]


def with_separate_syndromes(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with a clbit of its own for each check.

    A checked block that is composed twice writes its syndrome twice, and the second would hide a
    failure in the first.
    """
    clbits = {clbit for register in syndrome_registers(circuit) for clbit in register}
    writes = _count_writes(circuit, clbits)
    extra = sum(count - 1 for count in writes.values())
    if not extra:
        return circuit
    separate = circuit.copy_empty_like()
    separate.add_register(register := ClassicalRegister(extra, unused_name(circuit, SYNDROME)))
    unused, is_read = iter(register), reads_clbits(circuit)
    for entry in circuit.data:
        if overwritten := [clbit for clbit in entry.clbits if writes[clbit] > 1]:
            if entry.is_control_flow() or is_read:
                raise InputError(
                    "a check that runs more than once cannot go with control flow, as its "
                    "syndrome would be overwritten; call add_checks once for each round"
                )
            writes.subtract(overwritten)
            entry = entry.replace(clbits=[next(unused)])
        separate.append(entry)
    return separate


def _count_writes(circuit: QuantumCircuit, clbits: set[Clbit]) -> Counter[Clbit]:
    """How often each of `clbits` is written. A loop counts as twice."""
    writes = Counter[Clbit]()
    for entry in circuit.data:
        if not entry.is_control_flow():
            writes.update(clbit for clbit in entry.clbits if clbit in clbits)
            continue
        passes = 2 if isinstance(entry.operation, ForLoopOp | WhileLoopOp) else 1
        for block in entry.operation.blocks:
            outer = dict(zip(block.clbits, entry.clbits, strict=True))
            inner = {clbit for clbit in block.clbits if outer[clbit] in clbits}
            for clbit, count in _count_writes(block, inner).items():
                writes[outer[clbit]] += passes * count
    return writes
