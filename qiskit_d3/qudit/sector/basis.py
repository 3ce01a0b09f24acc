"""A basis of the gauge-invariant states, and sparse matrices in it.

Each basis vector is the gauge projection of one basis state of the links and sites. Gauge
transformations can bring the links of a spanning tree to the identity, so only such states are
listed. The whole space, which is |G|^(V−1) times larger, is never built.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qiskit_d3.qudit.states import amplitudes
from qiskit_d3.qudit.terms import Images, action_of
from qiskit_d3.theory.model import OCCUPATION, Model
from qiskit_d3.theory.states import InitialState
from qiskit_d3.theory.terms import Return, Term


def matrix_entries(model: Model) -> int:
    """About how many entries the Hamiltonian has in the sector."""
    per_link = model.group.order + (2 if model.hopping else -1)
    return model.physical_dimension * (1 + per_link * model.lattice.num_links)


class Sector:
    """The gauge-invariant states of `model`.

    States of the whole space are given by their digits: one row per link, and then per site. With
    two static `charges`, a last row for each holds its colour: τ at the first vertex, and its
    conjugate at the second.
    """

    def __init__(self, model: Model, charges: Sequence[int] = ()) -> None:
        self.model, lattice, group = model, model.lattice, model.group
        self._product, self._inverse = group.product.astype(np.int8), group.inverse.astype(np.int8)
        on_sites = (
            (v, np.array([group.charge_operator(g, lattice.is_odd(v)) for g in range(group.order)]))
            for v in range(model.num_sites)
        )
        static = zip(charges, (group.tau, group.tau.conj()), strict=False)
        #: For each row after the links: its vertex, and by element each state's image and phase.
        self._colours = [(v, abs(m).argmax(axis=1), m.sum(axis=1)) for v, m in (*on_sites, *static)]
        # Every vertex but the first is the target of a link from an earlier one.
        arrivals = {end: link for link, (start, end) in enumerate(lattice.links) if start < end}
        self._tree = dict(sorted(arrivals.items()))
        links = range(lattice.num_links)
        self._shape = [1 if link in self._tree.values() else group.order for link in links]
        self._shape += [4] * model.num_sites + [2] * len(charges)
        listed = np.indices(self._shape, dtype=np.int8).reshape(len(self._shape), -1)

        # One element at all vertices keeps the tree. The first state of each such orbit leads it.
        own = np.arange(listed.shape[1])
        leaders, phases, stabiliser = own.copy(), np.ones(len(own), complex), np.ones(len(own))
        for element in range(1, group.order):
            moved, phase = listed.copy(), np.ones(len(own), complex)
            for vertex in range(lattice.num_vertices):
                phase *= self._transform(moved, np.array(element), vertex)
            image = self._place_in_list(moved)
            stabiliser += np.where(image == own, phase.real, 0)
            earlier = image < leaders
            leaders[earlier], phases[earlier] = image[earlier], phase[earlier]
        # Where the phases of a state's symmetries cancel, so does its projection.
        norms = np.sqrt(np.rint(stabiliser).clip(0))
        kept = (leaders == own) & (norms > 0)
        #: The digits of the state behind each basis vector.
        self.digits = listed[:, kept]
        self._norms = norms[kept]
        self._indices = (np.cumsum(kept) - 1).clip(0)[leaders]
        self._overlaps = norms * (phases if self._colours else 1.0)

    @property
    def dimension(self) -> int:
        return len(self._norms)

    @cached_property
    def fermions(self) -> np.ndarray:
        """The number of fermions in each basis vector."""
        return (
            OCCUPATION[self.digits[self.model.lattice.num_links :][: self.model.num_sites]]
            .sum(axis=0)
            .astype(int)
        )

    def _place_in_list(self, digits: np.ndarray) -> np.ndarray:
        return np.asarray(np.ravel_multi_index(tuple(digits), self._shape))

    def _transform(self, digits: np.ndarray, elements: np.ndarray, vertex: int) -> np.ndarray:
        """Apply Θ(element, vertex) to `digits` in place, and return the phases."""
        lattice = self.model.lattice
        for link in lattice.links_at[vertex]:
            if lattice.links[link].source == vertex:
                digits[link] = self._product[elements, digits[link]]
            if lattice.links[link].target == vertex:
                digits[link] = self._product[digits[link], self._inverse[elements]]
        phases = np.ones(())
        for row, (own, images, factors) in zip(
            digits[lattice.num_links :], self._colours, strict=True
        ):
            if own == vertex:
                phases, row[:] = phases * factors[elements, row], images[elements, row]
        return phases

    def _locate(self, digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each state, the basis vector that it overlaps, and that overlap times √|G|^V."""
        digits, phases = digits.copy(), np.ones(())
        for vertex, link in self._tree.items():
            phases = phases * self._transform(digits, digits[link].copy(), vertex)
        listed = self._place_in_list(digits)
        return self._indices[listed], phases * self._overlaps[listed]

    def matrix(self, terms: Iterable[Term], model: Model | None = None) -> sparse.csr_array:
        """The sum of `terms`, which may be those of a `model` with other couplings."""
        parts = (
            t.factor * self.operator(action_of(model or self.model, t).images(self.digits))
            for t in terms
        )
        return sum(parts, sparse.csr_array((self.dimension, self.dimension)))

    def observable(self, terms: Sequence[Term]) -> Callable[[np.ndarray], np.ndarray]:
        """What gives the real mean of the `terms` in a vector, or in each row of an array."""
        if terms and isinstance(terms[0], Return):
            start = self.vector(terms[0].start)
            return lambda vectors: np.abs(vectors @ start.conj()) ** 2
        matrix = self.matrix(terms)
        return lambda vectors: np.vecdot(vectors, (matrix @ vectors.T).T).real

    def operator(self, images: Images) -> sparse.csr_array:
        """The gauge-invariant operator under which `digits` have these `images`."""
        total = sparse.csr_array((self.dimension, self.dimension))
        for digits, weights in images:
            columns = np.flatnonzero(weights)
            rows, overlaps = self._locate(digits[:, columns])
            entries = weights[columns] * overlaps / self._norms[columns]
            total += sparse.csr_array((entries, (rows, columns)), shape=total.shape)
        return total

    @property
    def _scale(self) -> float:
        return math.sqrt(self.model.group.order) ** self.model.lattice.num_vertices

    def vector(self, state: InitialState | np.ndarray) -> np.ndarray:
        """A named state in this basis, or a gauge-invariant vector of all links and sites."""
        if isinstance(state, np.ndarray):
            values = state.reshape(self._whole_shape)[tuple(self.digits)]
        else:
            values = amplitudes(self.model, state, list(self.digits))
        return values * self._scale / self._norms + 0j

    @property
    def _whole_shape(self) -> list[int]:
        return [self.model.group.order] * self.model.lattice.num_links + self._shape[
            self.model.lattice.num_links :
        ]

    def in_whole_space(self, vector: np.ndarray) -> np.ndarray:
        """A vector of this basis as one on all links and sites."""
        shape = self._whole_shape
        indices, overlaps = self._locate(np.indices(shape, dtype=np.int8).reshape(len(shape), -1))
        return vector[indices] * overlaps.conj() / self._scale
