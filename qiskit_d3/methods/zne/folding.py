"""Amplifying gate noise by repeating gates."""

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import is_two_qubit_gate


def fold(circuit: QuantumCircuit, scale: int, parity: int = 0) -> QuantumCircuit:
    """Run each two-qubit gate `scale` times on average, which leaves the unitary as it is.

    CX, CZ and ECR are their own inverses, so only native gates are added. An even scale folds
    every second gate once more, starting from `parity`. Barriers keep a transpiler from
    cancelling the copies.
    """
    if scale == 1:
        return circuit
    folded, seen = circuit.copy_empty_like(), parity
    for instruction in circuit.data:
        folded.append(instruction)
        if is_two_qubit_gate(instruction):
            for _ in range(2 * ((scale - 1 + seen % 2) // 2)):
                folded.barrier(instruction.qubits)
                folded.append(instruction)
            seen += 1
    return folded
