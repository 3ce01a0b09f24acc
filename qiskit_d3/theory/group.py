"""The dihedral group D3. Element ``g = 3k + h`` is ``s^k r^h``."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from qiskit_d3.errors import InputError

ORDER = 6
ROTATIONS = (1, 2)
REFLECTIONS = (3, 4, 5)
OMEGA = np.exp(2j * np.pi / 3)

_K, _H = np.divmod(np.arange(ORDER), 3)

#: ``PRODUCT[a, b]`` is the element ``ab``, by ``(k1, h1)(k2, h2) = (k1 + k2, (−1)^k2 h1 + h2)``.
PRODUCT = 3 * (_K[:, None] ^ _K) + ((-1) ** _K * _H[:, None] + _H) % 3
INVERSE = np.argmin(PRODUCT, axis=1)

#: The faithful two-dimensional representation, one matrix per element.
TAU = np.array(
    [np.roll(np.diag([OMEGA**h, OMEGA**-h]), k, axis=0) for k, h in zip(_K, _H, strict=True)]
)
SIGN = (-1.0) ** _K
TRACE = np.rint(np.trace(TAU, axis1=1, axis2=2).real)
IRREPS = {"trivial": np.ones((ORDER, 1, 1)), "sign": SIGN.reshape(ORDER, 1, 1), "tau": TAU}

#: ``FOURIER[g, i]`` is ``<g|j m n>``, with ``i`` over trivial, sign, τ00, τ01, τ10, τ11.
FOURIER = np.hstack(
    [np.sqrt(irrep.shape[1] / ORDER) * irrep.reshape(ORDER, -1) for irrep in IRREPS.values()]
)


def check_element(element: int) -> None:
    """Refuse anything but an element of D3."""
    if not isinstance(element, Integral) or not 0 <= element < ORDER:
        raise InputError(f"a group element is a whole number from 0 to 5, not {element!r}")


def element_order(element: int) -> int:
    """The smallest power of `element` that is the identity."""
    return 2 if element in REFLECTIONS else 3 if element in ROTATIONS else 1


def link_permutation(left: int, right: int) -> np.ndarray:
    """Where ``U -> left U right^-1`` sends each element."""
    return PRODUCT[PRODUCT[left], INVERSE[right]]


def link_operator(left: int, right: int) -> np.ndarray:
    """The 6x6 matrix of ``|U> -> |left U right^-1>``."""
    return np.eye(ORDER)[:, link_permutation(left, right)]


def by_irrep(values: ArrayLike) -> np.ndarray:
    """The 6x6 matrix with these eigenvalues in the trivial, sign and τ representations."""
    return (FOURIER * np.repeat(values, (1, 1, 4))) @ FOURIER.conj().T


def charge_operator(element: int, odd: bool) -> np.ndarray:
    """The charge transformation on a site with basis (empty, a, b, ab).

    Odd sites carry the factor det(g^-1), which makes a full odd site neutral.
    """
    matrix = np.zeros((4, 4), dtype=complex)
    matrix[0, 0], matrix[1:3, 1:3], matrix[3, 3] = 1, TAU[element], SIGN[element]
    return matrix * SIGN[element] if odd else matrix
