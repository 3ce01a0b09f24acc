"""The magnetic term. A plaquette needs only the trace of its product, never the product."""

import math
from collections.abc import Callable, Sequence

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import diagonal_phase, within
from qiskit_d3.circuits.groups.coding import ClassReader, Coding
from qiskit_d3.circuits.groups.tables import append_table, qubits_of, two_by_one_qubits, wire
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.lattice import Lattice, Plaquette, parallel_layers
from qiskit_d3.theory.layers import Layer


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


def _reader(coding: Coding, plaquette: Plaquette) -> tuple[ClassReader, list[int], list[int]]:
    """The reader for the shape of `plaquette`, the qubits that it acts on, and those it fills."""
    bottom, right, top, left = plaquette
    links: tuple[int, ...] = plaquette
    if bottom == top and right == left:
        links = bottom, right
    elif bottom == top:
        links = bottom, right, left
    elif right == left:
        links = right, top, bottom  # the inverse has the same trace
    reader, qubits = coding.class_readers[len(links)], qubits_of(links)
    return reader, qubits, [qubits[wire(name)] for name in reader.wires.split()]


def plaquette_phase(
    circuit: QuantumCircuit, coding: Coding, plaquette: Plaquette, layer: Layer
) -> None:
    """The layer's magnetic factor on one plaquette."""
    reader, qubits, wires = _reader(coding, plaquette)
    with within(circuit, append_table, reader.compute, qubits):
        class_phase(circuit, coding.group, wires, layer, reader.trace)


def magnetic_phase(circuit: QuantumCircuit, coding: Coding, lattice: Lattice, layer: Layer) -> None:
    """The layer's magnetic factor. Plaquettes that share no link run side by side."""
    if coding.two_by_one_plaquettes and (qubits := two_by_one_qubits(lattice)):
        coding.two_by_one_plaquettes(circuit, qubits, layer)
        return
    for side_by_side in parallel_layers(lattice.plaquettes, uses=set):
        for plaquette in side_by_side:
            plaquette_phase(circuit, coding, plaquette, layer)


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
