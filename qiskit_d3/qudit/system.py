"""The operators of a model, acting on arrays of state vectors.

A state is a vector whose index has one digit per link and then per site, the first link's the
most significant. Every method acts on the last axis, so leading axes are a batch.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from qiskit_d3.qudit.fermions import hopping_matrices, hopping_unitary
from qiskit_d3.qudit.states import amplitudes
from qiskit_d3.qudit.terms import action_of, magnetic_energy, on_link, on_sites, staggered_number
from qiskit_d3.theory.layers import Energies, Layer
from qiskit_d3.theory.model import Model, weight_of
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import ElectricVacuum, InitialState
from qiskit_d3.theory.terms import Return, Term

_ROUNDING = 1e-12  # of an amplitude
_LAYERS_KEPT = 2  # each holds as many numbers as a state

StepFactor = Callable[[np.ndarray], np.ndarray]


class QuditSystem:
    """The Trotter step of length `dt`, the gauge transformations and the observables.

    The quench begins in `start`: a named state or a vector, by default the electric vacuum.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        order: int = 1,
        start: InitialState | np.ndarray | None = None,
    ) -> None:
        self.model, self.trotter_step = model, Layer.trotter(model, dt, order)
        self.shape = (model.group.order,) * model.lattice.num_links + (4,) * model.num_sites
        self._start = ElectricVacuum() if start is None else start
        self._digits = np.indices(self.shape, sparse=True)
        self._transformations: dict[tuple[int, int], tuple[np.ndarray, np.ndarray | None]] = {}
        self._diagonals: dict[tuple[Term, ...], np.ndarray] = {}
        self._action = cache(partial(action_of, model))
        self._factors = lru_cache(maxsize=_LAYERS_KEPT)(self._factors_of)

    def _flat(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.shape).ravel()

    def initial_state(self) -> np.ndarray:
        """The vector from which the quench starts."""
        if isinstance(self._start, np.ndarray):
            return self._start.copy()
        return self._flat(amplitudes(self.model, self._start, self._digits)).astype(complex)

    def diagonal(self, terms: Iterable[Term]) -> np.ndarray:
        """The sum of diagonal `terms` on every basis state."""
        terms = tuple(terms)
        if terms not in self._diagonals:
            values = (term.factor * self._action(term).values(self._digits) for term in terms)
            self._diagonals[terms] = self._flat(sum(values, np.zeros(())))
        return self._diagonals[terms]

    def _factors_of(self, layer: Layer) -> list[StepFactor]:
        model, group = self.model, self.model.group

        def electric(energies: Energies) -> list[StepFactor]:
            factors: list[StepFactor] = []
            for link in range(model.lattice.num_links):
                time = layer.time * weight_of(model.link_weights, link)
                matrix = group.by_irrep(np.exp(-1j * time * np.array(energies)))
                factors.append(partial(on_link, model, matrix, link))
            return factors

        def diagonal(energies: np.ndarray) -> StepFactor:
            return partial(np.multiply, self._flat(np.exp(-1j * layer.time * energies)))

        factors = electric(layer.before) if layer.before else []
        factors.append(diagonal(magnetic_energy(model, layer.magnetic, self._digits)))
        for link, share in model.matter_product(layer.order) if model.has_matter else ():
            if link is None:
                factors.append(diagonal(share * layer.mass * staggered_number(model, self._digits)))
            else:
                angle = share * layer.time * layer.hopping
                hops = hopping_matrices(model, link)
                unitaries = [hopping_unitary(group, hop, angle) for hop in hops]
                factors.append(partial(on_sites, model, unitaries, link))
        return factors + electric(layer.electric)

    def step(self, states: np.ndarray, layer: Layer | None = None) -> np.ndarray:
        """One layer, by default the Trotter step."""
        for factor in self._factors(layer or self.trotter_step):
            states = factor(states)
        return states

    def apply_terms(self, terms: Sequence[Term], states: np.ndarray) -> np.ndarray:
        """The sum of `terms`."""
        if terms and isinstance(terms[0], Return):  # it stands alone, and only we know the start
            start = self.initial_state()
            return np.multiply.outer(states @ start.conj(), start)
        diagonal = self.diagonal(term for term in terms if self._action(term).is_diagonal)
        total = np.multiply(states, diagonal, dtype=complex)
        for term in terms:
            if not self._action(term).is_diagonal:
                total += term.factor * self._action(term).apply(states)
        return total

    def transformation(self, element: int, vertex: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Θ as ``(Θψ)[i] = phases[i] ψ[sources[i]]``. Without matter, `phases` is None."""
        if (element, vertex) not in self._transformations:
            group, digits, phases = self.model.group, list(self._digits), None
            undo = self.model.lattice.gauge_action(int(group.inverse[element]), vertex)
            for link, (left, right) in undo.items():
                digits[link] = group.link_permutation(left, right)[digits[link]]
            if self.model.has_matter:
                charge = group.charge_operator(element, self.model.lattice.is_odd(vertex))
                site = self._digits[self.model.lattice.num_links + vertex]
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
        powers = self.model.group.powers(element)
        total = states + self.transform(element, vertex, states)
        for power in powers[2:]:
            total += self.transform(power, vertex, states)
        total *= 1 / max(2, len(powers))
        return total

    def passing(self, element: int, vertex: int, states: np.ndarray) -> np.ndarray:
        """As `project_check`. Of a state that fails for certain, not even rounding is left."""
        kept = self.project_check(element, vertex, states)
        kept[np.vecdot(kept, kept).real < _ROUNDING**2 * np.vecdot(states, states).real] = 0
        return kept

    def project(self, states: np.ndarray, vertices: Iterable[int] | None = None) -> np.ndarray:
        """The projector on the Gauss laws of `vertices`, by default all."""
        for vertex in range(self.model.lattice.num_vertices) if vertices is None else vertices:
            for element in self.model.group.factors:
                states = self.project_check(element, vertex, states)
        return states

    def apply(self, observable: Observable, states: np.ndarray) -> np.ndarray:
        """The observable's operator; for a gauge violation, that is its Θ."""
        if observable.is_violation:
            element, vertex = observable.indices
            return self.transform(element, vertex, states)
        return self.apply_terms(observable.terms, states)

    def expectation(self, observable: Observable, states: np.ndarray) -> np.ndarray:
        """``<ψ|O|ψ>`` for each state, not divided by its norm."""
        return np.vecdot(states, self.apply(observable, states))
