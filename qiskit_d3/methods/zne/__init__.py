"""Zero-noise extrapolation (ZNE), of any method.

Circuits: that method's again, with gates repeated so that the noise is amplified (`folding`).

Outcomes: its estimates at these noise scales are extrapolated to the scale 0. The form ``linear``
takes a line, and ``subtracted`` does so after taking out what scrambled shots add.
``exponential`` lets them decay to the value of a scrambled state. Other curves estimate the error
of that choice.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.errors import InputError, shown
from qiskit_d3.methods.base import Folded, Measurement, Method
from qiskit_d3.methods.verification import Verification
from qiskit_d3.tallies.estimates import Estimate, Moments, propagated
from qiskit_d3.tallies.sums import MAIN, Label
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import InitialState

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting

MAX_NOISE_SCALE = 9

#: Enough for every multiple of 0.1 or 0.25.
_MOST_FOLDINGS = 20

FORMS = ("linear", "subtracted", "exponential")
#: Stands for the `suited_form` of each method.
SUITED = "auto"

#: A decay needs values so many error bars, and this share of an outcome's size, from its end.
_SIGMAS, _LEAST_SIGNAL = 3.0, 0.005
#: Values that differ by less than this share may just be crossing that of a scrambled state.
_CROSSING = 0.05
#: Of the shots that are kept at the highest scale, at least this share must not be scrambled.
_LEAST_SOUND_SHARE = 0.05
_DECAYED = "the signal is gone at the highest noise scale, so its decay cannot be followed"
_NO_DECAY = (
    "the values cannot be told from that of a scrambled state, so the curve is a line. It is right "
    "only if the true value lies there too"
)

_MOST_BITS = 18


def count_foldings(scale: float) -> int:
    """How many circuits it takes to treat all gates alike: at 1.5, each is folded in one of 4."""
    return Fraction((scale - 1) / 2).limit_denominator(_MOST_FOLDINGS).denominator


def read_scales(value: object) -> tuple[float, ...]:
    """Whole scales stay whole numbers, as they are part of stored names."""
    entries = value.split(",") if isinstance(value, str) else value
    try:
        scales = sorted(float(entry) for entry in entries)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise InputError(f"expected a list of numbers, such as 1,2, not {shown(value)}") from None
    in_range = all(1 <= scale <= MAX_NOISE_SCALE for scale in scales)
    gaps = np.diff(scales).round(9)
    if not in_range or not 2 <= len(scales) <= 5 or scales[0] != 1 or min(gaps) < 0.2:
        raise InputError(
            f"give 2 to 5 noise scales: 1, and others up to {MAX_NOISE_SCALE}, at least 0.2 apart"
        )
    return tuple(int(scale) if scale.is_integer() else scale for scale in scales)


def share_of_folding(samples: int, scale: float) -> int:
    """One folding's part of the `samples` of its noise scale."""
    return math.ceil(samples / count_foldings(scale))


def scrambled_score(setting: "MeasurementSetting") -> np.ndarray:
    """The mean of (w, Re v, Im v) over equally likely outcomes; over a sample, if they are many.

    A shot with many faults is as good as random, and a small share of random outcomes still passes
    verification: 49 of 4096 for PSV on 2x1. Once the acceptance nears that share, this background
    bends the curve against the noise. It follows from the settings alone, with no calibration.
    """
    outcomes, qubits = np.arange(1 << min(len(setting.qubits), _MOST_BITS)), setting.qubits
    bits = defaultdict[int, np.ndarray](lambda: np.zeros((), dtype=np.uint8))  # checks pass
    rng = np.random.default_rng(0)
    for place, qubit in enumerate(qubits):
        drawn = outcomes >> place & 1 if place < _MOST_BITS else rng.integers(2, size=len(outcomes))
        bits[qubit] = drawn.astype(np.uint8)
    weights, values = setting.score(bits)
    return np.array([np.mean(weights), np.mean(values.real), np.mean(values.imag)])


def background_of(method: Method, observable: Observable) -> np.ndarray:
    """The method's mean `scrambled_score`. A connected part has no score of its own."""
    if len(observable.scored) > 1:
        return np.zeros(3)
    return _background(method.requests()[MAIN].verification, observable, observable.start)


@lru_cache(maxsize=256)
def _background(verification: Verification, observable: Observable, _: InitialState) -> np.ndarray:
    """Observables of different starts compare equal, and may yet have other settings."""
    return np.mean([*map(scrambled_score, verification.settings(observable))], axis=0)


def scrambled_value(method: Method, observable: Observable) -> float:
    """What the method finds in a scrambled state."""
    weight, weighted, _ = background_of(method, observable)
    return float(weighted / weight) if weight > 0 else 0.0


def without_scrambled(moments: Moments, background: np.ndarray) -> Moments:
    """The moments of the shots that are not scrambled, if a scrambled one has the `background`.

    The others pass with the weight 1, so the mean weight w tells their share:
    ``w = share + (1 − share) background[0]``. With no noise, nothing is taken out.
    """
    if background[0] > 1 - 1e-9:  # every outcome passes, so the weight tells nothing
        return moments
    linear = np.eye(3)
    linear[:, 0] = np.append(1, background[1:]) / (1 - background[0])
    mean, covariance = linear @ (moments.mean - background), linear @ moments.covariance @ linear.T
    return replace(moments, mean=mean, covariance=covariance)


def suited_form(verification: Verification) -> str:
    """Noise damps a value towards that of a scrambled state. PSV leaves too little damping to bend
    the curve, and there a line has the smaller error bars."""
    return "linear" if verification.projector else "exponential"


def extrapolated(inner: Method, scales: tuple[float, ...], form: str) -> "Extrapolated":
    """`form` is one of `FORMS`, or `SUITED`."""
    if form == SUITED:
        form = suited_form(inner.requests()[MAIN].verification)
    return Extrapolated(inner, scales, form)


