"""The lowest gauge-invariant levels, and the observables of the ground state."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from qiskit_d3.errors import InputError, shown, whole_number
from qiskit_d3.phases import announce
from qiskit_d3.qudit.sector.system import Matrix, Sector, require_room
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.theory.model import Model, require_model
from qiskit_d3.theory.observables import Observable, parse_all
from qiskit_d3.theory.terms import Return, hamiltonian_terms

#: Up to here LAPACK takes under a second, and no cluster of levels can slow it.
_MAX_DENSE = 1500
_FEWEST_FOR_LANCZOS = 100
_RELATIVE_DEGENERACY = 1e-11


class _Level(NamedTuple):
    energy: float
    fermions: int
    #: Its amplitudes on the sector's basis vectors of that many fermions.
    amplitudes: np.ndarray


@dataclass(frozen=True)
class Spectrum:
    """What `spectrum` returns.

    Attributes:
        model: The theory.
        dimension: The number of gauge-invariant states among which the levels were sought.
        energies: The lowest levels, ascending. A degenerate level appears once for each state.
        fermions: The number of fermions in each level; None with no matter.
        degeneracy: How many states share the lowest energy, to within rounding.
        ground_state: Each observable's value, averaged over those states.
        charges: The vertices of the static charges, if any.
    """

    model: Model
    dimension: int
    energies: list[float]
    fermions: list[int] | None
    degeneracy: int
    ground_state: dict[str, float]
    _sector: Sector = field(repr=False, compare=False)
    _levels: list[_Level] = field(repr=False, compare=False)
    charges: tuple[int, ...] = ()

    @property
    def states(self) -> np.ndarray:
        """A row for each level: its eigenvector, in the basis of `PhysicalSpace`.

        With `charges`, the basis is that of the states which hold them.
        """
        return np.array([_vector(self._sector, level) for level in self._levels])

    def state(self, level: int = 0) -> np.ndarray:
        """An eigenvector, in the basis of `hamiltonian`.

        Args:
            level: Its place in `energies`.

        Returns:
            A normalised vector of ``model.dimension`` amplitudes. With `charges`, two more digits
            of the index hold their colours.

        Raises:
            InputError: If there is no such level, or the vector would not fit in memory.
        """
        chosen = self._levels[whole_number("level", level, 0, len(self.energies) - 1)]
        advice = "Spectrum.states has it among the gauge-invariant states."
        require_memory(100 * self.model.dimension, "a state of all links and sites", advice)
        return self._sector.in_whole_space(_vector(self._sector, chosen))

    def to_json(self) -> str:
        """The model's settings and the attributes, as JSON."""
        model, lattice = self.model, self.model.lattice
        content = {
            "lattice": f"{lattice.nx}x{lattice.ny}",
            "boundary": "periodic" if lattice.periodic else "open",
            **model.settings(),
            "charges": self.charges or None,
            "dimension": self.dimension,
            "energies": self.energies,
            "fermions": self.fermions,
            "degeneracy": self.degeneracy,
            "ground_state": self.ground_state,
        }
        return json.dumps(content, indent=1, allow_nan=False) + "\n"


