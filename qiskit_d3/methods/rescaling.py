"""Rescaling by a twin, which is also called operator decoherence renormalisation.

Circuits: a method's own, and their *twin*: the same gates with angles so small that the start stays
as it is. Its answer is then known, on a lattice of any size.

Outcomes: the value's distance from that of a scrambled state is divided by the share of that
distance which the twin has kept. The twin's state is another one, so this is a baseline.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.methods.base import Measurement, Method
from qiskit_d3.methods.zne.background import ScrambledScores
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.tallies.sums import MAIN, Label
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.paths import from_single_link
from qiskit_d3.theory.states import ElectricVacuum, MagneticVacuum
from qiskit_d3.theory.terms import Electric, Hopping, Occupation, Product, Term, Trace

TWIN = Label(role="twin")
_MAGNETIC, _ELECTRIC = str(MagneticVacuum()), str(ElectricVacuum())
_SIGMAS = 3.0


def twin_start(observables: Sequence[Observable]) -> str:
    """The electric vacuum, unless an observable is 0 there, as a loop is.

    Raises:
        InputError: If no one start gives them all a known value.
    """
    for each in observables:
        if each.is_violation or len(each.scored) > 1:
            raise InputError(f"{each} is no operator's mean value, which +rescale needs")
    has_loops = any(all(map(_has_a_trace, each.terms)) for each in observables)
    start = _MAGNETIC if has_loops else _ELECTRIC
    for each in observables:
        if math.isnan(known_value(each, start)):
            raise InputError(f"+rescale has no value of {each} in its twin, the {start}")
    return start


def _has_a_trace(term: Term) -> bool:
    return isinstance(term, Trace) or (
        isinstance(term, Product) and any(map(_has_a_trace, term.of))
    )


def known_value(observable: Observable, start: str) -> float:
    """That in the twin's `start`, or NaN."""

    def of(term: Term) -> float:
        match term:
            case Trace() if start == _MAGNETIC:
                return 2.0
            case Trace() if from_single_link(term.path.moves):  # a uniform link averages it out
                return 0.0
            case Product():
                return term.value([*map(of, term.of)])
            case Occupation() | Hopping():
                return term.vacuum_value(observable.model)
            case Electric() if start == _ELECTRIC:
                return term.vacuum_value(observable.model)
        return math.nan

    return sum(term.factor * of(term) for term in observable.terms)


@dataclass(frozen=True)
class Rescaled:
    """The `inner` method, divided by the decay of a twin that stays in the state `start`."""

    inner: Method
    start: str
    _scrambled: ScrambledScores = field(default_factory=ScrambledScores, compare=False)

    def requests(self) -> Mapping[Label, Measurement]:
        evolution, verification = self.inner.requests()[MAIN]
        twin = Measurement(evolution._replace(twin=self.start), verification)
        return {**self.inner.requests(), TWIN: twin}

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        own, twin = (self.inner.estimate({MAIN: moments[n]}, observable) for n in (MAIN, TWIN))
        if own.mean is None or own.stderr is None:
            return own
        plateau = self._scrambled.value(self.inner, observable)
        whole = known_value(observable, self.start) - plateau
        if twin.mean is None or (twin.mean - plateau) * np.sign(whole) <= _SIGMAS * (
            twin.stderr or 0
        ):
            return replace(own, mean=None, stderr=None, reason="the twin has no signal left")
        gain, signal = whole / (twin.mean - plateau), own.mean - plateau
        stderr = gain * math.hypot(own.stderr, (twin.stderr or 0) * signal / (twin.mean - plateau))
        return replace(own, mean=plateau + gain * signal, stderr=stderr)
