"""D3's electric and magnetic factors: of a link, of a plaquette, and of a ladder on a chip.

The step of a periodic ladder, Nx1, is built from tables that `scripts/search_routing.py` found.
A plaquette compares one of its loop links, the hub, with the other loop, carried along the rung.
If their k agree, the trace is 2 at one value of the hub's trit, and else −1. Six negations, each
controlled by a parity of the other qubits and followed by ``h -> 1 − h``, take that value to 0.
In the trit's uniform basis (`trit.uniform_basis`) both are a single gate on its sign qubit, so the
hub stays put, and only classical bits have to be brought to it.

Wires are named as in `circuits.groups.tables`, after the qubit that starts and ends on them. Link 0
is the rung, 1 the other loop, 2 the hub, and 3 the second rung of 2x1. The entries, and their CX:

- ``X c t``: a CX among the controls. ``Z c s``: a negation if c is 1, or with ``~c`` if c is 0.
- ``R n s``: the reflection ``h -> 1 − h``. ``G ~s n``: afterwards, n says whether h is nonzero.
- ``uniform n s``: `trit.uniform_basis`. Two.
- ``swap a b``: three, but two in all with a gate next to it on the same wires.
- ``zswap a b``: a swap and a CZ. Two. The way back undoes the sign.
- ``tswap n s``: a swap of a trit's qubits, exact on the valid codes. Free beside two gates.
- ``trace p n``: the plaquette's phase, from the parity of the two k and the bit of ``G``. Two.
"""

import json
import math
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import (
    Angle,
    controlled_mirror,
    diagonal_phase,
    prepare_real,
    within,
)
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.circuits.groups.coding import ClassReader
from qiskit_d3.circuits.groups.d3 import trit
from qiskit_d3.circuits.groups.plaquette import class_phase
from qiskit_d3.circuits.groups.tables import (
    MIRROR_ANGLES,
    append_table,
    entries,
    ladder_of,
    qubits_of,
    wire,
)
from qiskit_d3.theory.group import D3
from qiskit_d3.theory.lattice import Plaquette, parallel_layers
from qiskit_d3.theory.layers import Energies, Layer
from qiskit_d3.theory.model import Model


def irrep_phase(
    circuit: QuantumCircuit, in_tau: int, k: int, energies: Energies, dt: Angle
) -> None:
    """The middle of `electric_phase`: outside τ, the X basis of k tells trivial from sign."""
    trivial, sign, tau = energies
    with within(circuit, QuantumCircuit.h, k):
        diagonal_phase(
            circuit,
            [in_tau, k],
            lambda is_tau, odd: tau if is_tau else sign if odd else trivial,
            -dt,
        )


def electric_phase(
    circuit: QuantumCircuit, link: LinkQubits, energies: Energies, dt: Angle
) -> None:
    """``exp(−i energy dt)`` on one link, by its representation, in six CX."""
    with within(circuit, trit.uniform_basis, link):
        irrep_phase(circuit, link.nonzero, link.k, energies, dt)


def trace_of_mismatch(k_differs: int, *h_differs: int) -> float:
    """Tr(a b^-1), given the bits in which a and b differ."""
    return 0 if k_differs else -1 if any(h_differs) else 2


# Tr(U0 U1 U2^-1 U3^-1) compares U0 U1 with U3 U2.
_FOUR_LINKS = ClassReader(
    "X k1 s0, X k2 s3,"
    # Add the trits of each product: n1 and n2 say whether the sums are nonzero, and s1 ^ s0 and
    # s2 ^ s3 give their signs.
    "H n1 s1, Z ~s0 s1, H n1 s1, X n0 s0, H n0 n1, Z ~s1 n1, H n0 n1,"
    "H n2 s2, Z ~s3 s2, H n2 s2, X n3 s3, H n3 n2, Z ~s2 n2, H n3 n2,"
    # Leave n1 = s1 = 0 if the sums are equal, and put the parity of all four k on k0.
    "X s3 s0, X s2 s1, X n2 n1, H s0 s1, Z n2 s1, H s0 s1,"
    "X k1 k0, X k2 k3, X k3 k0",
    wires="k0 n1 s1",
    trace=trace_of_mismatch,
)

# Tr(U0 U1 U0^-1 U2^-1) is 0 unless k1 = k2. Then it is 2 if y + k1 h0 = 0, and −1 if not, where
# y = h1 − (−1)^k0 h2.
_THREE_LINKS = ClassReader(
    # k2 becomes k1 ^ k2, and s2 the sign of (−1)^k0 h2.
    "X k1 k2, X k0 s2,"
    # Subtract: n1 says whether y is nonzero, and s1 ^ s2 whether y = h0.
    "H n1 s1, Z s2 s1, H n1 s1, X n2 s2, X ~s0 s2, H n2 n1, Z ~s1 n1, H n2 n1,"
    # s1 = 0 if y is 0 or has the other sign than h0.
    "H s2 s1, Z n1 s1, H s2 s1,"
    # n1 = 0 if y and k1 h0 are both zero or both not.
    "H n0 n1, Z k1 n1, H n0 n1",
    wires="k2 s1 n1",
    trace=trace_of_mismatch,
)

