"""The kinds of gauge-invariant term. The Hamiltonian and the observables are their sums.

A new kind is a subclass of `Term`, with an entry in each of these:

- ``READOUTS`` in `methods.terms`, for all engines on qubits and for devices;
- ``ACTIONS`` in `qudit.terms`, for the qudit engines, the reference curves and the spectrum;
- ``_factors`` in `engines.mps.operators`, for noiseless ``mps``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

import numpy as np

from qiskit_d3.theory.group import Group
from qiskit_d3.theory.model import Model, weight_of
from qiskit_d3.theory.paths import Path
from qiskit_d3.theory.states import InitialState


@dataclass(frozen=True)
class Term:
    """`factor` times an operator."""

    factor: float = field(default=1.0, kw_only=True)

    def times(self, factor: float) -> Self:
        return replace(self, factor=self.factor * factor)

    def without_factor(self) -> Self:
        return replace(self, factor=1.0)

    @property
    def kind(self) -> str:
        """Terms of one kind differ only in their place and factor."""
        return type(self).__name__.lower()

    def span(self, model: Model) -> float:
        """The distance between the operator's extreme eigenvalues."""
        raise NotImplementedError

    def bounds(self, model: Model) -> tuple[float, float]:
        """No eigenvalue lies outside these, and nor does the 0 of an unused code."""
        return -self.span(model), self.span(model)

    def vertices(self, model: Model) -> set[int]:
        """The vertices that the operator touches."""
        raise NotImplementedError

    def vacuum_value(self, model: Model) -> float:
        """The operator's value in the electric vacuum."""
        return 0.0

    def mixed_value(self, model: Model) -> Any:
        """Its mean over all states of the links and sites."""
        return 0.0


@dataclass(frozen=True)
class Trace(Term):
    """``Tr U`` round a closed `path`, which may be the boundary of a `plaquette`."""

    path: Path
    plaquette: int | None = None

    @classmethod
    def of_plaquette(cls, model: Model, plaquette: int) -> "Trace":
        return cls(Path.round_plaquette(model.lattice, plaquette), plaquette)

    @property
    def kind(self) -> str:
        return "plaquette" if self.plaquette is not None else "loop"

    def by_element(self, group: Group) -> np.ndarray:
        """Its value for each product round the path. That depends only on the class."""
        return group.trace

    def span(self, model: Model) -> float:
        return float(np.ptp(self.by_element(model.group)))

    def bounds(self, model: Model) -> tuple[float, float]:
        values = self.by_element(model.group)
        return float(values.min()), float(values.max())

    def mixed_value(self, model: Model) -> float:
        return float(self.by_element(model.group).mean())

    vacuum_value = mixed_value

    def vertices(self, model: Model) -> set[int]:
        return {end for link in self.path.links for end in model.lattice.links[link]}


@dataclass(frozen=True)
class Flux(Trace):
    """The projector on the class of `element`, for the product round the path."""

    element: int = 0

    @property
    def kind(self) -> str:
        return "flux"

    def by_element(self, group: Group) -> np.ndarray:
        return group.in_class_of(self.element)


@dataclass(frozen=True)
class Product(Term):
    """The product of some of the different commuting terms `of`, named by their places in `real`.

    With `imaginary`, i times a second product is added, so that each shot tells both.
    """

    of: tuple[Term, ...]
    real: tuple[int, ...]
    imaginary: tuple[int, ...] = ()

    def value(self, values: Sequence[Any]) -> Any:
        """From those of the terms."""
        real, imaginary = (math.prod(values[n] for n in ns) for ns in (self.real, self.imaginary))
        return real + 1j * imaginary if self.imaginary else real

    def mixed_value(self, model: Model) -> Any:
        return self.value([term.mixed_value(model) for term in self.of])

    def vacuum_value(self, model: Model) -> float:
        return math.prod(self.of[n].vacuum_value(model) for n in self.real)

    def span(self, model: Model) -> float:
        low, high = self.bounds(model)
        return high - low

    def bounds(self, model: Model) -> tuple[float, float]:
        corners = [*map(math.prod, product(*(self.of[n].bounds(model) for n in self.real)))]
        return min(corners), max(corners)

    def vertices(self, model: Model) -> set[int]:
        return {vertex for term in self.of for vertex in term.vertices(model)}


