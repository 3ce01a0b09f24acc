"""The basis changes of a D3 link that are tried."""

import math
from collections.abc import Iterator
from itertools import product

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import built, controlled_mirror, diagonal_phase, within
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.groups.d3 import arithmetic, trit

_LINK = link_qubits(0)
_CENTRES = range(3)


def _charges_of_reflections(circuit: QuantumCircuit) -> None:
    """The charge basis if k = 1; if k = 0, the identity stays apart from the rotations."""
    trit.reflection_basis(circuit, _LINK, 0)
    with within(circuit, QuantumCircuit.sx, _LINK.nonzero):
        diagonal_phase(
            circuit,
            [_LINK.k, _LINK.sign, _LINK.nonzero],
            lambda k, sign, nonzero: k * (1 - sign) * (1 - 2 * nonzero),
            trit.UNIFORM_ANGLE,
        )
    circuit.z(_LINK.nonzero)
    trit.split_charges(circuit, _LINK)


def link_catalogue() -> Iterator[QuantumCircuit]:
    on_trit = [
        QuantumCircuit(3),
        *(built(3, trit.reflection_basis, _LINK, centre) for centre in _CENTRES),
        built(3, trit.uniform_basis, _LINK),
        built(3, trit.charge_basis, _LINK),
    ]
    by_k = [
        QuantumCircuit(3),
        *(built(3, trit.controlled_reflect, [_LINK.k], _LINK, centre) for centre in _CENTRES),
    ]
    for first, second, k_in_x_basis in product(by_k, on_trit, (False, True)):
        circuit = first.compose(second)
        if k_in_x_basis:
            circuit.h(_LINK.k)
        yield circuit
    yield built(3, _charges_of_reflections)
    # In the Fourier basis, left multiplication acts on the row of τ and right on its column.
    for row, column in product([None, *_CENTRES], repeat=2):
        circuit = built(3, arithmetic.fourier, _LINK)
        for qubit, centre in ((_LINK.k, row), (_LINK.sign, column)):
            if centre is not None:
                circuit.p(2 * math.pi / 3 * centre, qubit)
                controlled_mirror(circuit, _LINK.nonzero, qubit)
        yield circuit
