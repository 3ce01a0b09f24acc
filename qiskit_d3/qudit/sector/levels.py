"""The lowest eigenvalues of a sparse Hermitian matrix, with their multiplicities."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

#: Up to here LAPACK takes under a second, and no cluster of levels can slow it.
_MAX_DENSE = 1500
_RELATIVE_DEGENERACY = 1e-11


def degeneracy_tolerance(bounds: tuple[float, float]) -> float:
    """Levels closer than this cannot be told apart, in a spectrum within `bounds`."""
    return _RELATIVE_DEGENERACY * max(map(abs, bounds))


def lowest_levels(
    matrix: sparse.csr_array, count: int, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` lowest eigenvalues, ascending, and their eigenvectors as columns."""
    size = matrix.shape[0]
    if size <= max(_MAX_DENSE, 4 * count):
        return linalg.eigh(matrix.toarray(), subset_by_index=(0, min(count, size) - 1))
    return by_lanczos(matrix, count, bounds)


def by_lanczos(
    matrix: sparse.csr_array, count: int, bounds: tuple[float, float]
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
