"""Reflections and changes of basis for the trit h of a link, exact on its three valid codes."""

from collections.abc import Sequence

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import controlled_mirror, parity_flip, within
from qiskit_d3.circuits.encoding import LinkQubits
from qiskit_d3.circuits.groups.tables import MIRROR_ANGLES

#: The uniform trit has amplitude cos(UNIFORM_ANGLE) on h = 0.
UNIFORM_ANGLE = MIRROR_ANGLES["G"]
#: In the uniform basis, ``h -> 1 − h`` is a controlled mirror at this angle.
REFLECTION_ANGLE = MIRROR_ANGLES["R"]


def prepare_even(circuit: QuantumCircuit, nonzero: int, sign: int, angle: float) -> None:
    """Take |h = 0> to ``cos(angle)|0> + sin(angle)(|1> + |2>)/√2``. One CX."""
    circuit.ry(2 * angle, nonzero)
    controlled_mirror(circuit, nonzero, sign)


def prepare_uniform(circuit: QuantumCircuit, nonzero: int, sign: int) -> None:
    """Take |h = 0> to the uniform trit."""
    prepare_even(circuit, nonzero, sign, UNIFORM_ANGLE)


def reflect(circuit: QuantumCircuit, link: LinkQubits, centre: int) -> None:
    """``h -> centre − h``."""
    if centre == 0:
        circuit.cx(link.nonzero, link.sign)
    elif centre == 1:
        circuit.cx(link.sign, link.nonzero)
        circuit.x(link.nonzero)
    else:
        with within(circuit, reflect, link, 0):
            reflect(circuit, link, 1)


def reflection_basis(circuit: QuantumCircuit, link: LinkQubits, centre: int) -> None:
    """Turn ``h -> centre − h`` into Z on the sign qubit (centre 0) or on the nonzero qubit."""
    if centre == 0:
        controlled_mirror(circuit, link.nonzero, link.sign)
        return
    if centre == 2:
        reflect(circuit, link, 0)
    circuit.x(link.nonzero)
    controlled_mirror(circuit, link.sign, link.nonzero, on=0)


def controlled_reflect(
    circuit: QuantumCircuit, controls: Sequence[int], link: LinkQubits, centre: int
) -> None:
    """``h -> centre − h`` if the parity of `controls` is odd.

    This is the three-CX Toffoli with its stray sign placed on the unused code.
    """
    with within(circuit, reflection_basis, link, centre):
        parity_flip(circuit, controls, link.nonzero if centre else link.sign)


def uniform_basis(circuit: QuantumCircuit, link: LinkQubits) -> None:
    """Take the uniform trit to 00 and its two complements to nonzero = 1. Two CX."""
    reflection_basis(circuit, link, 0)
    controlled_mirror(circuit, link.sign, link.nonzero, UNIFORM_ANGLE, on=0)


def split_charges(circuit: QuantumCircuit, link: LinkQubits) -> None:
    """After `uniform_basis`, take the waves ω^h and ω^−h to sign = 0 and sign = 1."""
    circuit.sdg(link.sign)
    controlled_mirror(circuit, link.nonzero, link.sign)


def charge_basis(circuit: QuantumCircuit, link: LinkQubits) -> None:
    """The Fourier transform of the trit: the wave ω^(qh) goes to the code of q."""
    uniform_basis(circuit, link)
    split_charges(circuit, link)
