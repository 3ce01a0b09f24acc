"""The observables, as weighted sums of local terms."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.theory import group
from qiskit_d3.theory.model import Model, electric_energies

_FORMS = {
    "plaquette": "plaquette:K",
    "magnetic_energy": "magnetic_energy",
    "electric_energy": "electric_energy",
    "gauge_violation": "gauge_violation:G:V",
    "occupation": "occupation:V",
}


class Term(NamedTuple):
    """`factor` times the trace of a plaquette, H_E of a link, or the occupation of a site."""

    kind: Literal["trace", "electric", "occupation"]
    place: int
    factor: float = 1.0


@dataclass(frozen=True)
class Observable:
    """An observable of `model`. Make one with `parse`."""

    model: Model
    kind: str
    indices: tuple[int, ...] = ()

    @classmethod
    def parse(cls, text: str, model: Model) -> "Observable":
        """Read a name such as ``plaquette:1`` and check it against `model`."""
        kind, *parts = (part.strip() for part in text.lower().split(":"))
        kind = kind.replace("-", "_")
        if kind not in _FORMS:
            raise unknown("observable", kind, _FORMS)
        counts = {_FORMS[kind].count(":"), *([0] if kind == "plaquette" else [])}
        if len(parts) not in counts or not all(p.isdecimal() and len(p) < 10 for p in parts):
            raise InputError(f"write the observable {text!r} as {_FORMS[kind]}")
        observable = cls(model, kind, tuple(map(int, parts)))
        observable._check()
        return observable

    @classmethod
    def default(cls, model: Model) -> "Observable":
        """Plaquette 0, or on a chain with matter the occupation of site 0."""
        chain = model.has_matter and not model.lattice.num_plaquettes
        return cls.parse("occupation:0" if chain else "plaquette", model)

    def _check(self) -> None:
        lattice = self.model.lattice
        if self.kind in ("plaquette", "magnetic_energy"):
            if not lattice.num_plaquettes:
                raise InputError(f"{self}: the {lattice} lattice has no plaquette")
            if self._place >= lattice.num_plaquettes:
                raise InputError(
                    f"{self}: the {lattice} lattice has plaquettes 0 to "
                    f"{lattice.num_plaquettes - 1}"
                )
        elif self.indices:
            lattice.check_vertex(self._place)
        if self.kind == "occupation" and not self.model.has_matter:
            raise InputError(f"{self} needs matter: set mass or hopping")
        if self.is_violation and not 0 < self.indices[0] < group.ORDER:
            raise InputError(f"{self}: the element must be 1 to 5; the identity is never violated")

    def __str__(self) -> str:
        return ":".join([self.kind, *map(str, self.indices)])

    @property
    def _place(self) -> int:
        return self.indices[-1] if self.indices else 0

    @property
    def is_violation(self) -> bool:
        """Whether this is ``|<Θ> − 1| / k``, the one observable that is no sum of terms."""
        return self.kind == "gauge_violation"

    @property
    def violation_scale(self) -> float:
        """The k that keeps a gauge violation between 0 and 1."""
        return 2.0 if self.indices[0] in group.REFLECTIONS else math.sqrt(3)

    @property
    def terms(self) -> list[Term]:
        lattice = self.model.lattice
        match self.kind:
            case "plaquette":
                return [Term("trace", self._place)]
            case "occupation":
                return [Term("occupation", self._place)]
            case "magnetic_energy":
                factor = -self.model.coupling
                return [Term("trace", index, factor) for index in range(lattice.num_plaquettes)]
            case "electric_energy":
                return [Term("electric", index) for index in range(lattice.num_links)]
        raise InputError(f"{self} is not a gauge-invariant observable")

    @property
    def vertices(self) -> set[int]:
        """The vertices that the observable touches."""
        lattice = self.model.lattice
        if self.kind == "plaquette":
            return {end for link in lattice.plaquettes[self._place] for end in lattice.links[link]}
        return {self._place} if self.indices else set(range(lattice.num_vertices))

    @property
    def outcome_gap(self) -> float:
        """The most that a change of one term can move the observable."""
        if self.is_violation:
            return 1.0
        energies = electric_energies(self.model.coupling)
        ranges = {"trace": 3.0, "occupation": 2.0, "electric": max(energies) - min(energies)}
        term = self.terms[0]
        return abs(term.factor) * ranges[term.kind]

    def verified_vertices(self, radius: int | None) -> list[int]:
        """The vertices whose Gauss laws PSV enforces: all, or those within `radius` links."""
        lattice = self.model.lattice
        if radius is None:
            return list(range(lattice.num_vertices))
        return lattice.neighbourhood(self.vertices, radius)
