"""Rescaling by a twin, which is also called operator decoherence renormalisation.

Circuits: a method's own, and their *twin*: the same gates with angles so small that the start stays
as it is. Its answer is then known, on a lattice of any size.

Outcomes: the value's distance from that of a scrambled state is divided by the share of that
distance which the twin has kept. The twin's state is another one, so this is a baseline.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.methods.base import Measurement, Method, Variant
from qiskit_d3.methods.zne import scrambled_value
from qiskit_d3.tallies.estimates import Estimate, Moments, propagated
from qiskit_d3.tallies.sums import MAIN, Label
from qiskit_d3.theory.layers import Energies, Layer, Stack
from qiskit_d3.theory.model import Weights
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.paths import from_single_link
from qiskit_d3.theory.states import ElectricVacuum, InitialState, MagneticVacuum
from qiskit_d3.theory.terms import Constant, Electric, Hopping, Occupation, Product, Term, Trace

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qiskit_d3.targets.compiler import Compiler

TWIN = Label(role="twin")
_SIGMAS = 3.0
#: The spread of each factor's phases. Qiskit's compiler drops gates below about a fifth of it.
_ANGLE = 8e-4
#: Quantinuum's machines round smaller rotations to nothing.
_LEAST = {"rzz": 1.1e-4, "rxx": 1.1e-4, **dict.fromkeys(("rx", "ry", "r", "u", "u3"), 3.3e-4)}
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Twin(Variant):
    """The same gates, with angles just large enough for a machine to run. It stays in `state`."""

    state: InitialState
    changes_state = True

    @property
    def name(self) -> str:
        return f"-twin-{self.state}"

    def start(self, start: InitialState) -> InitialState:
        return self.state

    def layers(self, stack: Stack) -> Stack:
        """They turn forth and back in turn, so that the start stays as it is at any depth."""
        count = stack.depth
        layers = (_still(stack.layer(index), (-1) ** index * _ANGLE) for index in range(count))
        last = (stack.layer(index, last=True).electric for index in range(count))
        last_electric = tuple(map(_of_unit_spread, last)) if stack.last_electric else ()
        return Stack(tuple(layers), stack.depths, last_electric)

    def piece(self, piece: "QuantumCircuit", compiler: "Compiler") -> "QuantumCircuit":
        """With each rotation that a machine would skip, and so leave free of noise, made larger."""
        raised, is_changed = piece.copy_empty_like(), False
        for entry in piece.data:
            if entry.name in _LEAST and _ROUNDING < abs(entry.params[0]) < _LEAST[entry.name]:
                angle = math.copysign(_LEAST[entry.name], entry.params[0])
                entry, is_changed = entry.replace(params=[angle, *entry.params[1:]]), True
            raised._append(entry)
        return raised if is_changed else piece


def _still(layer: Layer, time: float) -> Layer:
    return replace(
        layer,
        magnetic=_of_unit_spread(layer.magnetic),
        electric=_of_unit_spread(layer.electric),
        before=layer.before and _of_unit_spread(layer.before),
        mass=float(bool(layer.mass)),
        hopping=float(bool(layer.hopping)),
        time=time,
        link_weights=_signs(layer.link_weights),
        plaquette_weights=_signs(layer.plaquette_weights),
    )


def _signs(weights: Weights) -> Weights:
    return weights and tuple(np.sign(weights).tolist())


def _of_unit_spread(energies: Energies) -> Energies:
    spread = max(energies) - min(energies)
    return tuple(energy / (spread or 1) for energy in energies)


def twin_start(observables: Sequence[Observable]) -> InitialState:
    """The electric vacuum, unless an observable is 0 there, as a loop is.

    Raises:
        InputError: If no one start gives them all a known value.
    """
    for each in observables:
        if each.is_violation or len(each.scored) > 1:
            raise InputError(f"{each} is no operator's mean value, which +rescale needs")
    has_loops = any(
        all(_has_a_trace(t) or isinstance(t, Constant) for t in each.terms) for each in observables
    )
    start = MagneticVacuum() if has_loops else ElectricVacuum()
    for each in observables:
        if math.isnan(known_value(each, start)):
            raise InputError(f"+rescale has no value of {each} in its twin, the {start}")
    return start


def _has_a_trace(term: Term) -> bool:
    return isinstance(term, Trace) or (
        isinstance(term, Product) and any(map(_has_a_trace, term.of))
    )


def known_value(observable: Observable, start: InitialState) -> float:
    """That in the twin's `start`, or NaN."""

    def of_a_product(term: Product) -> float:
        """All factors but one must have the start as an eigenstate."""
        factors = [term.of[n] for n in term.real]
        uncertain = Electric if isinstance(start, MagneticVacuum) else Trace
        if sum(isinstance(factor, uncertain) for factor in factors) > 1:
            return math.nan
        if uncertain is Electric and _has_a_trace(term):
            # There, a change of one link leaves a flux, and so no overlap.
            return math.prod(
                f.mixed_value(observable.model) if isinstance(f, Electric) else of(f)
                for f in factors
            )
        return math.prod(map(of, factors))

    def of(term: Term) -> float:
        match term:
            case Constant():
                return 1.0
            case Trace() if isinstance(start, MagneticVacuum):
                return term.by_element(observable.model.group)[0]
            case Trace() if from_single_link(term.path.moves):  # a uniform link averages it out
                return term.mixed_value(observable.model)
            case Product():
                return of_a_product(term)
            case Occupation() | Hopping():
                return term.vacuum_value(observable.model)
            case Electric() if isinstance(start, ElectricVacuum):
                return term.vacuum_value(observable.model)
        return math.nan

    return sum(term.factor * of(term) for term in observable.terms)


@dataclass(frozen=True)
class Rescaled:
    """The `inner` method, divided by the decay of a twin that stays in the state `start`."""

    inner: Method
    start: InitialState

    def requests(self) -> Mapping[Label, Measurement]:
        evolution, verification = self.inner.requests()[MAIN]
        twin = Measurement(evolution.with_variant(Twin(self.start)), verification)
        return {**self.inner.requests(), TWIN: twin}

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        own, twin = (self.inner.estimate({MAIN: moments[n]}, observable) for n in (MAIN, TWIN))
        if own.mean is None or own.stderr is None:
            return own
        plateau = scrambled_value(self.inner, observable)
        whole = known_value(observable, self.start) - plateau
        if twin.mean is None or (twin.mean - plateau) * np.sign(whole) <= _SIGMAS * (
            twin.stderr or 0
        ):
            return replace(own, mean=None, stderr=None, reason="the twin has no signal left")

        def rescaled(means: np.ndarray) -> float:
            signal, signal_of_twin = means - plateau
            return plateau + whole * signal / signal_of_twin

        mean, stderr = propagated(rescaled, [own, twin], abs(twin.mean - plateau))
        return replace(own, mean=mean, stderr=stderr)
