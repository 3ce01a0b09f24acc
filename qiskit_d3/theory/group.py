"""A gauge group is given by its matrices. All else about it is derived here."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from qiskit_d3.errors import InputError, shown, unknown


@dataclass(frozen=True, eq=False)
class Group:
    """A finite non-Abelian group. An *element* is a number, and 0 is the identity.

    Attributes:
        name: Its key in `GROUPS`.
        tau: For each element, its matrix in the faithful two-dimensional representation τ. Each has
            one entry in a row, and a whole trace.
    """

    name: str
    tau: np.ndarray

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return repr(self.name)

    def __reduce__(self) -> tuple:
        return group_named, (self.name,)

    @property
    def order(self) -> int:
        return len(self.tau)

    @cached_property
    def product(self) -> np.ndarray:
        """``product[a, b]`` is the element ``ab``."""
        products = self.tau[:, None] @ self.tau
        return np.abs(products[:, :, None] - self.tau).sum(axis=(3, 4)).argmin(axis=2)

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.argmin(self.product, axis=1)

    @cached_property
    def trace(self) -> np.ndarray:
        return np.rint(np.trace(self.tau, axis1=1, axis2=2).real) + 0.0

    @cached_property
    def determinant(self) -> np.ndarray:
        """−1 for a *reflection*, and else 1."""
        return np.rint(np.linalg.det(self.tau).real)

    @cached_property
    def traces(self) -> tuple[int, ...]:
        """The values of the trace: 2 first, and 0 last."""
        return (*sorted({int(trace) for trace in self.trace if trace}, reverse=True), 0)

    def check_element(self, element: int) -> None:
        """Refuse anything but an element of this group."""
        if not isinstance(element, Integral) or not 0 <= element < self.order:
            raise InputError(
                f"a group element is a whole number from 0 to {self.order - 1}, not {element!r}"
            )

    # Subgroups and classes.

    def powers(self, element: int) -> list[int]:
        """1, g, g², …, as many as the element's order."""
        found = [0]
        while following := int(self.product[found[-1], element]):
            found.append(following)
        return found

    def _generated(self, elements: Iterable[int]) -> set[int]:
        reached, factors = {0}, list(elements)
        for _ in range(self.order):
            reached.update(self.product[np.ix_(list(reached), factors)].ravel().tolist())
        return reached

    @cached_property
    def classes(self) -> list[tuple[int, ...]]:
        """The conjugacy classes."""
        conjugates = self.product[self.product, self.inverse[:, None]]
        return sorted({tuple(np.unique(column).tolist()) for column in conjugates.T})

    def in_class_of(self, element: int) -> np.ndarray:
        """For each element, 1 if it is a conjugate of this one, and else 0."""
        members = next(own for own in self.classes if element in own)
        return np.isin(range(self.order), members) + 0.0

    @cached_property
    def cliques(self) -> dict[int, tuple[int, ...]]:
        """The largest sets of commuting elements, each named by the first that is in no other.

        They are the centralisers of the elements outside the centre, so no cover has fewer.
        """
        commute, found = self.product == self.product.T, dict[tuple[int, ...], int]()
        for element in np.flatnonzero(~commute.all(axis=1)).tolist():
            found.setdefault(tuple(np.flatnonzero(commute[element]).tolist()), element)
        return {name: members for members, name in found.items()}

    @cached_property
    def generators(self) -> tuple[int, int]:
        """Two elements that generate the group. Their orders are the lowest, for cheap checks."""
        pairs = combinations(range(1, self.order), 2)
        generating = (pair for pair in pairs if len(self._generated(pair)) == self.order)
        return min(generating, key=lambda pair: sum(len(self.powers(g)) for g in pair))

    @cached_property
    def factors(self) -> tuple[int, int]:
        """r and s, such that every element is ``s^k r^h``. A mean over the group factorises so."""
        return next(
            (r, s)
            for r, s in combinations(range(1, self.order), 2)
            if len(np.unique(self.product[np.ix_(self.powers(s), self.powers(r))])) == self.order
        )

    # Representations.

    @cached_property
    def irreps(self) -> list[np.ndarray]:
        """The matrices of each irreducible representation: the trivial one, the signs, and τ."""
        signs = map(np.array, product((1.0, -1.0), repeat=self.order))
        found = [s.reshape(-1, 1, 1) for s in signs if (np.outer(s, s) == s[self.product]).all()]
        assert len(found) + 4 == self.order, "the group has other representations too"
        return [*found, self.tau]

    @cached_property
    def characters(self) -> np.ndarray:
        """By representation and element."""
        return np.array([*(irrep.ravel() for irrep in self.irreps[:-1]), self.trace])

    @cached_property
    def fourier(self) -> np.ndarray:
        """``fourier[g, i]`` is ``<g|j m n>``, with ``i`` over the `irreps` and their entries."""
        return np.hstack(
            [
                np.sqrt(rep.shape[1] / self.order) * rep.reshape(self.order, -1)
                for rep in self.irreps
            ]
        )

    def per_entry(self, values: ArrayLike) -> np.ndarray:
        """A value for each representation, repeated for each of its columns in `fourier`."""
        return np.repeat(values, [irrep[0].size for irrep in self.irreps])

    def by_irrep(self, values: ArrayLike) -> np.ndarray:
        """The matrix on a link that has these eigenvalues in the `irreps`."""
        return (self.fourier * self.per_entry(values)) @ self.fourier.conj().T

    # Actions on a link and on a site.

    def link_permutation(self, left: int, right: int) -> np.ndarray:
        """Where ``U -> left U right^-1`` sends each element."""
        return self.product[self.product[left], self.inverse[right]]

    def link_operator(self, left: int, right: int) -> np.ndarray:
        """The matrix of ``|U> -> |left U right^-1>``."""
        return np.eye(self.order)[:, self.link_permutation(left, right)]

    def charge_operator(self, element: int, odd: bool) -> np.ndarray:
        """The charge transformation on a site with basis (empty, a, b, ab).

        Odd sites carry the factor det(g^-1), which makes a full odd site neutral.
        """
        matrix, determinant = np.zeros((4, 4), dtype=complex), self.determinant[element]
        matrix[0, 0], matrix[1:3, 1:3], matrix[3, 3] = 1, self.tau[element], determinant
        return matrix * determinant if odd else matrix


def _flips_and_turns(name: str, n: int, omega: complex, phase: complex = 1) -> Group:
    """Element ``n k + h`` is ``s^k r^h``, with r = diag(ω, 1/ω) and s = `phase` × σx."""
    turns = [np.diag([omega**h, omega**-h]) for h in range(n)]
    return Group(name, np.array([*turns, *(phase * turn[::-1] for turn in turns)]))


D3 = _flips_and_turns("D3", 3, np.exp(2j * np.pi / 3))
D4 = _flips_and_turns("D4", 4, 1j)
Q8 = _flips_and_turns("Q8", 4, 1j, phase=1j)
GROUPS = {group.name: group for group in (D3, D4, Q8)}


def group_named(name: object) -> Group:
    """The group of this name, in either case. S3 is D3, and a `Group` stays as it is."""
    if isinstance(name, Group):
        return name
    if not isinstance(name, str):
        raise InputError(f'a group is given by name, such as "D4", not {shown(name)}')
    spelt = name.strip().upper()
    if (group := D3 if spelt == "S3" else GROUPS.get(spelt)) is None:
        raise unknown("group", name, GROUPS)
    return group
