"""Circuits that a search found, written as tables that a person can follow.

Entries are separated by commas or lines. Wires are named n, s or k, for a link's nonzero, sign
and k qubits, followed by the link's number.

- ``X c t``, ``Z c t``, ``H c t``: that gate on t if c is 1; with ``~c``, if c is 0. Each takes
  one CX and is its own inverse. ``H c t, Z x t, H c t`` is ``t ^= c & x`` up to a sign.
- ``phase k u v``: a plaquette's phase. Its trace is 0 if k, else −1 if u or v, else 2. Six CX.
"""

import math
from collections.abc import Callable, Sequence

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, diagonal_phase
from qiskit_d3.theory.layers import Layer

MIRROR_ANGLES = {"X": math.pi / 2, "H": math.pi / 4, "Z": 0.0}


def entries(table: str) -> list[str]:
    return [entry.strip() for entry in table.replace("\n", ",").split(",") if entry.strip()]


def around(compute: str, middle: str) -> str:
    """`compute`, `middle`, and `compute` undone."""
    return ", ".join([*entries(compute), middle, *reversed(entries(compute))])


def wire(name: str) -> int:
    return 3 * int(name[-1]) + "nsk".index(name[-2])


def trace_of_mismatch(k_differs: int, *h_differs: int) -> float:
    """Tr(a b^-1), given the bits in which a and b differ."""
    return 0 if k_differs else -1 if any(h_differs) else 2


def class_phase(
    circuit: QuantumCircuit,
    wires: Sequence[int],
    layer: Layer,
    trace: Callable[..., float] = trace_of_mismatch,
) -> None:
    """The layer's phase for one plaquette, whose `trace` follows from the bits on `wires`."""
    diagonal_phase(circuit, wires, lambda *bits: layer.plaquette_energy(trace(*bits)), -layer.time)


def append_table(
    circuit: QuantumCircuit, table: str, qubits: Sequence[int], layer: Layer | None = None
) -> None:
    """Append `table`, whose wire i is ``qubits[i]``."""
    for entry in entries(table):
        gate, *names = entry.split()
        wires = [qubits[wire(name)] for name in names]
        if gate == "phase":
            assert layer is not None
            class_phase(circuit, wires, layer)
        else:
            control, target = wires
            controlled_mirror(circuit, control, target, MIRROR_ANGLES[gate], on=names[0][0] != "~")
