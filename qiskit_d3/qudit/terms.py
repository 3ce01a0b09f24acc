"""How each kind of term acts on qudits, without its factor.

A basis state is given by its *digits*: one for each link, and then one for each site.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from qiskit_d3.qudit.fermions import ANNIHILATE, hopping_matrices
from qiskit_d3.theory.layers import Energies
from qiskit_d3.theory.model import OCCUPATION, Model, weight_of
from qiskit_d3.theory.paths import Path, product_along
from qiskit_d3.theory.terms import (
    Constant,
    Electric,
    Flux,
    Hopping,
    Occupation,
    Product,
    Term,
    Trace,
)

T = TypeVar("T", bound=Term)
#: A matrix on the sites for each value of a link.
ByElement = list[sparse.csc_array]
#: Basis states go to the sum of these digits, each with its amplitudes.
Images = Iterator[tuple[np.ndarray, np.ndarray]]


class Action(Generic[T]):
    """A term that `is_diagonal` gives its `values`. Any other gives `apply` and `images`."""

    is_diagonal = False

    def __init__(self, model: Model, term: T) -> None:
        self.model, self.term = model, term

    def values(self, digits: Sequence[np.ndarray]) -> np.ndarray:
        raise NotImplementedError

    def apply(self, states: np.ndarray) -> np.ndarray:
        """On vectors of all links and sites."""
        shape = (self.model.group.order,) * self.model.lattice.num_links
        shape += (4,) * self.model.num_sites
        values = self.values(np.indices(shape, sparse=True))
        return (states.reshape(-1, *shape) * values).reshape(states.shape)

    def images(self, digits: np.ndarray) -> Images:
        """Of basis states, for the sector. That has its own way with H_E."""
        raise NotImplementedError


class TraceAction(Action[Trace]):
    is_diagonal = True

    def values(self, digits: Sequence[np.ndarray]) -> np.ndarray:
        group = self.model.group
        return self.term.by_element(group)[product_along(group, self.term.path.moves, digits)]


class ProductAction(Action[Product]):
    def __init__(self, model: Model, term: Product) -> None:
        super().__init__(model, term)
        self._each = [action_of(model, factor) for factor in term.of]
        self.is_diagonal = all(action.is_diagonal for action in self._each)

    def values(self, digits: Sequence[np.ndarray]) -> np.ndarray:
        return self.term.value([action.values(digits) for action in self._each])

    def apply(self, states: np.ndarray) -> np.ndarray:
        def product(places: Sequence[int]) -> np.ndarray:
            return reduce(lambda done, n: self._each[n].apply(done), places, states)

        real, imaginary = self.term.real, self.term.imaginary
        return product(real) + 1j * product(imaginary) if imaginary else product(real)


class ConstantAction(Action[Constant]):
    is_diagonal = True

    def values(self, digits: Sequence[np.ndarray]) -> np.ndarray:
        return np.ones(())


class OccupationAction(Action[Occupation]):
    is_diagonal = True

    def values(self, digits: Sequence[np.ndarray]) -> np.ndarray:
        return OCCUPATION[digits[self.model.lattice.num_links + self.term.vertex]]


class ElectricAction(Action[Electric]):
    @cached_property
    def _matrix(self) -> np.ndarray:
        return self.model.link_hamiltonian()

    def apply(self, states: np.ndarray) -> np.ndarray:
        return on_link(self.model, self._matrix.astype(complex), self.term.link, states)


class HoppingAction(Action[Hopping]):
    @cached_property
    def _matrices(self) -> ByElement:
        return hopping_matrices(self.model, self.term.link)

    def apply(self, states: np.ndarray) -> np.ndarray:
        return on_sites(self.model, self._matrices, self.term.link, states)

    def images(self, digits: np.ndarray) -> Images:
        """``ψ†_a(source) U_ab ψ_b(target)`` for each a and b, and then the way back."""
        source, target = self.model.lattice.links[self.term.link]
        forward = self.model.group.tau[digits[self.term.link]]
        for start, end, tau in ((target, source, forward), (source, target, forward.conj().mT)):
            for a, b in np.ndindex(2, 2):
                image, weights = digits.copy(), tau[:, a, b]
                sites = image[self.model.lattice.num_links :]
                for operator, vertex in ((ANNIHILATE[b], start), (ANNIHILATE[a].T, end)):
                    string = (-1.0) ** OCCUPATION[sites[:vertex]].sum(axis=0)
                    weights = weights * string * operator.sum(axis=0)[sites[vertex]]
                    sites[vertex] = np.abs(operator).argmax(axis=0)[sites[vertex]]
                yield image, weights


ACTIONS: dict[type[Term], type[Action]] = {
    Trace: TraceAction,
    Flux: TraceAction,
    Product: ProductAction,
    Constant: ConstantAction,
    Occupation: OccupationAction,
    Electric: ElectricAction,
    Hopping: HoppingAction,
}


def action_of(model: Model, term: Term) -> Action:
    return ACTIONS[type(term)](model, term)


def magnetic_energy(model: Model, by_trace: Energies, digits: Sequence[np.ndarray]) -> np.ndarray:
    """The weighted sum over plaquettes, if the group's `traces` have these energies."""
    group = model.group
    of_element = np.array([by_trace[group.traces.index(trace)] for trace in group.trace])
    paths = (Path.round_plaquette(model.lattice, n) for n in range(model.lattice.num_plaquettes))
    energies = (of_element[product_along(group, path.moves, digits)] for path in paths)
    weighted = (weight_of(model.plaquette_weights, n) * own for n, own in enumerate(energies))
    return sum(weighted, np.zeros(()))


def staggered_number(model: Model, digits: Sequence[np.ndarray]) -> np.ndarray:
    """``Σ (−1)^(x+y) n``."""
    sites = enumerate(digits[model.lattice.num_links :])
    return sum((model.lattice.stagger(v) * OCCUPATION[site] for v, site in sites), np.zeros(()))


def on_link(model: Model, matrix: np.ndarray, link: int, states: np.ndarray) -> np.ndarray:
    """Apply `matrix` to one link."""
    order = model.group.order
    stride = model.dimension // order ** (link + 1)
    if stride == 1:
        return (states.reshape(-1, order) @ matrix.T).reshape(states.shape)
    return (matrix @ states.reshape(-1, order, stride)).reshape(states.shape)


def on_sites(model: Model, matrices: ByElement, link: int, states: np.ndarray) -> np.ndarray:
    """Apply ``matrices[g]`` to the sites, where `link` holds g."""
    order = model.group.order
    later_links, size = order ** (model.lattice.num_links - link - 1), 4**model.num_sites
    blocks = states.reshape(-1, order, later_links, size)
    result = np.empty(blocks.shape, dtype=complex)
    for element, matrix in enumerate(matrices):
        columns = blocks[:, element].reshape(-1, size).T
        result[:, element] = (matrix @ columns).T.reshape(-1, later_links, size)
    return result.reshape(states.shape)
