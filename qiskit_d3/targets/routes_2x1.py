"""The Trotter step of the periodic 2x1 lattice, routed by `scripts/search_routing.py`.

The tables extend those of `circuits.tables`. A wire is named after the qubit that starts and ends
on it, whichever it holds in between. Further entries, with their cost in CX:

- ``X c m t``, ``Z c m t``, ``H c m t``: the gate from c to t, across m. Four.
- ``swap a b``. Three, but two in all with a controlled gate next to it on the same wires.
- ``zswap a b``: a swap and a CZ. Two. A later one, on the same two values, undoes the sign.
- ``tswap n s``: a swap of a trit's nonzero and sign qubits, exact on the valid codes. Two.
- ``line a m b``: `phase` without a gate between a and b; ``*`` marks its k. Eight.
- ``uniform n s`` and ``trit n s``: `trit.uniform_basis` and its inverse. Two each, even with a
  `tswap` next to them. ``G ~s n`` is the second gate of `uniform`: on link 3, the first cancels
  against the last gate of the magnetic term.
- ``electric n k``: a link's electric term, between `uniform` and `trit`. Two.
"""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits import trit
from qiskit_d3.circuits.elementary import (
    Angle,
    append_inverse,
    controlled_mirror,
    walsh_transform,
)
from qiskit_d3.circuits.encoding import LinkQubits
from qiskit_d3.circuits.step import irrep_phase
from qiskit_d3.circuits.tables import MIRROR_ANGLES, around, entries, trace_of_mismatch, wire

#                     n3
#                     |
# n1 - s1 - k3 - k2 - s3 - n2 - s2 - s0 - n0
#           |                   |
#           k1                  k0
_HEAVY_HEX = ",".join(
    [
        # The start of `_TWO_BY_ONE`.
        "X k0 s2, zswap n2 s2, H n3 s3, Z n2 s3, zswap s2 n2, X n2 s2, H n3 s3, tswap n3 s3,"
        "X k2 k3",
        # The first plaquette.
        around(
            "H ~n3 s3, Z n2 s3, H ~n3 s3, X ~s0 s2, zswap n0 s0, zswap n2 s2, zswap s0 s2,"
            "zswap s3 n3, H n3 s3, Z n2 s3, H n3 s3, zswap s2 n2, zswap k2 s3, swap s3 n3,"
            "H n3 s3, Z n2 s3, H n3 s3",
            "line *k3 k2 s3",
        ),
        # The switch from k0 to k1, and link 0's electric term.
        "uniform n0 s0, tswap s3 n3, X k0 s2, swap k1 k3, zswap k3 k2, swap k0 s2, tswap n0 s0,"
        "zswap s1 k3, H n3 s3, Z k2 s3, Z s2 n2 s3, H n3 s3, zswap k3 k2, electric s0 s2,"
        "zswap k3 s1, zswap k3 k1, swap s2 k0",
        # The second plaquette.
        around(
            "zswap n3 s3, H ~n3 s3, Z n2 s3, H ~n3 s3, zswap k2 s3, zswap n2 s2, X n2 s3,"
            "zswap n1 s1, H s3 n3, swap s3 n3, Z k2 s3, zswap k2 k3, H n3 s3, H s1 k3, Z k1 k3,"
            "H s1 k3",
            "line k3 *k2 s3",
        ),
        # The end of `_TWO_BY_ONE`, and the other electric terms.
        "trit s0 n0, H n3 s3, zswap k1 k3, X k3 k1, zswap s1 k3, zswap k2 k3, swap n2 s2, X s2 n2,"
        "zswap k3 s1, Z k2 s3, Z n2 s3, G ~s3 n3, tswap s2 n2, tswap n1 s1, swap n3 s3,"
        "uniform s1 n1, zswap k2 k3, electric s1 k3, swap k3 k1, trit s1 n1, swap k2 s3,"
        "uniform n2 s2, electric n2 s3, tswap s1 n1, electric k2 k3, trit n2 s2, swap s3 k2,"
        "trit s3 n3, tswap s3 n3, tswap s0 n0",
    ]
)

