"""The operators of a model, acting on arrays of state vectors.

A state is a vector whose index has one digit per link and then per site, the first link's the
most significant. Every method acts on the last axis, so leading axes are a batch.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial, reduce

import numpy as np
from scipy.linalg import expm

from qiskit_d3.qudit.fermions import hopping_matrices
from qiskit_d3.theory import group
from qiskit_d3.theory.model import OCCUPATION, Model
from qiskit_d3.theory.observables import Observable, Term


class QuditSystem:
    """The Trotter step of length `dt`, the gauge transformations and the observables."""

    def __init__(self, model: Model, dt: float, order: int = 1) -> None:
        self.model, self.dt, self.order = model, dt, order
        self.shape = (group.ORDER,) * model.lattice.num_links + (4,) * model.num_sites
        self._digits = np.indices(self.shape, sparse=True)
        self._transformations: dict[tuple[int, int], tuple[np.ndarray, np.ndarray | None]] = {}
        self._diagonals: dict[tuple[Term, ...], np.ndarray] = {}

    def _flat(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.shape).ravel()

    def _site_digit(self, vertex: int) -> np.ndarray:
        return self._digits[self.model.lattice.num_links + vertex]

    def initial_state(self) -> np.ndarray:
        """Every link trivial; with matter, odd sites full and even ones empty."""
        lattice = self.model.lattice
        state = np.array(group.ORDER ** (-lattice.num_links / 2), dtype=complex)
        for vertex in range(self.model.num_sites):
            state = state * (self._site_digit(vertex) == 3 * lattice.is_odd(vertex))
        return self._flat(state).copy()

    def diagonal(self, terms: Iterable[Term]) -> np.ndarray:
        """The sum of trace and occupation terms on every basis state."""
        terms = tuple(terms)
        if terms not in self._diagonals:
            total = sum((term.factor * self._term_values(term) for term in terms), np.zeros(()))
            self._diagonals[terms] = self._flat(total)
        return self._diagonals[terms]

    def _term_values(self, term: Term) -> np.ndarray:
        if term.kind == "occupation":
            return OCCUPATION[self._site_digit(term.place)]
        a, b, c, d = (self._digits[link] for link in self.model.lattice.plaquettes[term.place])
        factors = (a, b, group.INVERSE[c], group.INVERSE[d])
        return group.TRACE[reduce(lambda left, right: group.PRODUCT[left, right], factors)]

    @cached_property
    def _magnetic_energy(self) -> np.ndarray:
        plaquettes = range(self.model.lattice.num_plaquettes)
        return self.diagonal(Term("trace", p, -self.model.coupling) for p in plaquettes)

    @cached_property
    def _mass_energy(self) -> np.ndarray:
        sites = range(self.model.num_sites)
        return self.diagonal(Term("occupation", v, self.model.staggered_mass(v)) for v in sites)

    @cached_property
    def _hopping_energies(self) -> list[np.ndarray]:
        model = self.model
        if not model.hopping:
            return []
        links = range(model.lattice.num_links)
        return [model.hopping * hopping_matrices(model, link) for link in links]

    @cached_property
    def diagonal_factor(self) -> np.ndarray:
        """``exp(−i H_B dt)`` on every basis state."""
        return np.exp(-1j * self.dt * self._magnetic_energy)

    @cached_property
    def link_factor(self) -> np.ndarray:
        """``exp(−i H_E dt / order)`` on one link."""
        return expm(-1j * self.dt / self.order * self.model.link_hamiltonian())

    @cached_property
    def _matter_factors(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        factors: list[Callable[[np.ndarray], np.ndarray]] = []
        for link, share in self.model.matter_product(self.order) if self.model.has_matter else ():
            if link is None:
                phases = np.exp(-1j * share * self.dt * self._mass_energy)
                factors.append(partial(np.multiply, phases))
            else:
                unitaries = expm(-1j * share * self.dt * self._hopping_energies[link])
                factors.append(partial(self._apply_to_sites, unitaries, link))
        return factors

    def _apply_to_sites(self, matrices: np.ndarray, link: int, states: np.ndarray) -> np.ndarray:
        """Apply ``matrices[g]`` to the sites, where `link` holds g."""
        later_links = group.ORDER ** (self.model.lattice.num_links - link - 1)
        blocks = states.reshape(-1, group.ORDER, later_links, 4**self.model.num_sites)
        return (blocks @ matrices.mT).reshape(states.shape)

    def apply_to_link(self, matrix: np.ndarray, link: int, states: np.ndarray) -> np.ndarray:
        """Apply a 6x6 `matrix` to one link."""
        stride = math.prod(self.shape[link + 1 :])
        if stride == 1:
            return (states.reshape(-1, group.ORDER) @ matrix.T).reshape(states.shape)
        return (matrix @ states.reshape(-1, group.ORDER, stride)).reshape(states.shape)

    def _electric_step(self, states: np.ndarray) -> np.ndarray:
        for link in range(self.model.lattice.num_links):
            states = self.apply_to_link(self.link_factor, link, states)
        return states

    def step(self, states: np.ndarray) -> np.ndarray:
        """One Trotter step: B, matter, E at first order; E/2, B, matter, E/2 at second."""
        if self.order == 2:
            states = self._electric_step(states)
        states = states * self.diagonal_factor
        for factor in self._matter_factors:
            states = factor(states)
        return self._electric_step(states)

    def apply_hamiltonian(self, states: np.ndarray) -> np.ndarray:
        """The whole Hamiltonian."""
        total = states * (self._magnetic_energy + self._mass_energy)
        electric = self.model.link_hamiltonian().astype(complex)
        for link in range(self.model.lattice.num_links):
            total += self.apply_to_link(electric, link, states)
        for link, matrices in enumerate(self._hopping_energies):
            total += self._apply_to_sites(matrices, link, states)
        return total

    def transformation(self, element: int, vertex: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Θ as ``(Θψ)[i] = phases[i] ψ[sources[i]]``. Without matter, `phases` is None."""
        if (element, vertex) not in self._transformations:
            digits, phases = list(self._digits), None
            undo = self.model.lattice.gauge_action(int(group.INVERSE[element]), vertex)
            for link, (left, right) in undo.items():
                digits[link] = group.link_permutation(left, right)[digits[link]]
            if self.model.has_matter:
                charge = group.charge_operator(element, self.model.lattice.is_odd(vertex))
                site = self._site_digit(vertex)
                digits[self.model.lattice.num_links + vertex] = np.abs(charge).argmax(axis=1)[site]
                phases = self._flat(charge.sum(axis=1)[site])
            sources = np.ravel_multi_index(digits, self.shape).ravel()
            self._transformations[element, vertex] = sources, phases
        return self._transformations[element, vertex]

    def transform(self, element: int, vertex: int, states: np.ndarray) -> np.ndarray:
        """Θ(element, vertex)."""
        sources, phases = self.transformation(element, vertex)
        moved = np.take(states, sources, axis=-1)
        return moved if phases is None else moved * phases

    def project_check(self, element: int, vertex: int, states: np.ndarray) -> np.ndarray:
        """The projector on the eigenvalue 1 of Θ(element, vertex)."""
        total = states + self.transform(element, vertex, states)
        if element in group.ROTATIONS:
            total += self.transform(int(group.INVERSE[element]), vertex, states)
        total *= 1 / 3 if element in group.ROTATIONS else 1 / 2
        return total

    def project(self, states: np.ndarray, vertices: Iterable[int] | None = None) -> np.ndarray:
        """The projector on the Gauss laws of `vertices`, by default all."""
        for vertex in range(self.model.lattice.num_vertices) if vertices is None else vertices:
            # Every element is a reflection or none times a rotation, so the average factorises.
            states = self.project_check(3, vertex, self.project_check(1, vertex, states))
        return states

    def apply(self, observable: Observable, states: np.ndarray) -> np.ndarray:
        """The observable's operator; for a gauge violation, that is its Θ."""
        if observable.is_violation:
            element, vertex = observable.indices
            return self.transform(element, vertex, states)
        if observable.kind == "electric_energy":
            hamiltonian = self.model.link_hamiltonian().astype(complex)
            links = (term.place for term in observable.terms)
            return reduce(np.add, (self.apply_to_link(hamiltonian, link, states) for link in links))
        return states * self.diagonal(observable.terms)

    def expectation(self, observable: Observable, states: np.ndarray) -> np.ndarray:
        """``<ψ|O|ψ>`` for each state, not divided by its norm."""
        return np.vecdot(states, self.apply(observable, states))
