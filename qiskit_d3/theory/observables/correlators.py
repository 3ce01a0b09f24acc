"""Products of loops, occupations and electric energies; their sums, and their connected parts."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import Any

from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.names import Arguments
from qiskit_d3.theory.observables.base import Observable
from qiskit_d3.theory.observables.kinds import PlaquetteTrace
from qiskit_d3.theory.terms import Constant, Electric, Occupation, Product, Return, Term, Trace

_MOST_FACTORS, _MOST_TERMS = 4, 1000


@dataclass(frozen=True, kw_only=True)
class Multiplied(Observable):
    """``A*B``: the product of the `factors`. Any that is a sum of terms is multiplied out."""

    factors: tuple[Observable, ...] = ()

    def __str__(self) -> str:
        return "*".join(map(str, self.factors))

    def check(self) -> None:
        if len(self.factors) > _MOST_FACTORS:
            raise InputError(f"a product has at most {_MOST_FACTORS} factors")
        for factor in self.factors:
            if not all(isinstance(term, Trace | Occupation | Electric) for term in factor.terms):
                raise InputError(
                    f"loops, occupations and electric energies can be multiplied, but not {factor}"
                )
        if math.prod(len(factor.terms) for factor in self.factors) > _MOST_TERMS:
            raise InputError(f"multiplied out, it has over {_MOST_TERMS} terms")
        for one, other in permutations(self.factors, 2):
            passed = {n for term in one.terms if isinstance(term, Trace) for n in term.path.links}
            for term in other.terms:
                if isinstance(term, Electric) and term.link in passed:
                    raise InputError(
                        f"{one} and {other} do not commute, as both act on link {term.link}"
                    )

    def _product(self, real: Sequence[int], imaginary: Sequence[int] = ()) -> list[Term]:
        """Of the factors at these places."""
        found: list[Term] = []
        for chosen in product(*(factor.terms for factor in self.factors)):
            each = [term.without_factor() for term in chosen]
            distinct = tuple(dict.fromkeys(each))
            places = (tuple(distinct.index(each[n]) for n in part) for part in (real, imaginary))
            found.append(Product(distinct, *places, factor=math.prod(t.factor for t in chosen)))
        return found

    @property
    def terms(self) -> list[Term]:
        return self._product(range(len(self.factors)))

    @property
    def tag(self) -> str:
        return _digest(self) if len(self.terms) > 1 else ""


@dataclass(frozen=True, kw_only=True)
class Sum(Observable):
    """``2*A-0.5*B*C+1``: the `summands`, each with its coefficient. None stands for 1."""

    text: str = ""
    summands: tuple[tuple[float, Observable | None], ...] = ()

    def __str__(self) -> str:
        return self.text

    def check(self) -> None:
        if any(isinstance(term, Return) for term in self.terms):
            raise InputError("return_probability can only be measured by itself")
        if not any(term.factor for term in self.terms if not isinstance(term, Constant)):
            raise InputError("it is a constant, so there is nothing to measure")

    @cached_property
    def terms(self) -> list[Term]:
        factors = defaultdict[Term, float](float)
        for coefficient, summand in self.summands:
            for term in summand.terms if summand else [Constant()]:
                factors[term.without_factor()] += coefficient * term.factor
        return [term.times(factor) for term, factor in factors.items()]

    @property
    def tag(self) -> str:
        return _digest(self)


def _digest(observable: Observable) -> str:
    return "-" + hashlib.sha256(str(observable).encode()).hexdigest()[:8]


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
        if any(len(each.terms) > 1 or each.terms[0].factor != 1 for each in self.factors):
            raise InputError("each factor must be one loop, one site or one link")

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
