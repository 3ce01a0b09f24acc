"""The hopping term, from Jordan–Wigner matrices of the fermion modes."""

from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from qiskit_d3.theory.group import Group
from qiskit_d3.theory.model import Model

#: ψ_a and ψ_b on one site with basis (empty, a, b, ab), where ab is ``ψ†_a ψ†_b |empty>``.
ANNIHILATE = np.array(
    [
        [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, -1], [0, 0, 0, 0], [0, 0, 0, 0]],
    ]
)
_PARITY = np.diag([1, -1, -1, 1])


def hopping_eigenvalues(group: Group) -> range:
    """A hop has no others. Two fermions on a loop link have twice its trace."""
    return range(2 * min(group.traces), 5)


def annihilator(num_sites: int, vertex: int, colour: int) -> sparse.csr_array:
    """ψ(vertex, colour) on the space of all sites."""
    factors = [_PARITY] * vertex + [ANNIHILATE[colour]] + [np.eye(4)] * (num_sites - vertex - 1)
    return reduce(sparse.kron, map(sparse.csr_array, factors)).tocsr()


def hopping_matrices(model: Model, link: int) -> list[sparse.csc_array]:
    """``ψ†_source U ψ_target + h.c.`` on the space of all sites, for each value U of `link`."""
    sites = model.num_sites
    source, target = model.lattice.links[link]
    moves = {
        (a, b): annihilator(sites, source, a).T @ annihilator(sites, target, b)
        for a, b in product(range(2), repeat=2)
    }
    forward: list[sparse.sparray] = [
        sum(tau[ab] * move for ab, move in moves.items() if tau[ab]) for tau in model.group.tau
    ]
    return [sparse.csc_array(matrix + matrix.conj().T) for matrix in forward]


def hopping_unitary(group: Group, matrix: sparse.csc_array, angle: float) -> sparse.csc_array:
    """``exp(−i angle matrix)``."""
    identity = sparse.eye_array(matrix.shape[0], format="csc")
    return exponential(matrix, hopping_eigenvalues(group), angle, identity)


def exponential(matrix: sparse.sparray, eigenvalues: range, angle: float, operand: Any) -> Any:
    """``exp(−i angle matrix) @ operand``, by the polynomial that is exact on the `eigenvalues`."""
    total = term = operand
    # Newton's form: on consecutive whole numbers, each difference gains a factor e^(−i angle) − 1.
    for order, eigenvalue in enumerate(eigenvalues[:-1], start=1):
        term = (matrix @ term - eigenvalue * term) * (np.expm1(-1j * angle) / order)
        total = total + term
    return np.exp(-1j * angle * eigenvalues[0]) * total
