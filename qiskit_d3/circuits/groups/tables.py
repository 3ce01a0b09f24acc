"""Circuits that are written as tables, which a person can follow.

Entries are separated by commas or lines. A wire is named by a letter for one of a link's qubits,
and the link's number. The letters are n, s and k in D3, and a, c and b in D4 and Q8.

``X c t``, ``Z c t`` and ``H c t`` are that gate on t if c is 1; with ``~c``, if c is 0. Each takes
one CX and is its own inverse. ``H c t, Z x t, H c t`` is ``t ^= c & x`` up to a sign. ``G``, ``R``
and ``M`` are mirrors at other angles, which D3's trit needs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model

MIRROR_ANGLES = {
    "X": math.pi / 2,
    "H": math.pi / 4,
    "Z": 0.0,
    "G": math.acos(1 / math.sqrt(3)),
    "R": 2 * math.pi / 3,
    "M": math.pi / 3,
}


def entries(table: str) -> list[str]:
    return [entry.strip() for entry in table.replace("\n", ",").split(",") if entry.strip()]


def wire(name: str) -> int:
    return 3 * int(name[-1]) + "nskacb".index(name[-2]) % 3


def qubits_of(links: Sequence[int]) -> list[int]:
    """The wires of a table whose links 0, 1, … are these."""
    return [qubit for link in links for qubit in link_qubits(link)]


def append_table(circuit: QuantumCircuit, table: str, qubits: Sequence[int]) -> None:
    """Append `table`, whose wire i is ``qubits[i]``."""
    for gate, control, target in map(str.split, entries(table)):
        wires = qubits[wire(control)], qubits[wire(target)]
        controlled_mirror(circuit, *wires, MIRROR_ANGLES[gate], on=control[0] != "~")


def two_by_one_qubits(lattice: Lattice) -> list[int] | None:
    """If `lattice` is the periodic 2x1 or its mirror image, its qubits in the order of 2x1."""
    links = {Lattice(2, 1): (0, 1, 2, 3), Lattice(1, 2): (2, 3, 0, 1)}.get(lattice)
    return qubits_of(links) if links else None


class LadderPlaquette(NamedTuple):
    """The links of a plaquette ``Tr(U_rung U_right U_rung† U_left†)``."""

    rung: int
    left: int
    right: int


def ladder_of(model: Model) -> list[LadderPlaquette]:
    """The plaquettes of a periodic Nx1 or 1xN lattice with no matter; of any other, none."""
    lattice = model.lattice
    if model.has_matter or not lattice.periodic or (lattice.nx == 1) == (lattice.ny == 1):
        return []
    if lattice.ny == 1:
        return [LadderPlaquette(p.bottom, p.left, p.right) for p in lattice.plaquettes]
    return [LadderPlaquette(p.left, p.bottom, p.top) for p in lattice.plaquettes]
