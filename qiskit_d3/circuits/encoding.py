"""How links and sites sit on qubits.

A link holds ``g = 3k + h`` on three qubits (nonzero, sign, k). The first two hold the trit h as
0 -> 00, 1 -> 10, 2 -> 11, so that negation and the swap of 0 and 1 are one CX each. The trit
code 01 is unused. A site holds one qubit per colour, in Jordan–Wigner order.
"""

from typing import NamedTuple

import numpy as np

from qiskit_d3.theory.model import Model

#: ``CODEWORDS[g]`` is the integer on a link's three qubits, in Qiskit's bit order.
CODEWORDS = (0b000, 0b001, 0b011, 0b100, 0b101, 0b111)

#: Where `FourierGate` puts trivial, sign, τ00, τ01, τ10 and τ11.
IRREP_CODEWORDS = (0b000, 0b100, 0b001, 0b011, 0b101, 0b111)


class LinkQubits(NamedTuple):
    nonzero: int
    sign: int
    k: int


class SiteQubits(NamedTuple):
    a: int
    b: int


def link_qubits(link: int) -> LinkQubits:
    return LinkQubits(3 * link, 3 * link + 1, 3 * link + 2)


def site_qubits(model: Model, vertex: int) -> SiteQubits:
    first = 3 * model.lattice.num_links + 2 * vertex
    return SiteQubits(first, first + 1)


def code_indices(model: Model) -> np.ndarray:
    """For each qudit basis state, the index of its qubit basis state."""
    codes = [np.array(CODEWORDS) << 3 * link for link in range(model.lattice.num_links)]
    codes += [np.arange(4) << site_qubits(model, vertex).a for vertex in range(model.num_sites)]
    return np.ravel(sum(np.meshgrid(*codes, indexing="ij", sparse=True)))


def embed_link_operator(operator: np.ndarray) -> np.ndarray:
    """A 6x6 operator as an 8x8 one that is zero on the unused codes."""
    isometry = np.eye(8)[:, CODEWORDS]
    return isometry @ operator @ isometry.T
