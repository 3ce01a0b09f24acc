"""The number of fermions on a site."""

from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.terms import Occupation, Term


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
