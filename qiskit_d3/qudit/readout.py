"""The numerator and denominator of each method's estimate, on qudit states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.qudit.orbits import Orbits
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import Observable

#: The places of ``<Π>`` and ``<OΠ>`` on the axis that follows the probes'.
WEIGHT, VALUE = 0, 1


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
