"""The hopping term, from Jordan–Wigner matrices of the fermion modes."""

from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from qiskit_d3.theory import group
from qiskit_d3.theory.model import Model

# On one site with basis (empty, a, b, ab), where ab is ψ†_a ψ†_b applied to the empty site.
_ANNIHILATE = (
    np.array([[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]),
    np.array([[0, 0, 1, 0], [0, 0, 0, -1], [0, 0, 0, 0], [0, 0, 0, 0]]),
)
_PARITY = np.diag([1, -1, -1, 1])


def annihilator(num_sites: int, vertex: int, colour: int) -> sparse.csr_array:
    """ψ(vertex, colour) on the space of all sites."""
    factors = [_PARITY] * vertex + [_ANNIHILATE[colour]] + [np.eye(4)] * (num_sites - vertex - 1)
    return reduce(sparse.kron, map(sparse.csr_array, factors)).tocsr()


class Hopping:
    """``exp(−i dt J (ψ†_source U ψ_target + h.c.))`` on one link: a matrix per link value."""

    def __init__(self, model: Model, link: int, dt: float) -> None:
        sites = model.num_sites
        source, target = model.lattice.links[link]
        forward = np.zeros((group.ORDER, 4**sites, 4**sites), dtype=complex)
        for a, b in product(range(2), repeat=2):
            move = annihilator(sites, source, a).T @ annihilator(sites, target, b)
            forward += group.TAU[:, a, b, None, None] * move.toarray()
        hamiltonians = (model.hopping or 0) * (forward + forward.conj().mT)
        self._transposed_factors = expm(-1j * dt * hamiltonians).mT
        later_links = group.ORDER ** (model.lattice.num_links - link - 1)
        self._shape = (-1, group.ORDER, later_links, 4**sites)

    def evolve(self, states: np.ndarray) -> np.ndarray:
        return (states.reshape(self._shape) @ self._transposed_factors).reshape(states.shape)
