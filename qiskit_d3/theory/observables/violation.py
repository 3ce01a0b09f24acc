"""How far one Gauss law is broken."""

import math

from qiskit_d3.errors import InputError
from qiskit_d3.theory.observables.base import Observable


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
