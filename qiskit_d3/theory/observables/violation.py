"""How far one Gauss law is broken."""

import math

from qiskit_d3.errors import InputError
from qiskit_d3.theory import group
from qiskit_d3.theory.observables.base import Observable


class GaugeViolation(Observable):
    """``|<Θ(G, V)> − 1| / k``, with k = 2 for a reflection G and √3 for a rotation."""

    forms = (":G:V",)
    title = "gauge violation, g = {} at vertex {}"
    is_violation = True

    def check(self) -> None:
        element, vertex = self.indices
        self.model.lattice.check_vertex(vertex)
        if not 0 < element < group.ORDER:
            raise InputError("the element must be 1 to 5; the identity is never violated")

    @property
    def violation_scale(self) -> float:
        element, _ = self.indices
        return 2.0 if element in group.REFLECTIONS else math.sqrt(3)

    @property
    def vertices(self) -> set[int]:
        _, vertex = self.indices
        return {vertex}

    @property
    def outcome_gap(self) -> float:
        return 1.0