# Tr(U0 U1 U0^-1 U1^-1): the links commute if and only if k1 h0 = k0 h1. Unless both are rotations,
# link 1 is left with the bits in which the two sides differ.
_TWO_LINKS = ClassReader(
    "H ~k0 n0, Z n1 n0, H ~k0 n0, H k1 n1, Z n0 n1, H k1 n1,"
    "H ~k0 s0, Z s1 s0, H ~k0 s0, H k1 s1, Z s0 s1, H k1 s1",
    wires="k0 k1 n1 s1",
    trace=lambda k0, k1, *differs: -1 if (k0 or k1) and any(differs) else 2,
)

CLASS_READERS = {2: _TWO_LINKS, 3: _THREE_LINKS, 4: _FOUR_LINKS}

# In a plane, three links are multiplied into link 0, and are only controls. In the uniform basis of
# its trit, h -> −h is Z on s0, and h -> 1 − h is Z between two M. The electric factor works in that
# basis too, so the way there cancels against it.
_TO_UNIFORM_BASIS = "H n0 s0, G ~s0 n0,"
# Subtract h3. The sign of the result does not matter: n0 is left at 0 just if that is 0.
_COMPARE_WITH_3 = "Z s3 s0, M n0 s0, Z n3 s0, M n0 s0, G ~s0 n0, X k3 k0"

# Tr(U0 U1 U2^-1 U3^-1)
_INTO_BOTTOM = (
    "Z k1 s0, Z s1 s0, Z n1 s0, M n0 s0, Z n1 s0, M n0 s0, Z s1 s0, X k1 k0,"
    "Z s2 s0, M n0 s0, Z n2 s0, M n0 s0, Z n2 s0, Z s2 s0, Z k2 s0, X k2 k0,"
)
# Tr(U0 U1^-1 U2^-1 U3). Where the trace is not 0, k2 ^ k3 is k0 ^ k1, which is at hand.
_INTO_TOP = (
    "Z s1 s0, M n0 s0, Z n1 s0, M n0 s0, Z n1 s0, Z s1 s0, Z k1 s0, X k1 k0,"
    "Z s2 s0, M n0 s0, Z n2 s0, M n0 s0, Z n2 s0, Z s2 s0, Z ~k0 s0, X k2 k0,"
)
PLANE_READERS = tuple(
    ClassReader(_TO_UNIFORM_BASIS + table + _COMPARE_WITH_3, "k0 n0", trace_of_mismatch)
    for table in (_INTO_BOTTOM, _INTO_TOP)
)


def close_plaquette(circuit: QuantumCircuit, plaquette: Plaquette, f: np.ndarray) -> None:
    """Prepare f in the uniform basis, and run the plane's reader backwards. 24 CX."""
    bottom, right, top, left = plaquette
    link, (identity, rotation, reflection) = link_qubits(top), f[[0, 1, 3]]
    uniform, rest = identity + 2 * rotation, math.sqrt(2) * (identity - rotation)
    amplitudes = np.array([uniform, 3 * reflection, rest, 0]) / math.sqrt(3)
    prepare_real(circuit, [link.k, link.nonzero], amplitudes)
    table = _TO_UNIFORM_BASIS + _INTO_TOP + _COMPARE_WITH_3.replace("G ~s0 n0,", "")
    append_table(circuit, ",".join(reversed(entries(table))), qubits_of((top, right, bottom, left)))


def two_by_one_plaquettes(circuit: QuantumCircuit, qubits: Sequence[int], layer: Layer) -> None:
    """With y(k) = h3 − (−1)^k h2, they test y(k0) + k3 h0 = 0 and y(k1) − (−1)^k1 k3 h1 = 0.

    So the start of `_THREE_LINKS` is done once, switched from k0 to k1, and undone. Those three
    pieces multiply to the identity, signs included.
    """

    def compare(plaquette: int, sign: str, nonzero: str) -> None:
        """The end of `_THREE_LINKS` on links 3 and 2, against the trit (`nonzero`, `sign`)."""
        table = (
            f"X {sign} s2, H n2 n3, Z ~s3 n3, H n2 n3,"
            "H s2 s3, Z n3 s3, H s2 s3,"
            f"H {nonzero} n3, Z k3 n3, H {nonzero} n3"
        )
        append_table(circuit, table, qubits)
        wires = [qubits[wire(name)] for name in ("k2", "s3", "n3")]
        class_phase(circuit, D3, wires, layer.on_plaquette(plaquette), trace_of_mismatch)
        append_table(circuit, ",".join(reversed(entries(table))), qubits)

    append_table(circuit, "X k3 k2, X k0 s2, H n3 s3, Z s2 s3, H n3 s3, X n2 s2", qubits)
    compare(0, "~s0", "n0")
    append_table(circuit, "X k0 s2, H n3 s3, Z k0 s3, Z k1 s3, H n3 s3", qubits)
    compare(1, "s1", "n1")
    append_table(circuit, "X n2 s2, H n3 s3, Z k1 s3, Z s2 s3, H n3 s3, X k3 k2", qubits)


