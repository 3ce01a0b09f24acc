"""Zero-noise extrapolation (ZNE).

Circuits: the same ones again, with gates repeated so that the noise is amplified (`folding`).

Outcomes: the estimates at these noise scales are extrapolated to the scale 0 along a line, in the
form ``subtracted`` after taking out their `background`. Other `curves` estimate that line's error.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.methods.base import Method, MethodOptions, estimate_of
from qiskit_d3.methods.zne.background import scrambled_score
from qiskit_d3.methods.zne.curves import decay, line
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.theory.observables import Observable


class Zne(Method):
    """Extrapolation of whichever method it is combined with."""

    def __init__(self, name: str, options: MethodOptions) -> None:
        super().__init__(name, options)
        self._scrambled = cache(self._score_random_outcomes)

    def require_applicable(self) -> None:
        if self.options.noise_kind.per_step or not self.options.on_qubits:
            raise InputError(
                f"{self.name} amplifies noise by folding gates, so it needs an engine on qubits "
                "and noise that acts on gates, such as depolarizing:0.001"
            )
        super().require_applicable()
        if violation := next((o for o in self.options.measured if o.is_violation), None):
            raise InputError(f"{violation} is a distance, which {self.name} cannot extrapolate")

    @property
    def noise_scales(self) -> tuple[float, ...]:
        return self.options.zne_scales

    def estimate(
        self, moments: Mapping[float, Moments], observable: Observable, may_reject: bool
    ) -> Estimate:
        native = estimate_of(moments[1], observable, may_reject)
        values, errors = [], []
        for scale, signal in self._signals(moments, observable).items():
            part = estimate_of(signal, observable, may_reject)
            if part.mean is None or part.stderr is None:
                reason = part.reason
                if estimate_of(moments[scale], observable, may_reject).mean is not None:
                    reason = "the acceptance cannot be told from that of random outcomes"
                where = f" at noise scale {scale}" if scale > 1 else ""
                return replace(native, mean=None, stderr=None, reason=f"{reason}{where}")
            values.append(part.mean)
            errors.append(part.stderr)
        mean = float(self._coefficients @ values)
        return replace(
            native,
            mean=mean,
            stderr=math.hypot(*self._coefficients * errors),
            extrapolation_error=self._own_error(mean, moments, observable),
        )

    def variance(self, moments: Mapping[float, Moments], observable: Observable) -> float:
        variances = [signal.ratio()[1] for signal in self._signals(moments, observable).values()]
        return float(self._coefficients**2 @ variances)

    def gain(self, scale: float) -> float:
        return abs(self._coefficients[self.noise_scales.index(scale)])

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """The line's value at no noise is the sum of these, each times the value at its scale."""
        scales = np.array(self.noise_scales, dtype=float)
        return np.array([line(scales, unit) for unit in np.eye(len(scales))])

    def _own_error(
        self, mean: float, moments: Mapping[float, Moments], observable: Observable
    ) -> float:
        """The range of `mean` and two other readings of the same data.

        One lets the signal decay to the scrambled state's value. The other takes −ln(acceptance)
        for the noise that really acted, which includes what folding does not amplify.
        """
        signals = self._signals(moments, observable).values()
        values = np.array([signal.ratio()[0] for signal in signals])
        fits, correction = [mean], abs(mean - values[0])
        decayed = decay(np.array(self.noise_scales), values, self._plateau(observable))
        if not math.isnan(decayed):
            fits.append(decayed)
        faults = -np.log([signal.weight for signal in signals])
        if np.all(np.diff(faults) > 0):
            fits.append(line(faults, values))
        # Near the scrambled value the decay is ill-defined, and may be any distance away.
        return min(float(np.ptp(fits)), correction) if len(fits) > 1 else correction

    def _signals(
        self, moments: Mapping[float, Moments], observable: Observable
    ) -> dict[float, Moments]:
        """The moments in the order of the scales, less their background if the form says so."""
        background = np.zeros(3)
        # What passes the checks was not scrambled from the start, so there the share is unknown.
        if self.options.zne_form == "subtracted" and not self.checked:
            background = self._scrambled(observable)
        return {
            scale: replace(moments[scale], mean=moments[scale].mean - background)
            for scale in self.noise_scales
        }

    def _plateau(self, observable: Observable) -> float:
        """The value of the scrambled state."""
        weight, value, _ = self._scrambled(observable)
        return value / weight if weight > 0 else 0.0

    def _score_random_outcomes(self, observable: Observable) -> np.ndarray:
        """The mean of (w, Re v, Im v) over outcomes that are all equally likely."""
        return np.mean([scrambled_score(setting) for setting in self.settings(observable)], axis=0)