# k3 - k2
# |    |
# n3 - s3 - k1
# |    |    |
# n2 - s2 - s1
# |    |    |
# s0 - k0 - n1
# |
# n0
_SQUARE = ",".join(
    [
        # The start of `_TWO_BY_ONE`.
        "H n3 s3, X k0 s2, Z s2 s3, X n2 s2, zswap k0 n1, H n3 s3, zswap s0 k0, X k3 k2",
        # The first plaquette.
        around(
            "zswap n0 s0, H n2 n3, Z ~s3 n3, H n2 n3, X ~k0 s2, zswap s0 n2, H s2 s3, Z n3 s3,"
            "H s2 s3, H k3 n3, Z n2 n3, H k3 n3",
            "line *k2 s3 n3",
        ),
        # The switch from k0 to k1.
        "H n3 s3, zswap k0 n1, Z k1 s3, zswap k0 s2, Z s2 s3, H n3 s3, zswap s2 k0, X k0 s2,"
        "zswap n1 k0",
        # The second plaquette.
        around(
            "X s1 s2, H n2 n3, Z ~s3 n3, H n2 n3, H s2 s3, Z n3 s3, H s2 s3, zswap s0 n2, H k3 n3,"
            "Z n2 n3, H k3 n3",
            "line *k2 s3 n3",
        ),
        # The end of `_TWO_BY_ONE`, and the electric terms.
        "zswap k0 s0, X k3 k2, zswap n1 k0, uniform n1 s1, H n3 s3, X n2 s2, Z s2 s3,"
        "uniform n2 s2, tswap n1 s1, tswap n0 s0, Z k1 s3, electric s1 k1, G ~s3 n3,"
        "uniform s0 n0, tswap n2 s2, electric s0 k0, zswap s2 s3, trit s1 n1, electric s3 k2,"
        "zswap s3 s2, electric n3 k3, trit n3 s3, tswap s2 n2, trit s0 n0, trit n2 s2,"
        "tswap s0 n0, tswap s1 n1",
    ]
)

_MIRROR_ANGLES = {**MIRROR_ANGLES, "G": trit.UNIFORM_ANGLE}

# The Z strings of `phase k u v`, indexed by the mask k + 2u + 4v. They are symmetric in u and v.
_TERMS = walsh_transform(np.array([trace_of_mismatch(i & 1, i & 2, i & 4) for i in range(8)]))


def _mirror(circuit: QuantumCircuit, wires: Sequence[int], angle: float, on: bool) -> None:
    """`controlled_mirror` from the first wire to the last, across the middle one if any."""
    if len(wires) == 2:
        controlled_mirror(circuit, wires[0], wires[1], angle, on)
        return
    control, middle, target = wires
    for level in (on, True):
        circuit.cx(control, middle)
        controlled_mirror(circuit, middle, target, angle, level)


def _swap(circuit: QuantumCircuit, gate: str, a: int, b: int) -> None:
    if gate == "swap":
        circuit.cx([a, b, a], [b, a, b])
        return
    circuit.h(a)
    circuit.cx([a, b], [b, a])
    circuit.h(b)
    if gate == "tswap":
        circuit.z(a)


def _line(circuit: QuantumCircuit, wires: Sequence[int], k_at: int, angle: Angle) -> None:
    """Pass through every parity of three wires in a line, and rotate each one once."""
    masks = [2, 4]
    masks.insert(k_at, 1)
    circuit.global_phase += angle * float(_TERMS[0])
    # The wires to rotate after each CX. None comes first or last, where gates may merge.
    for step, rotated in enumerate([(1, 2), (2,), (0, 1), (2,), (), (2,), (), ()]):
        control = step % 2
        circuit.cx(wires[control], wires[control + 1])
        masks[control + 1] ^= masks[control]
        for at in rotated:
            circuit.rz(angle * float(-2 * _TERMS[masks[at]]), wires[at])


def _build(table: str, coupling: float, dt: Angle, electric_dt: Angle) -> QuantumCircuit:
    circuit = QuantumCircuit(12, name="trotter_step")
    for entry in entries(table):
        gate, *names = entry.split()
        wires = [wire(name) for name in names]
        if gate in _MIRROR_ANGLES:
            _mirror(circuit, wires, _MIRROR_ANGLES[gate], on=names[0][0] != "~")
        elif gate.endswith("swap"):
            _swap(circuit, gate, *wires)
        elif gate == "uniform":
            trit.uniform_basis(circuit, LinkQubits(wires[0], wires[1], k=-1))
        elif gate == "trit":
            append_inverse(circuit, trit.uniform_basis, LinkQubits(wires[0], wires[1], k=-1))
        elif gate == "electric":
            irrep_phase(circuit, wires[0], wires[1], coupling, electric_dt)
        else:
            _line(circuit, wires, [name[0] for name in names].index("*"), coupling * dt)
    return circuit


def routed_steps(coupling: float, dt: Angle, electric_dt: Angle) -> list[QuantumCircuit]:
    """`repeating_step` of the 2x1 lattice for a heavy-hex and for a square coupling map.

    Both are in CX and one-qubit gates, exact on the valid codes with global phase, and leave every
    qubit on its own wire. The transpiler makes the savings between neighbouring entries.
    """
    return [_build(table, coupling, dt, electric_dt) for table in (_HEAVY_HEX, _SQUARE)]
