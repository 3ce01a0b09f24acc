"""From the moments at several noise scales to the estimate at none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.errors import InputError, shown
from qiskit_d3.methods.base import estimate_of
from qiskit_d3.methods.zne.background import scrambled_score, without_scrambled
from qiskit_d3.methods.zne.curves import decay, line
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import Setting

MAX_NOISE_SCALE = 9

#: Enough for every multiple of 0.1 or 0.25.
_MOST_FOLDINGS = 20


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


@cache
def coefficients(scales: tuple[float, ...]) -> np.ndarray:
    """The line's value at no noise is the sum of these, each times the value at its scale."""
    return np.array([line(np.array(scales, dtype=float), unit) for unit in np.eye(len(scales))])


class Extrapolation:
    """Over `scales`. If it `subtracts`, the background of these `settings` is taken out first."""

    def __init__(
        self, scales: tuple[float, ...], settings: Sequence["Setting"], subtracts: bool
    ) -> None:
        self._scales, self._coefficients = scales, coefficients(scales)
        scrambled = np.mean([*map(scrambled_score, settings)] or [np.zeros(3)], axis=0)
        self._background = scrambled * subtracts
        #: The value of the scrambled state.
        self._plateau = scrambled[1] / scrambled[0] if scrambled[0] > 0 else 0.0

    def estimate(
        self, moments: Mapping[float, Moments], observable: Observable, may_reject: bool
    ) -> Estimate:
        signals = self._signals(moments)
        parts = {s: estimate_of(signal, observable, may_reject) for s, signal in signals.items()}
        native = replace(estimate_of(moments[1], observable, may_reject), scales=parts)
        for scale, part in parts.items():
            if part.mean is None or part.stderr is None:
                reason = part.reason
                if estimate_of(moments[scale], observable, may_reject).mean is not None:
                    reason = "the acceptance cannot be told from that of random outcomes"
                where = f" at noise scale {scale}" if scale > 1 else ""
                return replace(native, mean=None, stderr=None, reason=f"{reason}{where}")
        values, errors = np.array([(part.mean, part.stderr) for part in parts.values()]).T
        mean, stderr = float(self._coefficients @ values), math.hypot(*self._coefficients * errors)
        own_error = self._own_error(mean, values, [signal.weight for signal in signals.values()])
        return replace(native, mean=mean, stderr=stderr, extrapolation_error=own_error)

    def variance(self, moments: Mapping[float, Moments]) -> float:
        variances = [signal.ratio()[1] for signal in self._signals(moments).values()]
        return float(self._coefficients**2 @ variances)

    def _own_error(self, mean: float, values: np.ndarray, acceptances: list[float]) -> float:
        """The range of `mean` and two other readings of the same data.

        One lets the signal decay to the scrambled state's value. The other takes −ln(acceptance)
        for the noise that really acted, which includes what folding does not amplify.
        """
        fits, correction = [mean], float(abs(mean - values[0]))
        decayed = decay(np.array(self._scales), values, self._plateau)
        if not math.isnan(decayed):
            fits.append(decayed)
        faults = -np.log(acceptances)
        if np.all(np.diff(faults) > 0):
            fits.append(line(faults, values))
        # Near the scrambled value the decay is ill-defined, and may be any distance away.
        return min(float(np.ptp(fits)), correction) if len(fits) > 1 else correction

    def _signals(self, moments: Mapping[float, Moments]) -> dict[float, Moments]:
        """The moments in the order of the scales, less any background."""
        return {s: without_scrambled(moments[s], self._background) for s in self._scales}
