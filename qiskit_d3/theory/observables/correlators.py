"""Products of loops and occupations, and their connected parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import Arguments
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.observables.kinds import PlaquetteTrace, SiteOccupation, WilsonLoop
from qiskit_d3.theory.terms import Product, Term

_MOST_FACTORS = 4


@dataclass(frozen=True, kw_only=True)
class Multiplied(Observable):
    """``A*B``: the product of the `factors`, each a loop or an occupation."""

    factors: tuple[Observable, ...] = ()

    def __str__(self) -> str:
        return "*".join(map(str, self.factors))

    def check(self) -> None:
        if not all(
            isinstance(factor, PlaquetteTrace | WilsonLoop | SiteOccupation)
            for factor in self.factors
        ):
            raise InputError("only plaquette:K, wilson:V:PATH and occupation:V can be multiplied")
        if len(self.factors) > _MOST_FACTORS:
            raise InputError(f"a product has at most {_MOST_FACTORS} factors")

    def _product(self, real: Sequence[int], imaginary: Sequence[int] = ()) -> list[Term]:
        """Of the factors at these places."""
        each = [term for factor in self.factors for term in factor.terms]
        distinct = tuple(dict.fromkeys(each))
        places = (tuple(distinct.index(each[n]) for n in part) for part in (real, imaginary))
        return [Product(distinct, *places)]

    @property
    def terms(self) -> list[Term]:
        return self._product(range(len(self.factors)))


class _Part(Multiplied):
    """One of ``AB + iA``, ``B + iAB`` and ``A + iB``.

    They share their shots, so their tallies hold all covariances of AB, B and A.
    """

    is_complex = True

    def __str__(self) -> str:
        return f"{super().__str__()}#{self.indices[0]}"

    @property
    def terms(self) -> list[Term]:
        in_turn = [(0, 1), (1,), (0,)]
        return self._product(in_turn[self.indices[0]], in_turn[self.indices[0] - 1])


class Connected(Multiplied):
    """``connected:A*B`` is ``<AB> − <A><B>``."""

    def __str__(self) -> str:
        return f"connected:{super().__str__()}"

    def check(self) -> None:
        super().check()
        if len(self.factors) != 2:
            raise InputError("write it with two factors, as in connected:plaquette:0*plaquette:1")

    @property
    def terms(self) -> list[Term]:
        raise InputError(
            f"{self} is no operator's mean value. An experiment or a spectrum can give it; here, "
            "measure the product and each of its factors."
        )

    @property
    def scored(self) -> list[Observable]:
        return [_Part(self.model, "part", (n,), factors=self.factors) for n in range(3)]

    def from_scored(self, values: Sequence[Any]) -> Any:
        product, second, first = values
        return product - first * second

    @property
    def outcome_gap(self) -> float:
        return self.scored[0].outcome_gap


class Correlator(Connected):
    """The connected part of plaquette 0 and the one that lies R further along the first row."""

    forms = (":R",)
    title = "connected correlator at distance {}"
    place, first_place = "distance", 1

    __str__ = Observable.__str__

    def __init__(self, model: Model, kind: str, arguments: Arguments, start: Any) -> None:
        ends = tuple(PlaquetteTrace(model, "plaquette", (place,)) for place in (0, *arguments))
        super().__init__(model, kind, arguments, start, factors=ends)

    @classmethod
    def count_places(cls, model: Model) -> int:
        """A ring's further distances are its nearer ones again."""
        length = model.lattice.nx if model.lattice.nx > 1 else model.lattice.ny
        return length // 2 + 1 if model.lattice.periodic else length

    def check(self) -> None:
        self.model.lattice.check_plaquette(0)
        if self.indices[0] >= (places := self.count_places(self.model)):
            raise InputError(f"the {self.model.lattice} lattice has distances up to {places - 1}")