@dataclass(frozen=True)
class Constant(Term):
    """The identity."""

    def span(self, model: Model) -> float:
        return 0.0

    def bounds(self, model: Model) -> tuple[float, float]:
        return 1.0, 1.0

    def vertices(self, model: Model) -> set[int]:
        return set()

    def mixed_value(self, model: Model) -> float:
        return 1.0


@dataclass(frozen=True)
class Return(Term):
    """The projector on the `start` of the quench."""

    start: InitialState

    def span(self, model: Model) -> float:
        return 1.0

    def vertices(self, model: Model) -> set[int]:
        return set(range(model.lattice.num_vertices))


@dataclass(frozen=True)
class Electric(Term):
    """H_E of one link."""

    link: int

    def span(self, model: Model) -> float:
        return max(model.electric_energies) - min(model.electric_energies)

    def bounds(self, model: Model) -> tuple[float, float]:
        return min(0.0, *model.electric_energies), max(0.0, *model.electric_energies)

    def vertices(self, model: Model) -> set[int]:
        return set(model.lattice.links[self.link])

    def vacuum_value(self, model: Model) -> float:
        return model.electric_energies[0]

    def mixed_value(self, model: Model) -> float:
        return float(model.link_hamiltonian().diagonal().mean())


@dataclass(frozen=True)
class Occupation(Term):
    """The number of fermions on a vertex."""

    vertex: int

    def span(self, model: Model) -> float:
        return 2.0

    def bounds(self, model: Model) -> tuple[float, float]:
        return 0.0, 2.0

    def vertices(self, model: Model) -> set[int]:
        return {self.vertex}

    def vacuum_value(self, model: Model) -> float:
        return 2.0 if model.lattice.is_odd(self.vertex) else 0.0

    def mixed_value(self, model: Model) -> float:
        return 1.0


@dataclass(frozen=True)
class Hopping(Term):
    """``ψ†_source U ψ_target + h.c.`` on one link."""

    link: int

    def span(self, model: Model) -> float:
        source, target = model.lattice.links[self.link]
        return 4.0 - 2 * min(model.group.traces) if source == target else 4.0

    def vertices(self, model: Model) -> set[int]:
        return set(model.lattice.links[self.link])


def magnetic_terms(model: Model) -> list[Term]:
    """``H_B = −coupling Σ weight Tr U_plaquette``."""
    plaquettes = range(model.lattice.num_plaquettes)
    factors = (-model.coupling * weight_of(model.plaquette_weights, n) for n in plaquettes)
    return [Trace.of_plaquette(model, n).times(factor) for n, factor in enumerate(factors)]


def electric_terms(model: Model) -> list[Term]:
    """H_E."""
    links = range(model.lattice.num_links)
    return [Electric(link, factor=weight_of(model.link_weights, link)) for link in links]


def mass_terms(model: Model) -> list[Term]:
    """``H_m = mass Σ (−1)^(x+y) n``."""
    sites = range(model.num_sites) if model.mass else ()
    return [Occupation(vertex, factor=model.staggered_mass(vertex)) for vertex in sites]


def hopping_terms(model: Model) -> list[Term]:
    """``H_J = hopping Σ (ψ† U ψ + h.c.)``."""
    if not model.hopping:
        return []
    return [Hopping(link, factor=model.hopping) for link in range(model.lattice.num_links)]


def hamiltonian_terms(model: Model) -> list[Term]:
    """``H = H_B + H_E + H_m + H_J``."""
    parts = (magnetic_terms, electric_terms, mass_terms, hopping_terms)
    return [term for part in parts for term in part(model)]
