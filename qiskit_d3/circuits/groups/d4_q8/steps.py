"""Whole steps of periodic ladders with no matter, which are the same in D4 and Q8.

A plaquette's trace is 0 unless its two loop links agree in v, and else ``2 (−1)^x``. Here x is the
sum of their c, and of 1 if the rung anticommutes with them. So its phase is four equal rotations
about Z: of x, and of x plus each sum of the bits in which the two v differ.

The tables are those of `groups.tables`, with these entries more:

- ``turn w``: one of those rotations. It takes no CX.
- ``zswap p q``: a swap and a CZ, in two CX.
- ``Y c t``: as ``H``, with Y in the place of X. ``XY c t``: that and then ``X c t``, in one CX.
"""

import math
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import (
    Angle,
    controlled_mirror,
    diagonal_phase,
    walsh_transform,
    within,
)
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.circuits.groups.coding import ClassReader
from qiskit_d3.circuits.groups.tables import (
    append_table,
    entries,
    ladder_of,
    qubits_of,
    two_by_one_qubits,
    wire,
)
from qiskit_d3.theory.lattice import parallel_layers
from qiskit_d3.theory.layers import Energies, Layer
from qiskit_d3.theory.model import Model

#: The place among the group's `irreps`, for each outcome in the X basis.
_IRREP_OF_OUTCOME = [0, 2, 4, 4, 1, 3, 4, 4]


def electric_phase(
    circuit: QuantumCircuit,
    link: LinkQubits,
    energies: Energies,
    dt: Angle,
    network: str = "ac bc ab ac ab bc",
) -> None:
    """Each rotation is made where the `network` of CX has brought its product to one qubit.

    A CX is named by its control and its target. The network ends in the link's own bits, and may
    start from any sums of them.
    """
    coefficients = walsh_transform(np.take(energies, _IRREP_OF_OUTCOME))
    gates = [("acb".index(gate[0]), "acb".index(gate[1])) for gate in network.split()]
    # Walk back from the end. `held` is the product that X on each qubit stands for.
    held, places = [1, 2, 4], dict[int, tuple[int, int]]()
    for done in reversed(range(len(gates) + 1)):
        places |= {product: (done, bit) for bit, product in enumerate(held)}
        if done:
            control, target = gates[done - 1]
            held[control] ^= held[target]
    circuit.global_phase -= dt * float(coefficients[0])
    for done in range(len(gates) + 1):
        for product in range(1, 8):
            if places[product][0] == done:
                circuit.rx(dt * float(2 * coefficients[product]), link[places[product][1]])
        if done < len(gates):
            circuit.cx(*(link[bit] for bit in gates[done]))


def _trace(a: int, b: int, c: int) -> float:
    return 0 if a or b else 2 * (-1) ** c


def class_readers(twisted: bool) -> dict[int, ClassReader]:
    # Where the four b add up to 0, Q8's b0 b1 + b3 b2 is (b0 + b2)(b1 + b2).
    twist = "H b0 c1, Z b1 c1, Z b2 c1, H b0 c1," if twisted else ""
    return {
        # Tr(U0 U1 U0^-1 U1^-1)
        2: ClassReader("", "a0 b0 a1 b1", lambda a0, b0, a1, b1: 2 * (-1) ** (a0 * b1 + b0 * a1)),
        # Tr(U0 U1 U0^-1 U2^-1): conjugate link 1, and compare it with link 2.
        3: ClassReader(
            "H a1 c1, Z b0 c1, H a1 c1, H b1 c1, Z a0 c1, H b1 c1, X a1 a2, X b1 b2, X c1 c2",
            "a2 b2 c2",
            _trace,
        ),
        # Tr(U0 U1 U2^-1 U3^-1) compares U0 U1 with U3 U2.
        4: ClassReader(
            "H a0 c1, Z a1 c1, Z b1 c1, H a0 c1, H a3 c2, Z a2 c2, Z b2 c2, H a3 c2,"
            f"X b2 b0, {twist} X b3 b1, X b0 b1,"
            "X a0 a1, X a3 a2, X a2 a1, X c0 c1, X c3 c2, X c2 c1",
            "a1 b1 c1",
            _trace,
        ),
    }


def trace_phase(circuit: QuantumCircuit, link: LinkQubits, angle: Angle) -> None:
    a, c, b = link
    diagonal_phase(circuit, [a, b, c], _trace, angle)