def spectrum(
    model: Model,
    levels: int = 6,
    *,
    observables: str | Sequence[str] | None = None,
    fermions: int | None = None,
    charges: str | Sequence[int] | None = None,
) -> Spectrum:
    """Diagonalise the Hamiltonian among the states that obey every Gauss law.

    It works in a basis of ``model.physical_dimension`` gauge-invariant states.

    Args:
        model: The theory.
        levels: How many of the lowest levels. If there are fewer, all are given.
        observables: What to evaluate in the ground state, as a list or a comma string. The default
            is what the model has of plaquette, magnetic and electric energy, and occupations.
        fermions: Look only among states with this many fermions. A quench from any named state has
            two for each odd site. The default is every number.
        charges: Two vertices that hold a static charge, in τ, and its opposite.

    Returns:
        The energies and the ground state's observables.

    Raises:
        InputError: For an unknown observable, or if no state has that many fermions.
        TooLargeError: If the matrix would not fit in memory.
    """
    require_model(model)
    vertices = _vertices(charges, model)
    copies = 4 if vertices else 1
    levels = min(whole_number("levels", levels, 1), copies * model.physical_dimension)
    if fermions is not None:
        if not model.has_matter:
            raise InputError("fermions needs matter: set mass or hopping")
        fermions = whole_number("fermions", fermions, 0, 2 * model.num_sites)
    job = f"the spectrum of the {model.lattice} lattice"
    require_room(model, job, vertices)
    require_memory(200 * copies * levels * model.physical_dimension, job, "Ask for fewer levels.")
    measured = _observables(observables, model)
    terms = {part: part.terms for observable in measured for part in observable.scored}
    if vertices and any(isinstance(own[0], Return) for own in terms.values()):
        raise InputError("return_probability is to the electric vacuum, which has no charges")

    announce(f"diagonalising{f' with charges at {vertices}' if vertices else ''}")
    sector = Sector(model, vertices)
    hamiltonian = sector.matrix(hamiltonian_terms(model))
    numbers = np.unique(sector.fermions).tolist() if fermions is None else [fermions]
    found = [level for n in numbers for level in _block_levels(sector, hamiltonian, n, levels)]
    found.sort(key=lambda level: level.energy)

    highest = found[0].energy + degeneracy_tolerance(model.energy_bounds())
    ground = [_vector(sector, level) for level in found if level.energy <= highest]
    means = {part: fmean(map(sector.observable(own), ground)) for part, own in terms.items()}
    values = {
        str(each): each.from_scored([means[part] for part in each.scored]) for each in measured
    }
    found = found[:levels]
    return Spectrum(
        model=model,
        dimension=int(np.isin(sector.fermions, numbers).sum()),
        energies=[level.energy for level in found],
        fermions=[level.fermions for level in found] if model.has_matter else None,
        degeneracy=len(ground),
        ground_state=values,
        _sector=sector,
        _levels=found,
        charges=vertices,
    )


def static_potential(model: Model, source: int = 0) -> dict[int, float]:
    """The energy that a static charge at `source`, and its opposite at another vertex, add.

    Args:
        model: The theory. With matter, the states have the fermions of the electric vacuum.
        source: The vertex of the first charge.

    Returns:
        For each other vertex, the lowest energy with the charges less the lowest with none.

    Raises:
        InputError: If there is no such vertex.
        TooLargeError: If a spectrum would not fit in memory.
    """
    require_model(model)
    model.lattice.check_vertex(source)
    lattice, job = model.lattice, f"the potential on the {model.lattice} lattice"
    others = [vertex for vertex in range(lattice.num_vertices) if vertex != source]
    require_room(model, job, [source, *others[:1]])

    def lowest(*charges: int) -> float:
        announce(f"diagonalising{f' with charges at {charges}' if charges else ''}")
        sector = Sector(model, charges)
        return lowest_energy(
            _block(sector, sector.matrix(hamiltonian_terms(model)), _filled(model))
        )

    vacuum, found = lowest(), dict[object, float]()
    # A periodic lattice with no matter and no weights is the same in a mirror.
    is_symmetric = lattice.periodic and not (model.has_matter or model.is_weighted)
    kinds = {v: lattice.separation(source, v) if is_symmetric else v for v in others}
    for vertex, kind in kinds.items():
        if kind not in found:
            found[kind] = lowest(source, vertex) - vacuum
    return {vertex: found[kind] for vertex, kind in kinds.items()}


def ground_state(model: Model, whole: bool) -> np.ndarray:
    """The lowest state with the electric vacuum's fermions: in the sector, or the `whole` space."""
    fermions = _filled(model) if model.has_matter else None
    if (found := spectrum(model, 1, observables=[], fermions=fermions)).degeneracy > 1:
        raise InputError(
            f"{found.degeneracy} states share the lowest energy at the coupling "
            f"{model.coupling:g}; from Python, start from one of spectrum(model).states"
        )
    return found.state() if whole else found.states[0]


def _filled(model: Model) -> int:
    """The fermions of the electric vacuum."""
    return 2 * sum(map(model.lattice.is_odd, range(model.num_sites)))


def _vertices(charges: str | Sequence[int] | None, model: Model) -> tuple[int, ...]:
    if charges is None:
        return ()
    entries = charges.split(",") if isinstance(charges, str) else charges
    words = [str(entry).strip() for entry in entries] if np.iterable(entries) else []
    vertices = tuple(int(word) for word in words if word.isdecimal() and len(word) < 10)
    if not len(words) == len(set(vertices)) == 2:
        raise InputError(f"charges are two different vertices, such as 0,1, not {shown(charges)}")
    for vertex in vertices:
        model.lattice.check_vertex(vertex)
    return vertices


