"""Tests of one Gauss law."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qiskit_d3.theory.group import Group


class Check(NamedTuple):
    """A test that the gauge transformation Θ(element, vertex) has the eigenvalue 1."""

    element: int
    vertex: int

    def num_ancillas(self, group: Group) -> int:
        """One qubit for an element with two eigenvalues, and two for three or four."""
        return 2 if len(group.powers(self.element)) > 2 else 1


#: Gives the checks that follow a step, from the step's number.
ChecksAfter = Callable[[int], Sequence[Check]]
