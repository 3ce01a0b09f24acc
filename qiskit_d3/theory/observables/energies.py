"""The Hamiltonian and its parts."""

from functools import cached_property

from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import Arguments
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.terms import Electric, Term, electric_terms, hamiltonian_terms, magnetic_terms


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
