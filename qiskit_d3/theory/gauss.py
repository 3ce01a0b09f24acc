"""Tests of one Gauss law."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qiskit_d3.theory import group


class Check(NamedTuple):
    """A test that the gauge transformation Θ(element, vertex) has the eigenvalue 1."""

    element: int
    vertex: int

    @property
    def num_ancillas(self) -> int:
        """A reflection has two eigenvalues and needs one qubit; a rotation has three, and two."""
        return 2 if self.element in group.ROTATIONS else 1


#: Gives the checks that follow a step, from the step's number.
ChecksAfter = Callable[[int], Sequence[Check]]