def _observables(names: str | Sequence[str] | None, model: Model) -> list[Observable]:
    if names is None:
        names = ["plaquette", "magnetic_energy"] if model.lattice.num_plaquettes else []
        names = [*names, "electric_energy", *(f"occupation:{v}" for v in range(model.num_sites))]
    if isinstance(names, str):
        names = names.split(",")
    if not isinstance(names, list | tuple):
        raise InputError(f"observables must be a list of names, not {shown(names)}")
    return parse_all(names, model)


def _block(sector: Sector, hamiltonian: Matrix, fermions: int) -> Matrix:
    members = np.flatnonzero(sector.fermions == fermions)
    if not len(members):
        raise InputError(f"no gauge-invariant state of this model has {fermions} fermions")
    return hamiltonian[members][:, members] if sector.model.has_matter else hamiltonian


def _block_levels(sector: Sector, hamiltonian: Matrix, fermions: int, count: int) -> list[_Level]:
    """At least the `count` lowest levels of one fermion number, and every copy of the lowest."""
    block, bounds = _block(sector, hamiltonian, fermions), sector.model.energy_bounds()
    count = max(count, 2)
    while True:
        energies, vectors = lowest_levels(block, count, bounds)
        if count >= block.shape[0] or energies[-1] - energies[0] > degeneracy_tolerance(bounds):
            pairs = zip(energies.tolist(), vectors.T, strict=True)
            return [_Level(energy, fermions, vector) for energy, vector in pairs]
        count *= 2


def _vector(sector: Sector, level: _Level) -> np.ndarray:
    vector = np.zeros(sector.dimension, level.amplitudes.dtype)
    vector[sector.fermions == level.fermions] = level.amplitudes
    return vector


def degeneracy_tolerance(bounds: tuple[float, float]) -> float:
    """Levels closer than this cannot be told apart, in a spectrum within `bounds`."""
    return _RELATIVE_DEGENERACY * max(map(abs, bounds))


def _dense(matrix: Matrix) -> np.ndarray:
    is_stored = not isinstance(matrix, LinearOperator)
    return np.asarray(matrix.toarray() if is_stored else matrix @ np.eye(matrix.shape[0]))


def lowest_energy(matrix: Matrix) -> float:
    """With no vector and no multiplicity, this takes a small part of the time."""
    if matrix.shape[0] <= _FEWEST_FOR_LANCZOS:
        return float(linalg.eigvalsh(_dense(matrix))[0])
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    # The energy's error is the square of the vector's.
    return float(eigsh(matrix, 1, which="SA", v0=start, tol=1e-8, return_eigenvectors=False)[0])


def lowest_levels(
    matrix: Matrix, count: int, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` lowest eigenvalues, ascending, and their eigenvectors as columns."""
    size = matrix.shape[0]
    if size <= max(_MAX_DENSE, 4 * count):
        return linalg.eigh(_dense(matrix), subset_by_index=(0, min(count, size) - 1))
    return by_lanczos(matrix, count, bounds)


def by_lanczos(
    matrix: Matrix, count: int, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Lanczos can miss copies of a degenerate level, and the lattice's symmetries make many.

    So the levels that were found are lifted out of the way, until no lower one turns up.
    """
    size, rng = matrix.shape[0], np.random.default_rng(0)
    energies, vectors = np.zeros(0), np.zeros((size, 0), matrix.dtype)

    def lifted(vector: np.ndarray) -> np.ndarray:
        overlaps = (vector.conj() @ vectors).conj()
        return matrix @ vector + (bounds[1] - bounds[0]) * (vectors @ overlaps)

    operator = LinearOperator(matrix.shape, lifted, dtype=matrix.dtype)
    while True:
        wanted = 1 if len(energies) else count
        found, new = eigsh(operator, wanted, which="SA", v0=rng.normal(size=size), tol=1e-12)
        if len(energies) and found[0] > energies[-1] - degeneracy_tolerance(bounds):
            return energies, vectors
        # For complex matrices, ARPACK's vectors of one level are not orthogonal.
        basis = linalg.orth(np.hstack([vectors, new]))
        energies, rotation = linalg.eigh(basis.conj().T @ (matrix @ basis))
        energies, vectors = energies[:count], basis @ rotation[:, :count]
