"""Zero-noise extrapolation (ZNE).

Circuits: the same ones again, with gates repeated so that the noise is amplified (`folding`).

Outcomes: the estimates at these noise scales are extrapolated to the scale 0.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qiskit_d3.errors import InputError
from qiskit_d3.methods.base import Method, estimate_of
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.theory.noise import Noise
from qiskit_d3.theory.observables import Observable


class Zne(Method):
    """Extrapolation of whichever method it is combined with."""

    def require_applicable(
        self, observables: Sequence[Observable], noise: Noise, on_qubits: bool
    ) -> None:
        if noise.per_step or not on_qubits:
            raise InputError(
                f"{self.name} amplifies noise by folding gates, so it needs an engine on qubits "
                "and noise that acts on gates, such as depolarizing:0.001"
            )
        super().require_applicable(observables, noise, on_qubits)

    @property
    def noise_scales(self) -> tuple[float, ...]:
        return self.options.zne_scales

    def _weight(self, scale: float) -> float:
        """Richardson's weight: that of the polynomial through all noise scales, at scale 0."""
        return math.prod(other / (other - scale) for other in self.noise_scales if other != scale)

    def gain(self, scale: float) -> float:
        return abs(self._weight(scale))

    def estimate(
        self, moments: Mapping[float, Moments], observable: Observable, may_reject: bool
    ) -> Estimate:
        parts = {scale: estimate_of(m, observable, may_reject) for scale, m in moments.items()}
        mean = variance = 0.0
        for scale, part in parts.items():
            if part.mean is None or part.stderr is None:
                where = f" at noise scale {scale}" if scale > 1 else ""
                return replace(parts[1], mean=None, stderr=None, reason=f"{part.reason}{where}")
            mean += self._weight(scale) * part.mean
            variance += (self._weight(scale) * part.stderr) ** 2
        return replace(parts[1], mean=mean, stderr=math.sqrt(variance))

    def variance(self, moments: Mapping[float, Moments], observable: Observable) -> float:
        return sum(self._weight(scale) ** 2 * m.ratio()[1] for scale, m in moments.items())
