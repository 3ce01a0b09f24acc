"""Layers with free angles in the sector, and the gradient of their distance from a state."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_d3.qudit import continuous
from qiskit_d3.qudit.fermions import exponential, hopping_eigenvalues
from qiskit_d3.qudit.sector.basis import Sector
from qiskit_d3.qudit.terms import link_images, magnetic_energy, staggered_number
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState
from qiskit_d3.theory.terms import Hopping, hamiltonian_terms

#: An array of angles has one row for each layer, and these columns. Those from `ELECTRIC` on are
#: for the representations but the trivial one, as a phase of the whole state is of no use.
MASS, HOPPING, ELECTRIC = 0, 1, 2


def magnetic_shapes(model: Model) -> np.ndarray:
    """For each of the last columns, the energies that it gives to the group's `traces`.

    The traces t and −t share one, as circuits would need more gates to tell them apart.
    """
    traces = np.array(model.group.traces)
    sizes = dict.fromkeys(np.abs(traces[:-1]).tolist())
    return np.array([np.sign(traces) * (np.abs(traces) == size) for size in sizes], dtype=float)


class _Factor(NamedTuple):
    """``exp(−i angle generator)``, for the angle in `column`."""

    column: int
    #: A diagonal, or a matrix that has no other `eigenvalues` than these.
    generator: np.ndarray | sparse.csr_array
    eigenvalues: range = range(0)
    share: float = 1.0

    def turn(self, angle: float, state: np.ndarray) -> np.ndarray:
        if self.eigenvalues:
            return exponential(self.generator, self.eigenvalues, self.share * angle, state)
        return np.exp(-1j * self.share * angle * self.generator) * state

    def generate(self, state: np.ndarray) -> np.ndarray:
        return self.share * (self.generator @ state if self.eigenvalues else self.generator * state)


class SectorQuench:
    """A gauge-invariant `start`, evolved exactly or by layers whose matter has this `order`."""

    def __init__(self, model: Model, start: InitialState | np.ndarray, order: int = 1) -> None:
        self.model, self.sector, self._order = model, Sector(model), order
        #: The first column of the magnetic angles.
        self.magnetic = ELECTRIC + len(model.group.irreps) - 1
        self._start = self.sector.vector(start)
        self._hamiltonian = self.sector.matrix(hamiltonian_terms(model)).astype(complex)

    def exact(self, dt: float, steps: int) -> Iterator[np.ndarray]:
        """The start, and the state after each of `steps` times `dt`, with no Trotter error."""
        bounds = self.model.energy_bounds()
        return continuous.evolve(self._hamiltonian.dot, bounds, self._start, dt, steps)

    @cached_property
    def _factors(self) -> list[_Factor]:
        """Those of one layer, in turn."""
        model, sector, digits = self.model, self.sector, list(self.sector.digits)
        factors = [
            _Factor(column, magnetic_energy(model, tuple(shape), digits))
            for column, shape in enumerate(magnetic_shapes(model), self.magnetic)
        ]
        for link, share in model.matter_product(self._order) if model.has_matter else ():
            if link is None:
                factors.append(_Factor(MASS, staggered_number(model, digits), share=share))
            else:
                hop = sector.matrix([Hopping(link)])
                factors.append(_Factor(HOPPING, hop, hopping_eigenvalues(model.group), share))
        for link in range(model.lattice.num_links):
            for column, irrep in enumerate(np.eye(len(model.group.irreps))[1:], ELECTRIC):
                images = link_images(model.group.by_irrep(irrep).real, link, sector.digits)
                factors.append(_Factor(column, sector.operator(images).astype(complex), range(2)))
        return factors

    def _in_turn(self, angles: np.ndarray) -> list[tuple[int, _Factor]]:
        """Each factor with its row. Row 0 has only an electric one, which precedes the layers."""
        pairs = ((row, factor) for row in range(len(angles)) for factor in self._factors)
        return [(row, f) for row, f in pairs if row or ELECTRIC <= f.column < self.magnetic]

    def layered(self, angles: np.ndarray) -> np.ndarray:
        """The state after the layers that have these `angles`."""
        state = self._start
        for row, factor in self._in_turn(angles):
            state = factor.turn(angles[row, factor.column], state)
        return state

    def infidelity(self, angles: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray]:
        """``1 − |<target|layered>|²``, and its gradient from one walk back through the layers."""
        state, gradient = self.layered(angles), np.zeros_like(angles)
        overlap = np.vdot(target, state)
        for row, factor in reversed(self._in_turn(angles)):
            change = -1j * np.vdot(target, factor.generate(state))
            gradient[row, factor.column] -= 2 * (overlap.conjugate() * change).real
            back = -angles[row, factor.column]
            state, target = factor.turn(back, state), factor.turn(back, target)
        return float(1 - abs(overlap) ** 2), gradient
