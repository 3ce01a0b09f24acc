"""The lowest eigenvalues of a sparse Hermitian matrix, with their multiplicities."""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from qiskit_d3.qudit.sector.system import Matrix

#: Up to here LAPACK takes under a second, and no cluster of levels can slow it.
_MAX_DENSE = 1500
_FEWEST_FOR_LANCZOS = 100
_RELATIVE_DEGENERACY = 1e-11


def degeneracy_tolerance(bounds: tuple[float, float]) -> float:
    """Levels closer than this cannot be told apart, in a spectrum within `bounds`."""
    return _RELATIVE_DEGENERACY * max(map(abs, bounds))


def _dense(matrix: Matrix) -> np.ndarray:
    is_stored = not isinstance(matrix, LinearOperator)
    return np.asarray(matrix.toarray() if is_stored else matrix @ np.eye(matrix.shape[0]))


def lowest_energy(matrix: Matrix) -> float:
    """With no vector and no multiplicity, this takes a small part of the time."""
    if matrix.shape[0] <= _FEWEST_FOR_LANCZOS:
        return float(linalg.eigvalsh(_dense(matrix))[0])
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    # The energy's error is the square of the vector's.
    return float(eigsh(matrix, 1, which="SA", v0=start, tol=1e-8, return_eigenvectors=False)[0])


def lowest_levels(
    matrix: Matrix, count: int, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` lowest eigenvalues, ascending, and their eigenvectors as columns."""
    size = matrix.shape[0]
    if size <= max(_MAX_DENSE, 4 * count):
        return linalg.eigh(_dense(matrix), subset_by_index=(0, min(count, size) - 1))
    return by_lanczos(matrix, count, bounds)


def by_lanczos(
    matrix: Matrix, count: int, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Lanczos can miss copies of a degenerate level, and the lattice's symmetries make many.

    So the levels that were found are lifted out of the way, until no lower one turns up.
    """
    size, rng = matrix.shape[0], np.random.default_rng(0)
    energies, vectors = np.zeros(0), np.zeros((size, 0), matrix.dtype)

    def lifted(vector: np.ndarray) -> np.ndarray:
        overlaps = (vector.conj() @ vectors).conj()
        return matrix @ vector + (bounds[1] - bounds[0]) * (vectors @ overlaps)

    operator = LinearOperator(matrix.shape, lifted, dtype=matrix.dtype)
    while True:
        wanted = 1 if len(energies) else count
        found, new = eigsh(operator, wanted, which="SA", v0=rng.normal(size=size), tol=1e-12)
        if len(energies) and found[0] > energies[-1] - degeneracy_tolerance(bounds):
            return energies, vectors
        # For complex matrices, ARPACK's vectors of one level are not orthogonal.
        basis = linalg.orth(np.hstack([vectors, new]))
        energies, rotation = linalg.eigh(basis.conj().T @ (matrix @ basis))
        energies, vectors = energies[:count], basis @ rotation[:, :count]
