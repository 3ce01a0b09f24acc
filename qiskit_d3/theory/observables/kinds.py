"""The observables of a few terms each: loops, energies, occupations, the return, a violation."""

import math
from functools import cached_property

from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import Arguments
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.paths import Path
from qiskit_d3.theory.terms import (
    Electric,
    Flux,
    Occupation,
    Return,
    Term,
    Trace,
    electric_terms,
    hamiltonian_terms,
    magnetic_terms,
)


class PlaquetteTrace(Observable):
    """``Tr U`` round plaquette K, by default 0."""

    forms = ("", ":K")
    title = "plaquette {}, ⟨Re Tr U⟩"
    place = "plaquette"

    @classmethod
    def label(cls, arguments: Arguments) -> str:
        return super().label(arguments or (0,))

    @classmethod
    def count_places(cls, model: Model) -> int:
        return model.lattice.num_plaquettes

    @property
    def _index(self) -> int:
        return self.indices[0] if self.indices else 0

    def check(self) -> None:
        self.model.lattice.check_plaquette(self._index)

    @cached_property
    def terms(self) -> list[Term]:
        return [Trace.of_plaquette(self.model, self._index)]


class MeanPlaquette(Observable):
    """``Tr U``, averaged over all plaquettes."""

    title = "mean plaquette, ⟨Re Tr U⟩"

    def check(self) -> None:
        self.model.lattice.check_plaquette(0)

    @property
    def translates(self) -> list[Observable]:
        plaquettes = range(self.model.lattice.num_plaquettes)
        return [PlaquetteTrace(self.model, "plaquette", (index,)) for index in plaquettes]

    @cached_property
    def terms(self) -> list[Term]:
        share = 1 / self.model.lattice.num_plaquettes
        return [term.times(share) for plaquette in self.translates for term in plaquette.terms]


class WilsonLoop(Observable):
    """``Tr U`` round any closed path, which may wind round a periodic lattice."""

    forms = (":V:PATH",)
    title = "Wilson loop {1} from vertex {0}"

    @property
    def _path(self) -> Path:
        start, letters = self.arguments
        return Path.parse(self.model.lattice, int(start), str(letters))

    def check(self) -> None:
        self._path.require_closed()

    @cached_property
    def terms(self) -> list[Term]:
        path, plaquettes = self._path, self.model.lattice.plaquettes
        if path.letters == "ruld":  # a plaquette has cheaper circuits
            return [Trace(path, [p.bottom for p in plaquettes].index(path.moves[0].link))]
        return [Trace(path)]


class FluxChance(Observable):
    """The chance that the product round plaquette K, or round a path, is in the class of G."""

    forms = (":G:K", ":G:V:PATH")
    place = "plaquette"

    @classmethod
    def label(cls, arguments: Arguments) -> str:
        element, *where = arguments
        loop = "plaquette {}" if len(where) == 1 else "{1} from vertex {0}"
        return f"chance of the flux {element} in {loop.format(*where)}"

    @classmethod
    def count_places(cls, model: Model) -> int:
        return model.lattice.num_plaquettes

    @property
    def _loop(self) -> Observable:
        kind = PlaquetteTrace if len(self.arguments) == 2 else WilsonLoop
        return kind(self.model, self.kind, self.arguments[1:])

    def check(self) -> None:
        self.model.group.check_element(self.indices[0])
        self._loop.check()

    @cached_property
    def terms(self) -> list[Term]:
        (trace,) = self._loop.terms
        assert isinstance(trace, Trace)
        return [Flux(trace.path, trace.plaquette, self.indices[0])]


class MagneticEnergy(Observable):
    """H_B."""

    title = "magnetic energy"

    def check(self) -> None:
        self.model.lattice.check_plaquette(0)

    @cached_property
    def terms(self) -> list[Term]:
        return magnetic_terms(self.model)


class ElectricEnergy(Observable):
    """H_E, of all links or of one."""

    forms = ("", ":LINK")
    title = "electric energy"
    place = "link"

    @classmethod
    def label(cls, arguments: Arguments) -> str:
        return f"{cls.title} of link {arguments[0]}" if arguments else cls.title

    @classmethod
    def count_places(cls, model: Model) -> int:
        return model.lattice.num_links

    def check(self) -> None:
        for link in self.indices:
            self.model.lattice.check_link(link)

    @cached_property
    def terms(self) -> list[Term]:
        return [Electric(self.indices[0])] if self.indices else electric_terms(self.model)


class Energy(Observable):
    """The whole Hamiltonian, which only Trotter error and noise can change."""

    title = "total energy"

    @cached_property
    def terms(self) -> list[Term]:
        return hamiltonian_terms(self.model)


class SiteOccupation(Observable):
    """``n_a + n_b`` on vertex V, from 0 to 2."""

    forms = (":V",)
    title = "occupation of site {}"
    place = "site"

    @classmethod
    def count_places(cls, model: Model) -> int:
        return model.num_sites

    def check(self) -> None:
        self.model.lattice.check_vertex(self.indices[0])
        if not self.model.has_matter:
            raise InputError("it needs matter: set mass or hopping")

    @property
    def terms(self) -> list[Term]:
        return [Occupation(self.indices[0])]


class ReturnProbability(Observable):
    """``|<ψ(0)|ψ(t)>|²``, the Loschmidt echo."""

    title = "return probability"

    @property
    def terms(self) -> list[Term]:
        return [Return(self.start)]


class GaugeViolation(Observable):
    """``|<Θ(G, V)> − 1| / k``, with k = √3 for an element G of order three, and else 2."""

    forms = (":G:V",)
    title = "gauge violation, g = {} at vertex {}"
    is_violation = True

    def check(self) -> None:
        element, vertex = self.indices
        self.model.lattice.check_vertex(vertex)
        if not 0 < element <= (last := self.model.group.order - 1):
            raise InputError(f"the element must be 1 to {last}; the identity is never violated")

    @property
    def violation_scale(self) -> float:
        element, _ = self.indices
        return math.sqrt(3) if len(self.model.group.powers(element)) == 3 else 2.0

    @property
    def vertices(self) -> set[int]:
        _, vertex = self.indices
        return {vertex}

    @property
    def outcome_gap(self) -> float:
        return 1.0
