"""Zero-noise extrapolation (ZNE).

Circuits: the same ones again, with gates repeated so that the noise is amplified (`folding`).

Outcomes: the estimates at these noise scales are extrapolated to the scale 0 along a line, in the
form ``subtracted`` after taking out their `background`. Other `curves` estimate that line's error.
"""

from collections.abc import Mapping
from functools import cache

from qiskit_d3.errors import InputError
from qiskit_d3.methods.base import Method, MethodOptions
from qiskit_d3.methods.zne.extrapolation import Extrapolation, coefficients
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.theory.observables import Observable


class Zne(Method):
    """Extrapolation of whichever method it is combined with."""

    def __init__(self, name: str, options: MethodOptions) -> None:
        super().__init__(name, options)
        self._extrapolation = cache(self._extrapolation_of)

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
        return self._extrapolation(observable).estimate(moments, observable, may_reject)

    def variance(self, moments: Mapping[float, Moments], observable: Observable) -> float:
        return self._extrapolation(observable).variance(moments)

    def gain(self, scale: float) -> float:
        return abs(coefficients(self.noise_scales)[self.noise_scales.index(scale)])

    def _extrapolation_of(self, observable: Observable) -> Extrapolation:
        # What passes the checks was not scrambled from the start, so there the share is unknown.
        subtracts = self.options.zne_form == "subtracted" and not self.checked
        # A connected part has no score of its own, and so no background.
        settings = self.settings(observable) if len(observable.scored) == 1 else []
        return Extrapolation(self.noise_scales, settings, subtracts)
