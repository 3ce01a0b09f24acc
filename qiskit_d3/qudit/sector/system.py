"""The operators of a model among its gauge-invariant states, and what they cost.

A function of a link's representation, such as H_E, is a sum of its multiplications by the group's
elements. A small sector, or one with colours, stores those as matrices. Any other has `loops`.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, reduce
from itertools import pairwise
from operator import matmul
from typing import TypeAlias

import joblib
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qiskit_d3.errors import TooLargeError
from qiskit_d3.qudit.fermions import exponential, hopping_eigenvalues
from qiskit_d3.qudit.sector.basis import Basis
from qiskit_d3.qudit.terms import action_of, staggered_number
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.theory.layers import Energies, Layer
from qiskit_d3.theory.model import Model, weight_of
from qiskit_d3.theory.terms import Electric, Hopping, Product, Return, Term, Trace

#: Up to so many states, matrices are built before the compiled loop has loaded.
MOST_STORED = 100_000
_BYTES_PER_ENTRY = 80  # a complex value and its index, in the copies that adding matrices makes
_BYTES_PER_STATE = 290  # the basis, the diagonals, and the vectors of a series in continuous time
#: In products with H: building the sector, and one layer.
_STORED_WORK, _COMPILED_WORK = (100, 5), (4, 1.5)
_WORK_OF_A_CALL = 10_000

Matrix: TypeAlias = sparse.csr_array | LinearOperator


def _is_stored(model: Model, charges: Sequence[int] = ()) -> bool:
    return bool(model.has_matter or charges) or model.physical_dimension <= MOST_STORED


def _entries(model: Model) -> int:
    """About how many the Hamiltonian has."""
    per_link = model.group.order + (2 if model.hopping else -1)
    return model.physical_dimension * (1 + per_link * model.lattice.num_links)


def work(model: Model, products: int = 0, layers: int = 0, builds: int = 1) -> float:
    """The matrix entries that a job applies, each in a few nanoseconds."""
    to_build, of_a_layer = _STORED_WORK if _is_stored(model) else _COMPILED_WORK
    entries = min(_entries(model), 10**30) + _WORK_OF_A_CALL
    return entries * (products + of_a_layer * layers + to_build * builds)


def require_room(model: Model, job: str, charges: Sequence[int] = ()) -> int:
    """The bytes that a `Sector` needs. Raises `TooLargeError` if the machine lacks them."""
    needed = _BYTES_PER_STATE * model.physical_dimension
    if _is_stored(model, charges):
        needed = 2 ** len(charges) * _BYTES_PER_ENTRY * _entries(model)
    require_memory(needed, job, advice="")
    if model.physical_dimension * model.group.order << len(charges) >= 2**32:
        raise TooLargeError(f"{job} has more gauge-invariant states than can be numbered.")
    return needed


class Sector(Basis):
    """The gauge-invariant states of `model`. No digit follows the number of `threads`."""

    def __init__(self, model: Model, charges: Sequence[int] = (), threads: int = 0) -> None:
        super().__init__(model, charges)
        self._stored, self._threads = _is_stored(model, charges), threads or joblib.cpu_count()
        self.links = range(model.lattice.num_links)
        # Plain dictionaries, as a cache of bound methods would keep gigabytes for the collector.
        self._multiplications: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._diagonals: dict[Term, np.ndarray] = {}
        self._hops: dict[int, sparse.csr_array] = {}

    def diagonal(self, term: Term) -> np.ndarray:
        """The real part of a diagonal term, without its factor."""
        if (plain := term.without_factor()) not in self._diagonals:
            values = np.real(action_of(self.model, term).values(self.axes))
            short = values.astype(np.int8)
            self._diagonals[plain] = self.pick(short if (short == values).all() else values)
        return self._diagonals[plain]

    @cached_property
    def plaquettes_by_trace(self) -> np.ndarray:
        """For each of the group's `traces`, the summed weights of the plaquettes that have it."""
        model = self.model
        counts = np.zeros((len(model.group.traces), self.dimension), np.int8)
        if model.plaquette_weights:
            counts = counts.astype(float)
        for plaquette in range(model.lattice.num_plaquettes):
            traces = self.diagonal(Trace.of_plaquette(model, plaquette))
            has_it = traces == np.array(model.group.traces, np.int8)[:, None]
            counts += (
                model.plaquette_weights[plaquette] * has_it if model.plaquette_weights else has_it
            )
        return counts

    def magnetic_energy(self, by_trace: Iterable[float]) -> np.ndarray:
        return np.asarray(sum(map(np.multiply, by_trace, self.plaquettes_by_trace)))

    @cached_property
    def staggered_number(self) -> np.ndarray:
        return self.pick(staggered_number(self.model, self.axes))

    def hop(self, link: int) -> sparse.csr_array:
        if link not in self._hops:
            self._hops[link] = self.matrix([Hopping(link)]).astype(complex)
        return self._hops[link]

    def _shares(self, by_irrep: ArrayLike) -> np.ndarray:
        """Those of the multiplications whose sum has these eigenvalues."""
        characters = self.model.group.characters
        return (characters[:, 0] * by_irrep) @ characters / self.model.group.order

    def on_links(self, by_irrep: ArrayLike, vector: np.ndarray) -> np.ndarray:
        """The weighted sum over links of the operator with these eigenvalues in the `irreps`."""
        shares = self._shares(by_irrep)
        weights = {n: weight_of(self.model.link_weights, n) * shares for n in self.links}
        return self._moved(weights, vector * self.norms) / self.norms

    def electric_factor(self, angles: Energies | np.ndarray, vector: np.ndarray) -> np.ndarray:
        """``exp(−i weight angle)`` on each link, by its representation."""
        amplitudes = vector * self.norms
        for link in self.links:
            phases = np.exp(-1j * weight_of(self.model.link_weights, link) * np.array(angles))
            amplitudes = self._moved({link: self._shares(phases)}, amplitudes)
        return amplitudes / self.norms

    def _moved(self, weights: dict[int, np.ndarray], amplitudes: np.ndarray) -> np.ndarray:
        """The sum of some links' weighted multiplications, on the amplitudes of the leaders."""
        if self._stored:
            for link in weights.keys() - self._multiplications.keys():
                self._multiplications[link] = self.multiplications(link)
            pairs = ((own, *self._multiplications[link]) for link, own in weights.items())
            return np.asarray(sum(own @ (phases * amplitudes.take(n)) for own, n, phases in pairs))
        from qiskit_d3.qudit.sector.loops import add_moved  # Numba is slow to import

        images = [self.tree.multiplications(link).images for link in weights]
        tables = [np.concatenate([t[1:] for t in part]) for part in zip(*images, strict=True)]
        unmoved = sum(own[0] for own in weights.values())  # by the identity
        others = np.concatenate([own[1:] for own in weights.values()])
        sums = np.empty_like(amplitudes)

        def add(part: slice) -> None:
            np.multiply(unmoved, amplitudes[part], out=sums[part])
            rows, columns = (axis[part] for axis in self.places)
            add_moved(sums[part], rows, columns, *tables, others, self.indices, amplitudes)

        ends = np.linspace(0, self.dimension, self._threads + 1, dtype=int)
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(add, (slice(*pair) for pair in pairwise(ends))))
        return sums

    def _link_matrix(self, weights: dict[int, np.ndarray]) -> sparse.csr_array:
        """As `_moved`, on vectors."""
        columns = np.empty((self.dimension, len(weights), self.model.group.order), np.int32)
        entries = np.empty(columns.shape, complex if self.tree.colours else float)
        for n, (link, own) in enumerate(weights.items()):
            leaders, phases = self.multiplications(link)
            columns[:, n] = leaders.T
            entries[:, n] = (own[:, None] * phases * (self.norms[leaders] / self.norms)).T
        wide = sparse.get_index_dtype(maxval=columns.size)
        starts = np.arange(0, columns.size + 1, columns[0].size, dtype=wide)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), self._square)

    @property
    def _square(self) -> tuple[int, int]:
        return self.dimension, self.dimension

    def matrix(self, terms: Iterable[Term], model: Model | None = None) -> Matrix:
        """The sum of `terms`, which may be those of a `model` with other couplings."""
        electric = self._shares((model or self.model).electric_energies)
        diagonal, weights, rest = np.zeros(self.dimension), dict[int, np.ndarray](), []
        for term in terms:
            if isinstance(term, Electric):
                weights[term.link] = weights.get(term.link, 0) + term.factor * electric
            elif (action := action_of(model or self.model, term)).is_diagonal:
                diagonal += term.factor * self.diagonal(term)
            elif isinstance(term, Product):  # as one matrix, it could have far more entries
                each = (aslinearoperator(self.matrix([term.of[n]], model)) for n in term.real)
                rest.append(term.factor * reduce(matmul, each))
            else:
                rest.append(term.factor * self.operator(action.images(self.digits)))
        if self._stored and all(map(sparse.issparse, rest)):
            rest += [self._link_matrix(weights)] if weights else []
            return sum(rest, sparse.diags_array(diagonal, format="csr"))

        def apply(vector: np.ndarray) -> np.ndarray:
            vector = vector.ravel()
            total = diagonal * vector
            if weights:
                total = total + self._moved(weights, vector * self.norms) / self.norms
            return sum((matrix @ vector for matrix in rest), total)

        return LinearOperator(self._square, apply, dtype=complex if self.tree.colours else float)

    def product_with(self, terms: Iterable[Term], model: Model | None = None) -> Callable:
        """What applies their `matrix` to a complex vector, with no conversion each time."""
        matrix = self.matrix(terms, model)
        return (matrix.astype(complex) if sparse.issparse(matrix) else matrix).dot

    def observable(
        self, terms: Sequence[Term], start: np.ndarray | None = None
    ) -> Callable[[np.ndarray], float]:
        """What gives the real mean of the `terms` in a vector. A quench returns to its `start`."""
        if terms and isinstance(terms[0], Return):
            start = self.vector(terms[0].start) if start is None else start
            return lambda vector: abs(np.vdot(start, vector)) ** 2
        if all(action_of(self.model, term).is_diagonal for term in terms):
            parts = [(term.factor, self.diagonal(term)) for term in terms]

            def mean(vector: np.ndarray) -> float:
                chances = vector.real**2 + vector.imag**2
                return float(sum(factor * (chances @ values) for factor, values in parts))

            return mean
        apply = self.product_with(terms)
        return lambda vector: float(np.vdot(vector, apply(vector)).real)

    def step(self, vector: np.ndarray, layer: Layer) -> np.ndarray:
        """One layer."""
        model, time = self.model, layer.time
        if layer.before:
            vector = self.electric_factor(np.multiply(time, layer.before), vector)
        vector = vector * np.exp(-1j * time * self.magnetic_energy(map(float, layer.magnetic)))
        for link, share in model.matter_product(layer.order) if model.has_matter else ():
            if link is None:
                vector = vector * np.exp(-1j * share * time * layer.mass * self.staggered_number)
            else:
                angle = share * time * layer.hopping
                vector = exponential(
                    self.hop(link), hopping_eigenvalues(model.group), angle, vector
                )
        return self.electric_factor(np.multiply(time, layer.electric), vector)
