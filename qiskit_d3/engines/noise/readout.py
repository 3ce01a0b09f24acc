"""The chances that each qubit is misread, as an array of (qubit, its true bit)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from qiskit import ClassicalRegister
from qiskit.circuit import Gate

from qiskit_d3.engines.noise.channels import Relaxation, operators_of_error, operators_of_gate
from qiskit_d3.engines.noise.gates import Confusion, GateNoise
from qiskit_d3.programs.program import Program
from qiskit_d3.storage.cache import cached


def stated_misreads(noise: GateNoise, wires: Sequence[int]) -> np.ndarray:
    """Those of the readout errors alone, on each of `wires`."""
    return _misreads(noise, wires, np.tile([[0.0], [1.0]], len(wires)))


def calibrated_misreads(noise: GateNoise, program: Program, wires: Sequence[int]) -> np.ndarray:
    """Those that calibration circuits find on average, with the errors of their own gates."""
    identity, width = noise.identity(checked=False), len(wires)
    ones = [
        cached(
            identity and (identity, "in", bit, width), partial(_ones, noise, program, bit, width), 0
        )
        for bit in (0, 1)
    ]
    return _misreads(noise, wires, np.array(ones)[:, list(wires)])


def _ones(noise: GateNoise, program: Program, bit: int, width: int) -> np.ndarray:
    """Each wire's chance to be 1 as it is measured, if it was put in `bit`."""
    circuit = program.all_in(bit, width).copy()
    circuit.add_register(clbits := ClassicalRegister(width))
    circuit.measure(range(width), clbits)
    states = np.tile(np.diag([1, 0j]), (width, 1, 1))
    for action, (wire, *_), *_ in noise.with_errors(circuit):
        if isinstance(action, Gate):
            operators = operators_of_gate(action)
        elif isinstance(action, Relaxation):
            operators = action.operators()
        elif hasattr(action, "id"):
            operators = operators_of_error(action)
        else:
            continue
        states[wire] = sum(kraus @ states[wire] @ kraus.conj().T for kraus in operators)
    return states[:, 1, 1].real


def _misreads(noise: GateNoise, wires: Sequence[int], ones: np.ndarray) -> np.ndarray:
    """`ones` are the chances to be 1, as (the bit that all were put in, qubit)."""
    single = ((wire, noise.readout_error(wire)) for wire in wires)
    confusions = [Confusion((wire,), matrix) for wire, matrix in single if matrix is not None]
    for confusion in confusions + noise.joint_readout_errors(wires):
        qubits = [wires.index(wire) for wire in confusion.wires]
        bits = np.arange(len(confusion.matrix))[:, None] >> np.arange(len(qubits)) & 1
        for row in ones:
            states = np.where(bits, row[qubits], 1 - row[qubits]).prod(axis=1)
            row[qubits] = states @ confusion.matrix @ bits
    return np.column_stack([ones[0], 1 - ones[1]]).round(12)