@dataclass(frozen=True)
class Extrapolated:
    """The `inner` method at each of `scales`, extrapolated to no noise in one of `FORMS`."""

    inner: Method
    scales: tuple[float, ...]
    form: str = "linear"

    def requests(self) -> Mapping[Label, Measurement]:
        return {
            Label(scale, label.role): Measurement(evolution._replace(folds=Folded(scale)), scoring)
            for scale in self.scales
            for label, (evolution, scoring) in self.inner.requests().items()
        }

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        def by_scale(without_background: bool) -> dict[float, Estimate]:
            found = {scale: self._at(scale, moments) for scale in self.scales}
            if without_background:
                found = {scale: self._signal(own, observable) for scale, own in found.items()}
            return {scale: self.inner.estimate(own, observable) for scale, own in found.items()}

        plain = by_scale(without_background=False)
        parts = by_scale(without_background=True) if self.form == "subtracted" else plain
        unamplified = replace(plain[1], scales=parts)
        if reason := self._why_no_value(parts, plain, moments, observable):
            return replace(unamplified, mean=None, stderr=None, reason=reason)

        values, errors = np.array([(part.mean, part.stderr) for part in parts.values()]).T
        plateau = scrambled_value(self.inner, observable)
        decays = False
        if self.form == "exponential":
            least = np.maximum(_SIGMAS * errors, _LEAST_SIGNAL * observable.outcome_gap)
            decays = bool(np.all(values - plateau > least) or np.all(plateau - values > least))
            drop = abs(values[0] - values[-1])
            if not decays and drop > max(*least, _CROSSING * observable.outcome_gap):
                return replace(unamplified, mean=None, stderr=None, reason=_DECAYED)
            reason = None if decays else _NO_DECAY
        if decays:
            curve, size = partial(decay, self.scales, plateau), abs(values - plateau).min()
        else:
            curve, size = partial(np.dot, coefficients(self.scales)), observable.outcome_gap
        mean, stderr = propagated(curve, [*parts.values()], size)
        # The background would pass for a faster decay.
        clearest = parts if self.form == "subtracted" else by_scale(without_background=True)
        if any(each.mean is None for each in clearest.values()):
            clearest = parts
        return replace(
            unamplified,
            mean=mean,
            stderr=stderr,
            extrapolation_error=self._error_of_form(mean, values[0], [*clearest.values()], plateau),
            reason=reason,
            plateau=plateau if decays else None,
        )

    def _why_no_value(
        self,
        parts: Mapping[float, Estimate],
        plain: Mapping[float, Estimate],
        moments: Mapping[Label, Moments],
        observable: Observable,
    ) -> str | None:
        """`parts` are the `plain` estimates, or those without their background."""
        for scale, part in parts.items():
            if part.mean is None or part.stderr is None:
                reason = part.reason
                if plain[scale].mean is not None:
                    reason = "the acceptance cannot be told from that of random outcomes"
                return f"{reason} at noise scale {scale}" if scale > 1 else reason
        highest = self._at(self.scales[-1], moments)
        sound = self._signal(highest, observable)[MAIN]
        at_most = sound.weight + _SIGMAS * math.sqrt(max(sound.covariance[0, 0], 0))
        return _DECAYED if at_most < _LEAST_SOUND_SHARE * highest[MAIN].weight else None

    def _at(self, scale: float, moments: Mapping[Label, Moments]) -> dict[Label, Moments]:
        """What the inner method has asked for, at one noise scale."""
        return {label: moments[Label(scale, label.role)] for label in self.inner.requests()}

    def _signal(
        self, moments: dict[Label, Moments], observable: Observable
    ) -> dict[Label, Moments]:
        """With any background taken out."""
        # What passes checks was not scrambled from the start, so there the share is unknown.
        if self.inner.requests()[MAIN].evolution.checked:
            return moments
        background = background_of(self.inner, observable)
        return moments | {MAIN: without_scrambled(moments[MAIN], background)}

    def _error_of_form(
        self, mean: float, unamplified: float, parts: Sequence[Estimate], plateau: float
    ) -> float:
        """The range of `mean` and three readings of `parts`: a line, a decay, and a second line.

        That takes −ln(acceptance) for the noise that really acted, which includes what folding does
        not amplify.
        """
        values, acceptances = np.array([(part.mean, part.acceptance) for part in parts]).T
        fits = [float(coefficients(self.scales) @ values)]
        correction = float(abs(mean - unamplified))
        if np.all(values > plateau) or np.all(values < plateau):
            fits.append(decay(self.scales, plateau, values))
        faults = -np.log(acceptances)
        if np.all(np.diff(faults) > 0):
            fits.append(line(faults, values))
        # Near the scrambled value the decay is ill-defined, and may be any distance away.
        return min(float(np.ptp([mean, *fits])), correction) if len(fits) > 1 else correction


@cache
def coefficients(scales: tuple[float, ...]) -> np.ndarray:
    """A line's value at no noise is the sum of these, each times the value at its scale."""
    return np.array([line(np.array(scales, dtype=float), unit) for unit in np.eye(len(scales))])


def line(noise: np.ndarray, values: np.ndarray) -> float:
    """The straight line of least squares, at no noise."""
    return float(np.polynomial.polynomial.polyfit(noise, values, 1)[0])


def decay(scales: tuple[float, ...], plateau: float, values: np.ndarray) -> float:
    """``plateau + A exp(−rate × scale)`` at the scale 0. All values are on one side of that."""
    size = math.exp(coefficients(scales) @ np.log(abs(values - plateau)))
    return float(plateau + math.copysign(size, values[0] - plateau))