class Step(NamedTuple):
    """A `LadderRoute`.

    Attributes:
        magnetic: Both plaquettes of 2x1. Or one of any ladder, whose rung is link 0 and whose loops
            are 1 and 2.
        electric: For each link of 2x1, the network of its `electric_phase`, which undoes any sums
            that `magnetic` leaves there. Or one for all links.
    """

    magnetic: str
    electric: tuple[str, ...]

    @property
    def only_two_by_one(self) -> bool:
        return len(self.electric) > 1

    def step(self, model: Model, layer: Layer) -> QuantumCircuit:
        circuit = QuantumCircuit(model.num_qubits)
        if self.only_two_by_one and (qubits := two_by_one_qubits(model.lattice)):
            _append(circuit, self.magnetic, qubits, [layer.on_plaquette(n) for n in (0, 1)])
            networks = dict(zip((qubit // 3 for qubit in qubits[::3]), self.electric, strict=True))
        else:
            ladder = ladder_of(model)
            for together in parallel_layers(range(len(ladder)), uses=lambda n: set(ladder[n])):
                for n in together:
                    _append(circuit, self.magnetic, qubits_of(ladder[n]), [layer.on_plaquette(n)])
            networks = dict.fromkeys(range(model.lattice.num_links), self.electric[0])
        for link, network in networks.items():
            time = layer.time_on_link(link)
            electric_phase(circuit, link_qubits(link), layer.electric, time, network)
        return circuit


def _append(circuit: QuantumCircuit, table: str, qubits: list[int], layers: list[Layer]) -> None:
    """Each of the table's plaquettes has one of the `layers`, and four turns."""
    of_identity, of_minus_one, of_others = layers[0].magnetic
    times = (layer.time for layer in layers for _ in range(4))
    assert of_identity == -of_minus_one, "the energy must be proportional to the trace"
    assert not of_others
    for entry in entries(table):
        gate, *names = entry.split()
        wires = [qubits[wire(name)] for name in names]
        if gate == "turn":
            circuit.rz(next(times) * of_identity / 2, *wires)
        elif gate == "zswap":
            circuit.h(wires[0])
            circuit.cx(wires, wires[::-1])
            circuit.h(wires[1])
        elif gate in ("Y", "XY"):
            with within(circuit, QuantumCircuit.sdg, wires[1]):
                controlled_mirror(
                    circuit, wires[0], wires[1], math.pi / 4 if gate == "Y" else -math.pi / 4
                )
            if gate == "XY":
                circuit.s(wires[0])
        else:
            append_table(circuit, entry, qubits)


_ON_A_LINE = "cb ac cb ac cb ac cb ac"

ALL_TO_ALL = Step(
    # a2 and b2 become the differences. The rungs' b become a + b, as does a3 for a while.
    "X a3 a2, X b3 b2, X a0 b0, X a1 b1,"
    "Y a3 c3, Z b0 c3, Y b3 c3, Z a0 c3, X b3 a3, Y a3 c3,"
    "X c3 c2, turn c2, X a2 c2, turn c2, X b2 c2, turn c2, X a2 c2, turn c2, X c3 c2,"
    # From rung 0 to rung 1.
    "Y a3 c3, Z a0 c3, Y b3 c3, Z b0 c3, Z b1 c3, Y b3 c3, Z a1 c3, Y a3 c3,"
    "X c3 c2, turn c2, X b2 c2, turn c2, X a2 c2, turn c2, X b2 c2, turn c2, X c3 c2, X a3 c2,"
    "Y a3 c3, X b3 a3, Z a1 c3, Y b3 c3, Z b1 c3, XY a3 c3, X a3 a2, X b3 b2",
    ("cb cb ac ab ac", "cb cb ac ab ac", "ba bc ba ac", "bc ba bc ba ac"),
)

# These two are from `scripts/search_d4_steps.py`. In the first, c3 is the centre of a star, whose
# arms are a3 with rung 0, b3 with rung 1, and link 2.
_STAR = Step(
    "X c2 c3, H a3 c3, H b3 c3, X b0 a3, Z ~a3 c3, X b0 a3, H a3 c3, X a0 b0, X b0 a3, Z ~a3 c3,"
    "X b0 a3, H b3 c3, X b3 c3, X b2 a2, X c2 b2, X b2 c2, X c2 c3, turn c3, X a3 c3, X b2 a2,"
    "X a2 b2, X b2 c2, X c2 c3, X b2 c2, turn c3, X b3 c3, X c2 c3, turn c3, X a3 c3, X b2 c2,"
    "X c2 c3, turn c3, H b3 c3, X b0 a3, Z ~a3 c3, X b0 a3, X a0 b0, H a3 c3, X b0 a3, Z ~a3 c3,"
    "X b0 a3, X b3 b1, X b1 b3, Z b3 c3, X b1 b3, H a3 c3, X a1 b1, X b1 b3, Z b3 c3, X b1 b3,"
    "H b3 c3, turn c3, X a3 c3, X c2 c3, X b2 c2, turn c3, X b3 c3, X c2 c3, turn c3, X a3 c3,"
    "X b2 c2, X c2 c3, X b2 c2, X a2 b2, turn c3, X b3 c3, X c2 c3, X b2 c2, H b3 c3, X b1 b3,"
    "Z b3 c3, X b1 b3, X a1 b1, H a3 c3, X b1 b3, Z b3 c3, X b1 b3, X b3 b1, H a3 c3, H b3 c3,"
    "X c2 c3",
    ("ac ba ac ba ac ba ac ba", "ac ba ac ba ac ba ac ba", "cb ba cb ba cb", _ON_A_LINE),
)
_WAY_IN = entries(
    # Each loop passes one bit of the rung, and the CZ of a zswap is the middle of a Toffoli.
    "H b1 c1, zswap b1 a0, zswap c1 b1, H a0 b1, zswap a1 c1,"
    "H a2 c2, zswap b0 a2, zswap a2 c2, H b0 a2, zswap c2 b2,"
    "X a0 b1, X c0 a0, X a0 b1, X c0 b0, X a0 c0, X b1 a0, X c1 b1, X b0 c0, X c0 a0, X c0 b0,"
    "X a0 c0, X b1 a0, X a2 b0, X b0 c0, X c2 a2, X a2 b0"
)
_TURNS = "turn c0, X a0 c0, turn c0, X b0 c0, turn c0, X a0 c0, turn c0, X b0 c0"
_RING = Step(", ".join([*_WAY_IN, _TURNS, *reversed(_WAY_IN)]), (_ON_A_LINE,))
ROUTES = _STAR, _RING
