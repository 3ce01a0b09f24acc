"""Gauge orbits of the basis states, which make the gauge projector two sparse products."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qiskit_d3.qudit.system import QuditSystem


class Orbits:
    """The orbits under the gauge transformations at `vertices`."""

    def __init__(self, system: QuditSystem, vertices: Sequence[int]) -> None:
        dimension = system.model.dimension
        smallest = np.arange(dimension)
        group = system.model.group
        steps = [element for element in group.factors for _ in group.powers(element)[1:]]
        for vertex in vertices:
            for element in steps:
                smallest = np.minimum(smallest, smallest[system.transformation(element, vertex)[0]])
        self.representatives, self._labels, self.sizes = np.unique(
            smallest, return_inverse=True, return_counts=True
        )
        # An orbit holds at most one invariant state; with matter its phases may cancel to none.
        seeds = np.zeros(dimension, dtype=complex)
        seeds[self.representatives] = np.sqrt(self.sizes)
        self._invariant = system.project(seeds, vertices)
        rows = (np.arange(dimension), self._labels)
        self._membership = sparse.csr_array((np.ones(dimension), rows))
        self._overlaps = sparse.csr_array((self._invariant.conj(), rows))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum over each orbit, along the last axis."""
        return values @ self._membership

    def project(self, states: np.ndarray) -> np.ndarray:
        """The projector on the Gauss laws of these vertices."""
        return np.take(states @ self._overlaps, self._labels, axis=-1) * self._invariant
