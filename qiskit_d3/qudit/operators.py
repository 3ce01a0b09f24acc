"""The Hamiltonian and the gauge projector as SciPy operators, for a user's own numerics."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.theory.model import Model, require_model
from qiskit_d3.theory.terms import hamiltonian_terms


def hamiltonian(model: Model) -> LinearOperator:
    """``H = H_E + H_B + H_m + H_J`` on all states of the links and sites.

    A basis state's index has one digit per link, its group element, and then one per site,
    for empty, a, b and ab. Link 0 is the most significant.

    Args:
        model: The theory.

    Returns:
        A Hermitian operator of size ``model.dimension``, which stores no matrix.

    Raises:
        TooLargeError: If a few states would not fit in memory.
    """
    system = _system(model)
    return _hermitian(model, partial(system.apply_terms, hamiltonian_terms(model)))


def gauge_projector(model: Model) -> LinearOperator:
    """``Π = ∏_v Σ_g Θ(g, v) / |G|``, in the basis of `hamiltonian`.

    Args:
        model: The theory.

    Returns:
        A Hermitian operator of rank ``model.physical_dimension``, which stores no matrix.

    Raises:
        TooLargeError: If a few states would not fit in memory.
    """
    return _hermitian(model, _system(model).project)


def _system(model: Model) -> QuditSystem:
    require_model(model)
    size = model.dimension * (96 + 72 * model.lattice.num_vertices)
    require_memory(size, f"an operator on the {model.lattice} lattice")
    return QuditSystem(model, dt=0.0)


def _hermitian(model: Model, apply: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
    """With no matter, the operators are real, which spares SciPy's solvers half their work."""

    def to_columns(columns: np.ndarray) -> np.ndarray:
        result = apply(np.array(columns.T, dtype=complex, order="C")).T
        return result if model.has_matter or np.iscomplexobj(columns) else result.real

    products = dict.fromkeys(("matvec", "rmatvec", "matmat", "rmatmat"), to_columns)
    dtype = complex if model.has_matter else float
    return LinearOperator((model.dimension, model.dimension), dtype=dtype, **products)
