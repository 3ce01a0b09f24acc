"""What an observable is asked, with the answers that follow from its terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import Arguments
from qiskit_d3.theory.states import ElectricVacuum, InitialState
from qiskit_d3.theory.terms import Term


@dataclass(frozen=True)
class Observable:
    """An observable of `model`. Make one with `parse_observable`.

    A subclass gives its `forms`, its `title` and its `terms`. Engines and methods read the terms,
    so they need not know the subclass.
    """

    model: Model
    kind: str
    arguments: Arguments = ()
    start: InitialState = field(default_factory=ElectricVacuum, compare=False)

    #: What may follow the kind in a name, such as ``:V:PATH``.
    forms: ClassVar[tuple[str, ...]] = ("",)
    #: The text on an axis, with a field for each argument.
    title: ClassVar[str]
    #: What its one argument counts, if it has a value at each link, site or plaquette.
    place: ClassVar[str | None] = None
    first_place: ClassVar[int] = 0
    #: Whether this is ``|<Θ> − 1| / k``, the one observable that is no sum of terms.
    is_violation: ClassVar[bool] = False
    #: Whether its value has an imaginary part, which takes a Sampler's shots to read.
    is_complex: ClassVar[bool] = False

    @classmethod
    def label(cls, arguments: Arguments) -> str:
        return cls.title.format(*arguments)

    @classmethod
    def count_places(cls, model: Model) -> int:
        """How many of its `place` the model has."""
        return 0

    def __str__(self) -> str:
        return ":".join([self.kind, *map(str, self.arguments)])

    def check(self) -> None:
        """Raise `InputError` if the model has no such observable."""

    @property
    def terms(self) -> list[Term]:
        """The observable is their sum."""
        raise InputError(f"{self} is not a gauge-invariant observable")

    @property
    def tag(self) -> str:
        """Tells its settings of PSV from others', where the names of its terms would not."""
        return ""

    @property
    def scored(self) -> list["Observable"]:
        """What is measured for it: itself, or the three parts of a connected correlator."""
        return [self]

    def from_scored(self, values: Sequence[Any]) -> Any:
        """Its value, from the real parts of those."""
        return values[0]

    @property
    def indices(self) -> tuple[int, ...]:
        """The arguments that are numbers."""
        return tuple(argument for argument in self.arguments if isinstance(argument, int))

    @property
    def translates(self) -> list["Observable"]:
        """Local observables whose mean this is. Local verification filters each by itself."""
        return [self]

    @property
    def violation_scale(self) -> float:
        """The k that keeps a gauge violation between 0 and 1."""
        raise InputError(f"{self} is no gauge violation")

    @property
    def vertices(self) -> set[int]:
        """The vertices that the observable touches."""
        return {vertex for term in self.terms for vertex in term.vertices(self.model)}

    @property
    def outcome_gap(self) -> float:
        """The most that a change of one term can move the observable."""
        return max(abs(term.factor) * term.span(self.model) for term in self.terms)

    @property
    def span(self) -> float:
        """Its range, as the sum of its terms' ranges."""
        if self.is_violation:
            return 1.0
        return sum(abs(term.factor) * term.span(self.model) for term in self.scored[0].terms)

    @property
    def mixed_value(self) -> float:
        """About its value in a scrambled state."""
        parts = (sum(t.factor * t.mixed_value(self.model) for t in o.terms) for o in self.scored)
        return self.from_scored([complex(part).real for part in parts])

    @property
    def bounds(self) -> tuple[float, float]:
        """No state has a value outside these. They are infinite unless it is a sum of terms."""
        if self.is_violation or len(self.scored) > 1:
            return -math.inf, math.inf
        ends = [[term.factor * end for end in term.bounds(self.model)] for term in self.terms]
        return sum(map(min, ends)), sum(map(max, ends))

    def verified_vertices(self, radius: int | None) -> list[int]:
        """The vertices whose Gauss laws are enforced: all, or those within `radius` links."""
        lattice = self.model.lattice
        if radius is None:
            return list(range(lattice.num_vertices))
        return lattice.neighbourhood(self.vertices, radius)
