"""A basis of the gauge-invariant states. Each vector is the gauge projection of one basis state."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qiskit_d3.qudit.sector.tree import TreeGauge
from qiskit_d3.qudit.states import amplitudes
from qiskit_d3.qudit.terms import Images
from qiskit_d3.theory.model import OCCUPATION, Model
from qiskit_d3.theory.states import InitialState


class Basis:
    """That of `model`, with two static `charges` or none.

    One element at all vertices keeps the `TreeGauge`. The first entry of each such orbit leads it,
    and stands for a basis vector.

    Attributes:
        places: The leaders.
        norms: For each, the root of the number of elements that keep it.
        indices: For each entry of the array, its basis vector.
    """

    def __init__(self, model: Model, charges: Sequence[int] = ()) -> None:
        self.model, self.tree = model, (tree := TreeGauge(model, charges))
        moves = tree.transformations(range(model.lattice.num_vertices))
        own = np.arange(tree.size, dtype=np.uint32)
        leaders, stabiliser = own.copy(), np.ones(tree.size, np.int8)
        #: For each entry, the phase that it gains on the way to its leader. None with no colours.
        self._phases = np.ones(tree.size, complex) if tree.colours else None
        for element in range(1, model.group.order):
            image = np.add.outer(*(table[element] for table in moves.images)).ravel()
            stays = image == own
            if self._phases is not None:
                phase = np.outer(*(table[element] for table in moves.phases)).ravel()
                np.copyto(self._phases, phase, where=image < leaders)
                stays = np.rint(2 * stays * phase.real).astype(np.int8)
            stabiliser += stays
            np.minimum(leaders, image, out=leaders)
        if self._phases is not None:  # phases were counted in halves, as ω + ω² needs
            stabiliser = (stabiliser + 1) // 2
            self._phases[stabiliser <= 0] = 0  # where they cancel, so does the projection
        kept = (leaders == own) & (stabiliser > 0)
        self.places = np.divmod(own[kept], np.uint32(tree.columns))
        self.norms = np.sqrt(stabiliser[kept], dtype=float)
        own[:] = 0
        own[kept] = np.arange(len(self.norms))
        self.indices = own[leaders]

    @property
    def dimension(self) -> int:
        return len(self.norms)

    @cached_property
    def axes(self) -> list[np.ndarray]:
        """The digits of the whole array, in shapes that broadcast."""
        return list(np.indices(self.tree.shape, dtype=np.int8, sparse=True))

    def pick(self, values: np.ndarray) -> np.ndarray:
        """For each basis vector, a function of the `axes` that gauge transformations keep."""
        return self.tree.pick(values, self.places)

    @cached_property
    def digits(self) -> np.ndarray:
        """Those of the leaders, with a row for each axis."""
        return np.array([*map(self.pick, self.axes)])

    @cached_property
    def fermions(self) -> np.ndarray:
        """The number of fermions in each basis vector."""
        sites = self.axes[self.model.lattice.num_links :][: self.model.num_sites]
        return self.pick(sum((OCCUPATION[site] for site in sites), np.zeros(()))).astype(int)

    def _locate(self, digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For any states, the basis vector that each overlaps, and that overlap times √|G|^V."""
        entries, phases = self.tree.locate(digits)
        if self._phases is not None:
            phases = phases * self._phases[entries]
        return self.indices[entries], phases * self.norms[self.indices[entries]]

    def operator(self, images: Images) -> sparse.csr_array:
        """The gauge-invariant operator under which `digits` have these `images`."""
        total = sparse.csr_array((self.dimension, self.dimension))
        for digits, weights in images:
            columns = np.flatnonzero(weights)
            rows, overlaps = self._locate(digits[:, columns])
            entries = weights[columns] * overlaps / self.norms[columns]
            total += sparse.csr_array((entries, (rows, columns)), shape=total.shape)
        return total

    def multiplications(self, link: int) -> tuple[np.ndarray, np.ndarray]:
        """For each element times `link`, and each leader: the leader reached, and a phase."""
        (images, phases), (rows, columns) = self.tree.multiplications(link), self.places
        entries = images.of_rows.take(rows, axis=1) + images.of_columns.take(columns, axis=1)
        if self._phases is None:
            return self.indices.take(entries), np.ones(())
        gained = phases.of_rows.take(rows, axis=1) * phases.of_columns.take(columns, axis=1)
        return self.indices.take(entries), (gained * self._phases.take(entries)).conj()

    @property
    def _scale(self) -> float:
        return math.sqrt(self.model.group.order) ** self.model.lattice.num_vertices

    def vector(self, state: InitialState | np.ndarray) -> np.ndarray:
        """A named state in this basis, or a gauge-invariant vector here or in the whole space."""
        if not isinstance(state, np.ndarray):
            values = self.pick(amplitudes(self.model, state, self.axes))
        elif len(state) == self.dimension:
            return state + 0j
        else:
            values = state.reshape(self._whole_shape)[tuple(self.digits)]
        return values * self._scale / self.norms + 0j

    @property
    def _whole_shape(self) -> list[int]:
        links = self.model.lattice.num_links
        return [self.model.group.order] * links + self.tree.shape[links:]

    def in_whole_space(self, vector: np.ndarray) -> np.ndarray:
        """A vector of this basis as one on all links and sites."""
        shape = self._whole_shape
        indices, overlaps = self._locate(np.indices(shape, dtype=np.int8).reshape(len(shape), -1))
        return vector[indices] * overlaps.conj() / self._scale
