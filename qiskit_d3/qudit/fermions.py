"""The hopping term, from Jordan–Wigner matrices of the fermion modes."""

from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from qiskit_d3.theory import group
from qiskit_d3.theory.model import Model

#: ψ_a and ψ_b on one site with basis (empty, a, b, ab), where ab is ``ψ†_a ψ†_b |empty>``.
ANNIHILATE = np.array(
    [
        [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, -1], [0, 0, 0, 0], [0, 0, 0, 0]],
    ]
)
_PARITY = np.diag([1, -1, -1, 1])


def annihilator(num_sites: int, vertex: int, colour: int) -> sparse.csr_array:
    """ψ(vertex, colour) on the space of all sites."""
    factors = [_PARITY] * vertex + [ANNIHILATE[colour]] + [np.eye(4)] * (num_sites - vertex - 1)
    return reduce(sparse.kron, map(sparse.csr_array, factors)).tocsr()


def hopping_matrices(model: Model, link: int) -> np.ndarray:
    """``ψ†_source U ψ_target + h.c.`` on the space of all sites, for each value U of `link`."""
    sites = model.num_sites
    source, target = model.lattice.links[link]
    forward = np.zeros((group.ORDER, 4**sites, 4**sites), dtype=complex)
    for a, b in product(range(2), repeat=2):
        move = annihilator(sites, source, a).T @ annihilator(sites, target, b)
        forward += group.TAU[:, a, b, None, None] * move.toarray()
    return forward + forward.conj().mT
