"""The magnetic term. A plaquette needs only the trace of its product, never the product."""

import math
from collections.abc import Callable, Sequence, Set

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import diagonal_phase, within
from qiskit_d3.circuits.groups.coding import ClassReader, Coding
from qiskit_d3.circuits.groups.tables import append_table, qubits_of, two_by_one_qubits, wire
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.lattice import Lattice, Plaquette, parallel_layers
from qiskit_d3.theory.layers import Layer

#: A reader, the qubits that it acts on, and those that it fills.
Placed = tuple[ClassReader, list[int], list[int]]


def class_phase(
    circuit: QuantumCircuit,
    group: Group,
    wires: Sequence[int],
    layer: Layer,
    trace: Callable[..., float],
) -> None:
    """The layer's phase for one plaquette, whose `trace` follows from the bits on `wires`."""
    energies = dict(zip(group.traces, layer.magnetic, strict=True))
    diagonal_phase(circuit, wires, lambda *bits: energies[round(trace(*bits))], -layer.time)


def _reader(coding: Coding, plaquette: Plaquette) -> Placed:
    """That for the shape of `plaquette`."""
    bottom, right, top, left = plaquette
    links: tuple[int, ...] = plaquette
    if bottom == top and right == left:
        links = bottom, right
    elif bottom == top:
        links = bottom, right, left
    elif right == left:
        links = right, top, bottom  # the inverse has the same trace
    return _placed(coding.class_readers[len(links)], links)


def _reader_in(lattice: Lattice, coding: Coding, plaquette: Plaquette) -> Placed:
    """At the edge of an open plane, it changes a link that no other plaquette needs."""
    if not (lattice.is_plane and coding.plane_readers):
        return _reader(coding, plaquette)
    (into_bottom, into_top), (bottom, right, top, left) = coding.plane_readers, plaquette
    if not lattice.periodic and bottom >= lattice.nx * (lattice.ny - 1):
        return _placed(into_top, (top, right, bottom, left))
    return _placed(into_bottom, plaquette)


def _placed(reader: ClassReader, links: Sequence[int]) -> Placed:
    qubits = qubits_of(links)
    return reader, qubits, [qubits[wire(name)] for name in reader.wires.split()]


def plaquette_phase(
    circuit: QuantumCircuit, coding: Coding, plaquette: Plaquette, layer: Layer
) -> None:
    """The layer's magnetic factor on one plaquette."""
    _phase(circuit, coding.group, _reader(coding, plaquette), layer)


def _phase(circuit: QuantumCircuit, group: Group, placed: Placed, layer: Layer) -> None:
    reader, qubits, wires = placed
    with within(circuit, append_table, reader.compute, qubits):
        class_phase(circuit, group, wires, layer, reader.trace)


def magnetic_phase(
    circuit: QuantumCircuit, coding: Coding, lattice: Lattice, layer: Layer, links: Set[int]
) -> None:
    """The layer's factor on the plaquettes at `links`. Those that share none run side by side."""
    if coding.two_by_one_plaquettes and (qubits := two_by_one_qubits(lattice)):
        coding.two_by_one_plaquettes(circuit, qubits, layer)
        return
    wanted = (n for n, sides in enumerate(lattice.plaquettes) if not links.isdisjoint(sides))
    for side_by_side in parallel_layers(wanted, uses=lambda n: set(lattice.plaquettes[n])):
        for number in side_by_side:
            reader = _reader_in(lattice, coding, lattice.plaquettes[number])
            _phase(circuit, coding.group, reader, layer.on_plaquette(number))


def copy_class(
    circuit: QuantumCircuit, coding: Coding, plaquette: Plaquette, ancillas: list[int]
) -> None:
    """Flag the trace 0 on one clean ancilla, and the trace 2 on another.

    Nothing but the class may reach them: anything more would break gauge invariance.
    """
    reader, qubits, wires = _reader(coding, plaquette)

    def flip_where(trace: int) -> Callable[..., float]:
        return lambda *bits: (reader.trace(*bits[:-1]) == trace) * (1 - 2 * bits[-1])

    with (
        within(circuit, append_table, reader.compute, qubits),
        within(circuit, QuantumCircuit.h, ancillas),
    ):
        for trace, ancilla in zip((0, 2), ancillas, strict=True):
            diagonal_phase(circuit, [*wires, ancilla], flip_where(trace), math.pi / 2)
