"""The step of a periodic ladder, Nx1, built from tables that `scripts/search_routing.py` found.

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
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, within
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.circuits.groups.d3 import trit
from qiskit_d3.circuits.groups.d3.electric import irrep_phase
from qiskit_d3.circuits.groups.d3.plaquette import trace_of_mismatch
from qiskit_d3.circuits.groups.plaquette import class_phase
from qiskit_d3.circuits.groups.tables import MIRROR_ANGLES, entries, ladder_of, qubits_of, wire
from qiskit_d3.theory.lattice import parallel_layers
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model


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
    for links in _hubs(route, model):
        qubits = qubits_of(links)
        with within(circuit, _append, entries(route.opening), qubits):
            for table in tables:
                *way_in, trace = entries(table)
                with within(circuit, _append, way_in, qubits):
                    wires = [qubits[wire(name)] for name in trace.split()[1:]]
                    class_phase(circuit, model.group, wires, layer, trace_of_mismatch)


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
            irrep_phase(circuit, qubits[wire(f"{part}0")], qubits.k, layer.electric, layer.time)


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
