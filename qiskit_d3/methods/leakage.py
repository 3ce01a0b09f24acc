"""The leakage filter.

Three qubits have eight codes and a link has six values, so a link in an unused code shows that a
fault has happened. The filter adds no gate: it gives such a shot the weight 0.
"""

from typing import TYPE_CHECKING

from qiskit_d3.methods.base import Method
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import Setting


class Leakage(Method):
    """The method ``leakage``. DPS and PSV include it."""

    verifies = True

    @property
    def radius(self) -> int | None:
        """How many links away from an observable the method looks; None for everywhere."""
        return None

    def verified_settings(self, observable: Observable) -> list["Setting"]:
        """The settings that verify all that lies within `radius` of `observable`, as a whole."""
        return super().settings(observable)

    def settings(self, observable: Observable) -> list["Setting"]:
        return self.verified_settings(observable)
