"""Where links and sites sit among the qubits.

A site has one for each colour, in Jordan–Wigner order. What a link's three qubits mean is up to its
group's `Coding`. They are named as D3 uses them.
"""

from typing import NamedTuple

from qiskit_d3.theory.model import Model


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