def trace_phase(circuit: QuantumCircuit, link: LinkQubits, angle: Angle) -> None:
    """``exp(i angle Tr U)`` on one link."""
    diagonal_phase(circuit, [link.k, link.nonzero], trace_of_mismatch, angle)


class D3LadderRoute(NamedTuple):
    """How to run the step on one pattern of couplers.

    Attributes:
        beside_k: For each link of the tables, its qubit that is coupled to k: ``n`` or ``s``.
        opening: What comes before the plaquettes of one hub, and is undone after them.
        first: The way to the trace of the plaquette whose right link is the hub.
        second: On 2x1 only, the same for the plaquette on the hub's other side, with rung 3.
    """

    beside_k: str
    opening: str
    first: str
    second: str = ""

    @property
    def only_two_by_one(self) -> bool:
        return bool(self.second)

    def step(self, model: Model, layer: Layer) -> QuantumCircuit:
        """Exact on the valid codes. Neighbouring entries are merged later, by `pulses.polished`."""
        circuit = QuantumCircuit(model.num_qubits)
        _append_magnetic(circuit, self, model, layer)
        _append_electric(circuit, self, model, layer)
        return circuit


@cache
def stored_routes() -> dict[str, list[D3LadderRoute]]:
    """The tables of each pattern. Several shapes give more places to choose from on a chip."""
    stored = json.loads(files(__package__).joinpath("ladders.json").read_text())
    return {name: [D3LadderRoute(**fields) for fields in listed] for name, listed in stored.items()}


def _hubs(route: D3LadderRoute, model: Model) -> list[tuple[int, ...]]:
    """For each use of the tables, the lattice's links that play their links 0, 1, ..."""
    plaquettes = ladder_of(model)
    if route.second:  # PSV of plaquette 0 works most on its left link, so that is the hub
        return [(*plaquettes[1], plaquettes[0].rung)]
    return [links for together in parallel_layers(plaquettes, uses=set) for links in together]


def _append_magnetic(
    circuit: QuantumCircuit, route: D3LadderRoute, model: Model, layer: Layer
) -> None:
    tables = [route.first, route.second] if route.second else [route.first]
    of_rung = {links.rung: number for number, links in enumerate(ladder_of(model))}
    for links in _hubs(route, model):
        qubits = qubits_of(links)
        with within(circuit, _append, entries(route.opening), qubits):
            for table, rung in zip(tables, links[::3], strict=True):
                own = layer.on_plaquette(of_rung[rung])
                *way_in, trace = entries(table)
                with within(circuit, _append, way_in, qubits):
                    wires = [qubits[wire(name)] for name in trace.split()[1:]]
                    class_phase(circuit, model.group, wires, own, trace_of_mismatch)


def _append_electric(
    circuit: QuantumCircuit, route: D3LadderRoute, model: Model, layer: Layer
) -> None:
    beside_k = {
        link: part
        for links in _hubs(route, model)
        for link, part in zip(links, route.beside_k, strict=True)
    }
    for link, part in beside_k.items():
        qubits = link_qubits(link)
        basis = ["uniform n0 s0"] if part == "n" else ["uniform n0 s0", "tswap n0 s0"]
        with within(circuit, _append, basis, qubits):
            time = layer.time_on_link(link)
            irrep_phase(circuit, qubits[wire(f"{part}0")], qubits.k, layer.electric, time)


def _append(circuit: QuantumCircuit, table: Sequence[str], qubits: Sequence[int]) -> None:
    for entry in table:
        gate, first, second = entry.split()
        a, b = qubits[wire(first)], qubits[wire(second)]
        if gate in MIRROR_ANGLES:
            controlled_mirror(circuit, a, b, MIRROR_ANGLES[gate], on=first[0] != "~")
        elif gate == "uniform":
            trit.uniform_basis(circuit, LinkQubits(a, b, k=-1))
        elif gate == "swap":
            circuit.swap(a, b)
        else:
            circuit.h(a)
            circuit.cx([a, b], [b, a])
            circuit.h(b)
            if gate == "tswap":  # with the CZ, this leaves a sign on the unused code alone
                circuit.z(a)
