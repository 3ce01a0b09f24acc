"""The leakage filter, and what all methods that verify have in common: a radius.

Three qubits have eight codes and a D3 link has six values, so a link in an unused code shows that
a fault has happened. The filter adds no gate: it gives such a shot the weight 0.

On a large lattice nearly every shot has a fault somewhere. With a radius, a method looks only near
the observable, so that its acceptance does not fall as the lattice grows.
"""

from typing import TYPE_CHECKING

from qiskit_d3.methods.base import Method
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import Setting


class Leakage(Method):
    """The method ``leakage``: ``Tr(OPρ) / Tr(Pρ)``, where P projects on valid codes.

    DPS and PSV include it. With a radius, P acts on the links at the vertices within that many
    links of the observable.
    """

    verifies = True

    def notes(self) -> list[str]:
        group = self.options.model.group
        if type(self) is not Leakage or group.order < 2**3:
            return []
        return [f"leakage has nothing to drop, and equals noisy: {group} leaves no code unused."]

    @property
    def radius(self) -> int | None:
        """How many links away from an observable the final readout looks; None for everywhere."""
        return self.options.leakage_radius

    @property
    def is_local(self) -> bool:
        """Whether any of its verification has a radius."""
        return self.radius is not None

    def settings(self, observable: Observable) -> list["Setting"]:
        """With a radius, each place of a mean over translations is verified by itself."""
        if not self.is_local:
            return self.verified_settings(observable)
        from qiskit_d3.methods.translations import mean_settings

        return mean_settings([self.local_settings(place) for place in observable.translates])

    def verified_settings(self, observable: Observable) -> list["Setting"]:
        """The settings that verify all that lies within `radius` of `observable`, as a whole."""
        from qiskit_d3.methods.direct import direct_settings

        return direct_settings(observable, drop_leaked=True, radius=self.radius)

    def local_settings(self, place: Observable) -> list["Setting"]:
        """The `verified_settings` of one place, with whatever else must be local to it."""
        return self.verified_settings(place)
