"""The states in which the links of a spanning tree are the identity, as one array.

Gauge transformations bring any state there, so the array holds all of a gauge-invariant state. It
is |G|^(V−1) times smaller than the whole space.
"""

import math
from collections.abc import Collection, Sequence
from itertools import accumulate
from operator import mul
from typing import NamedTuple

import numpy as np

from qiskit_d3.theory.model import Model

_MOST_COLUMNS = 4096  # so that a few rows stay in the processor's cache

#: The rows and the columns of some entries of the array.
Places = tuple[np.ndarray, np.ndarray]


class Parts(NamedTuple):
    """A number for each entry, as the sum or the product of one for its row and its column."""

    of_rows: np.ndarray
    of_columns: np.ndarray


class Moves(NamedTuple):
    """For each group element, the entry to which each entry goes, and the phase that it gains."""

    images: Parts
    phases: Parts


class TreeGauge:
    """The array has an axis for each link and site. That of a tree link has the length 1.

    With two static `charges`, a last axis for each holds its colour: τ at the first vertex, and its
    conjugate at the second. The early axes count as a row and the late ones as a column, so that a
    permutation of each axis needs only two short tables.
    """

    def __init__(self, model: Model, charges: Sequence[int] = ()) -> None:
        self.model, lattice, group = model, model.lattice, model.group
        on_sites = (
            (v, np.array([group.charge_operator(g, lattice.is_odd(v)) for g in range(group.order)]))
            for v in range(model.num_sites)
        )
        static = zip(charges, (group.tau, group.tau.conj()), strict=False)
        #: For each axis after the links: its vertex, and by element each state's image and phase.
        self.colours = [(v, abs(m).argmax(axis=1), m.sum(axis=1)) for v, m in (*on_sites, *static)]
        # Every vertex but the first is the target of a link from an earlier one.
        arrivals = {end: link for link, (start, end) in enumerate(lattice.links) if start < end}
        self._arrivals = dict(sorted(arrivals.items()))
        self._in_tree = set(arrivals.values())
        self.shape = [1 if n in self._in_tree else group.order for n in range(lattice.num_links)]
        self.shape += [4] * model.num_sites + [2] * len(charges)
        self.size, *self._strides = reversed([*accumulate(reversed(self.shape), mul, initial=1)])
        self._row_axes = 1 + sum(stride > _MOST_COLUMNS for stride in self._strides)
        self.columns = math.prod(self.shape[self._row_axes :])

    def _parts(self, by_axis: Sequence[np.ndarray], join: np.ufunc) -> Parts:
        """From arrays of (element, digit)."""

        def joined(tables: Sequence[np.ndarray]) -> np.ndarray:
            total = np.full((len(by_axis[0]), 1), join.identity)
            for table in tables:
                total = join(total[:, :, None], table[:, None, :]).reshape(len(total), -1)
            return total

        return Parts(joined(by_axis[: self._row_axes]), joined(by_axis[self._row_axes :]))

    def pick(self, values: np.ndarray, places: Places) -> np.ndarray:
        """Some entries of `values`, which need only broadcast to the array's shape."""
        values = np.ascontiguousarray(values)
        steps = np.array(np.broadcast_to(values, self.shape).strides) // values.itemsize
        offsets = [step * np.arange(n)[None] for step, n in zip(steps, self.shape, strict=True)]
        (of_rows,), (of_columns,) = self._parts(offsets, np.add)
        return values.ravel()[of_rows[places[0]] + of_columns[places[1]]]

    def _moves(self, of_links: dict[int, np.ndarray], vertices: Collection[int] = ()) -> Moves:
        """These permutations of links, and the charge transformation at `vertices`."""
        order = self.model.group.order
        images = [np.tile(np.arange(length), (order, 1)) for length in self.shape]
        phases = [np.ones((order, length)) for length in self.shape]
        for link, permutation in of_links.items():
            images[link] = permutation
        for axis, (vertex, *own) in enumerate(self.colours, self.model.lattice.num_links):
            if vertex in vertices:
                images[axis], phases[axis] = own
        offsets = self._parts([*map(mul, images, self._strides)], np.add)
        short = Parts(*(table.astype(np.uint32) for table in offsets))
        return Moves(short, self._parts(phases, np.multiply))

    def transformations(self, vertices: Collection[int]) -> Moves:
        """One element at all these vertices. What it does to the tree's links is left out."""
        group, of_links = self.model.group, {}
        for link, (source, target) in enumerate(self.model.lattice.links):
            if link not in self._in_tree:
                left, right = source in vertices, target in vertices
                each = (group.link_permutation(g * left, g * right) for g in range(group.order))
                of_links[link] = np.array([*each])
        return self._moves(of_links, vertices)

    def multiplications(self, link: int) -> Moves:
        """Each element, or its inverse, times the link.

        A tree link goes back to the identity by a transformation of all vertices beyond it.
        """
        if link not in self._in_tree:
            return self._moves({link: self.model.group.product})
        links = self.model.lattice.links
        beyond = {links[link].target}
        for vertex, arrival in self._arrivals.items():
            if links[arrival].source in beyond:
                beyond.add(vertex)
        return self.transformations(beyond)

    def locate(self, digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entry that any states go to, and their phases. `digits` has a row for each axis."""
        digits, phases = digits.copy(), np.ones(())
        for vertex, link in self._arrivals.items():
            if digits[link].any():
                phases = phases * self._transform(digits, digits[link].copy(), vertex)
        return np.asarray(np.ravel_multi_index(tuple(digits), self.shape)), phases

    def _transform(self, digits: np.ndarray, elements: np.ndarray, vertex: int) -> np.ndarray:
        """Apply Θ(element, vertex) to `digits` in place, and return the phases."""
        lattice, group = self.model.lattice, self.model.group
        for link in lattice.links_at[vertex]:
            if lattice.links[link].source == vertex:
                digits[link] = group.product[elements, digits[link]]
            if lattice.links[link].target == vertex:
                digits[link] = group.product[digits[link], group.inverse[elements]]
        phases = np.ones(())
        for row, (own, images, factors) in zip(
            digits[lattice.num_links :], self.colours, strict=True
        ):
            if own == vertex:
                phases, row[:] = phases * factors[elements, row], images[elements, row]
        return phases
