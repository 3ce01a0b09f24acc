"""A twirl by ``rz`` angles alone, which adds no pulse.

A *frame* is a Pauli gate on each qubit that is carried through the circuit and never applied. A
random Z before each pulse is free, and an ``sx`` turns it into a random X of the frame. Where the
frame has an X, every ``rz`` changes its sign, and so does any error that is a phase. The last
pulse before a measurement takes the X away again, so the bits are read as they are.

It is no full twirl: from one ``sx`` of a qubit to its next, phase errors still add up.
"""

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, ParameterVector, Qubit
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.targets.suppression import allows_frames

#: The gates that change a qubit's Z, so that an ``rz`` cannot pass them. Each gets a swept angle.
PULSES = ("sx", "x", "cx", "ecr")
_PASSIVE = ("barrier", "delay")


class Sweep(NamedTuple):
    """A `circuit` with free angles, and a row of `angles` for each twirl."""

    circuit: QuantumCircuit
    angles: np.ndarray

    def bound(self) -> list[QuantumCircuit]:
        return [self.circuit.assign_parameters(row) for row in self.angles]


def for_frames(target: Target) -> Target:
    """`target` without the gates that a frame cannot pass, such as those of a free angle.

    Raises:
        InputError: If too few are left.
    """
    names = set(target.operation_names)
    if not allows_frames(names):
        raise InputError(
            "twirling by frames needs the gates rz and sx, and one of cz, cx and ecr. The backend "
            f"has {', '.join(sorted(names))}."
        )
    gates = {name for name in names if isinstance(target.operation_from_name(name), Gate)}
    if not (left_out := gates - {"rz", "cz", "id", *PULSES}):
        return target
    timing = vars(target.timing_constraints())
    kept = Target(
        num_qubits=target.num_qubits,
        dt=target.dt,
        qubit_properties=target.qubit_properties,
        **timing,
    )
    for name in sorted(names - left_out):
        places = None if None in target[name] else dict(target[name])
        kept.add_instruction(target.operation_from_name(name), places, name=name)
    return kept


def count_angles(circuit: QuantumCircuit) -> int:
    """How many a twirl of it has."""
    return sum(len(entry.qubits) for entry in circuit.data if entry.name in PULSES)


def twirled_by_frames(circuit: QuantumCircuit, twirls: int, rng: np.random.Generator) -> Sweep:
    """Circuits with the pulses of `circuit`, and from the state 0 with its outcomes."""
    swept, columns = circuit.copy_empty_like(), list[np.ndarray]()
    free = iter(ParameterVector("f", count_angles(circuit)))
    #: For each qubit: the X and the Z of its frame in each twirl, and its rz since the last pulse.
    frames = defaultdict[Qubit, np.ndarray](lambda: np.zeros((2, twirls), dtype=int))
    turned = defaultdict[Qubit, float](float)
    for entry, steered in zip(circuit.data, _last_chances(circuit), strict=True):
        name, qubits = entry.name, entry.qubits
        if name == "rz":
            turned[qubits[0]] += float(entry.params[0])
            continue
        if name == "reset" or entry.clbits:  # the phase of a qubit in 0 or 1 has no effect
            frames.pop(qubits[0], None)
            turned.pop(qubits[0], None)
        elif name not in _PASSIVE:
            x, z = np.stack([frames[qubit] for qubit in qubits], axis=1)
            if name in PULSES:
                new_z = rng.integers(2, size=z.shape)
                for place in steered:
                    new_z[place] ^= _passed(name, x, new_z)[0, place]
                for place, qubit in enumerate(qubits):
                    angle = (-1) ** x[place] * turned.pop(qubit, 0.0)
                    columns.append(angle + math.pi * (z[place] ^ new_z[place]))
                    swept._append(CircuitInstruction(RZGate(next(free)), [qubit]))
                z = new_z
            frames.update(zip(qubits, _passed(name, x, z).swapaxes(0, 1), strict=True))
        swept._append(entry)
    angles = np.reshape(columns, (-1, twirls)).T
    return Sweep(swept, (angles + math.pi) % math.tau - math.pi)


def _last_chances(circuit: QuantumCircuit) -> list[list[int]]:
    """For each instruction, which of its qubits must lose their X there, to be measured later."""
    without_x, chances = set(circuit.qubits), []  # an Estimator measures all at the end
    for entry in reversed(circuit.data):
        qubits, steered = entry.qubits, []
        if entry.clbits:
            without_x.add(qubits[0])
        elif entry.name == "reset":
            without_x.discard(qubits[0])
        elif entry.name not in ("rz", *_PASSIVE):
            x_from_x, x_from_z = np.split(_action(entry.name)[: len(qubits)], 2, axis=1)
            wanted = [place for place, qubit in enumerate(qubits) if qubit in without_x]
            steered = [place for place in wanted if x_from_z[place, place]]
            without_x.difference_update(qubits)
            for place in set(wanted) - set(steered):
                without_x.update(qubits[source] for source in np.flatnonzero(x_from_x[place]))
        chances.append(steered)
    return chances[::-1]


def _passed(gate: str, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The X and the Z of frames after the `gate`, each as (qubit, twirl)."""
    return (_action(gate) @ np.vstack([x, z]) % 2).reshape(2, *x.shape)


@cache
def _action(gate: str) -> np.ndarray:
    """The matrix that takes the bits (X…, Z…) of a frame through the `gate`."""
    return Clifford(get_standard_gate_name_mapping()[gate]).symplectic_matrix.T.astype(int)
