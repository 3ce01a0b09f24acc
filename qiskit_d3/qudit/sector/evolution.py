"""Layers with free angles in the sector, and the gradient of their distance from a state."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_d3.qudit import continuous
from qiskit_d3.qudit.fermions import exponential, hopping_eigenvalues
from qiskit_d3.qudit.sector.system import Sector
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState
from qiskit_d3.theory.terms import hamiltonian_terms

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
    """``exp(−i Σ angle × generator)``, for the angles in some `columns`."""

    columns: slice
    #: Applies it to a state, given those angles.
    turn: Callable[[np.ndarray, np.ndarray], np.ndarray]
    #: Gives ``<bra|generator|ket>`` for each column.
    slopes: Callable[[np.ndarray, np.ndarray], np.ndarray]


def _diagonal(first_column: int, generators: np.ndarray) -> _Factor:
    return _Factor(
        slice(first_column, first_column + len(generators)),
        lambda angles, state: np.exp(-1j * (angles @ generators)) * state,
        lambda bra, ket: generators @ (bra.conj() * ket),
    )


def _hopping(sector: Sector, link: int, share: float) -> _Factor:
    hop, eigenvalues = sector.hop(link), hopping_eigenvalues(sector.model.group)
    return _Factor(
        slice(HOPPING, HOPPING + 1),
        lambda angles, state: exponential(hop, eigenvalues, share * angles[0], state),
        lambda bra, ket: share * np.array([np.vdot(bra, hop @ ket)]),
    )


def _electric(sector: Sector) -> _Factor:
    irreps = np.eye(len(sector.model.group.irreps))[1:]
    return _Factor(
        slice(ELECTRIC, ELECTRIC + len(irreps)),
        lambda angles, state: sector.electric_factor(np.append(0, angles), state),
        lambda bra, ket: np.array([np.vdot(bra, sector.on_links(each, ket)) for each in irreps]),
    )


class SectorQuench:
    """A gauge-invariant `start`, evolved exactly or by layers whose matter has this `order`."""

    def __init__(self, model: Model, start: InitialState | np.ndarray, order: int = 1) -> None:
        self.model, self.sector, self._order = model, Sector(model), order
        #: The first column of the magnetic angles.
        self.magnetic = ELECTRIC + len(model.group.irreps) - 1
        self._start = self.sector.vector(start)
        self._hamiltonian = self.sector.product_with(hamiltonian_terms(model))

    def exact_at(self, time: float) -> np.ndarray:
        """The state with no Trotter error."""
        bounds = self.model.energy_bounds()
        return next(continuous.evolve(self._hamiltonian, bounds, self._start, time, [1]))

    @cached_property
    def _factors(self) -> list[_Factor]:
        """Those of one layer, in turn."""
        model, sector = self.model, self.sector
        factors = [_diagonal(self.magnetic, magnetic_shapes(model) @ sector.plaquettes_by_trace)]
        for link, share in model.matter_product(self._order) if model.has_matter else ():
            if link is None:
                factors.append(_diagonal(MASS, share * sector.staggered_number[None]))
            else:
                factors.append(_hopping(sector, link, share))
        return [*factors, _electric(sector)]

    def _in_turn(self, angles: np.ndarray) -> list[tuple[int, _Factor]]:
        """Each factor with its row. Row 0 has only an electric one, which precedes the layers."""
        layers = [(row, factor) for row in range(1, len(angles)) for factor in self._factors]
        return [(0, self._factors[-1]), *layers]

    def layered(self, angles: np.ndarray) -> np.ndarray:
        """The state after the layers that have these `angles`."""
        state = self._start
        for row, factor in self._in_turn(angles):
            state = factor.turn(angles[row, factor.columns], state)
        return state

    def infidelity(self, angles: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray]:
        """``1 − |<target|layered>|²``, and its gradient from one walk back through the layers."""
        state, gradient = self.layered(angles), np.zeros_like(angles)
        overlap = np.vdot(target, state)
        for row, factor in reversed(self._in_turn(angles)):
            changes = -1j * factor.slopes(target, state)
            gradient[row, factor.columns] -= 2 * (overlap.conjugate() * changes).real
            back = -angles[row, factor.columns]
            state, target = factor.turn(back, state), factor.turn(back, target)
        return float(1 - abs(overlap) ** 2), gradient
