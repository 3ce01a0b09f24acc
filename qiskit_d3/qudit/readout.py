"""The numerator and denominator of each method's estimate, on qudit states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import Observable

#: The places of ``<Π>`` and ``<OΠ>`` on the axis that follows the probes'.
WEIGHT, VALUE = 0, 1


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


class Probe(NamedTuple):
    """An observable O, behind the projector Π on the Gauss laws of `vertices`, if any."""

    observable: Observable
    vertices: tuple[int, ...] = ()


class ProbeReader:
    """Reads ``(<Π>, <OΠ>)`` for each probe."""

    def __init__(self, system: QuditSystem, probes: Sequence[Probe]) -> None:
        self.system, self.probes = system, probes
        self._orbits = {
            vertices: Orbits(system, vertices)
            for vertices in {probe.vertices for probe in probes}
            if vertices
        }

    def _projections(self, states: np.ndarray) -> list[np.ndarray]:
        kept = {vertices: orbits.project(states) for vertices, orbits in self._orbits.items()}
        return [kept.get(probe.vertices, states) for probe in self.probes]

    def of_states(self, states: np.ndarray) -> np.ndarray:
        """An array of (probe, 2, state)."""
        return np.array(
            [
                (np.vecdot(kept, kept), self.system.expectation(probe.observable, kept))
                for probe, kept in zip(self.probes, self._projections(states), strict=True)
            ]
        )

    def of_density(self, transposed: np.ndarray) -> np.ndarray:
        """An array of (probe, 2), from the transpose of a density matrix."""
        return np.array(
            [
                (kept.trace(), self.system.apply(probe.observable, kept).trace())
                for probe, kept in zip(self.probes, self._projections(transposed), strict=True)
            ]
        )
