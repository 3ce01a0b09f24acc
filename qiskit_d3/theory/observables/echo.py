"""The chance to be back at the start."""

from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.terms import Return, Term


class ReturnProbability(Observable):
    """``|<ψ(0)|ψ(t)>|²``, the Loschmidt echo."""

    title = "return probability"

    @property
    def terms(self) -> list[Term]:
        return [Return(self.start)]
