"""What a shot must pass: the leakage filter, and with it the checks of DPS or PSV's projector.

Three qubits have eight codes and a D3 link has six values, so a link in an unused code shows that
a fault has happened. The filter adds no gate: it gives such a shot the weight 0.

On a large lattice nearly every shot has a fault somewhere. With a radius, verification looks only
near the observable, so that its acceptance does not fall as the lattice grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qiskit_d3.methods.dps import Checks
from qiskit_d3.methods.psv import Projector
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting


@dataclass(frozen=True)
class Verification:
    """By default, every shot is kept.

    Attributes:
        verifies: Whether a shot that ends in an unused code is dropped. The other two need that.
        radius: How many links away from an observable the final readout looks; None for everywhere.
        checks: Those in mid-circuit.
        projector: That on the Gauss laws, at the end.
        corrects_readout: Whether the scores undo the errors of the final readout.
    """

    verifies: bool = False
    radius: int | None = None
    checks: Checks | None = None
    projector: Projector | None = None
    corrects_readout: bool = False

    def settings(self, observable: Observable) -> list["MeasurementSetting"]:
        """The estimate is their mean value over their mean weight.

        With a radius, each place of a mean over translations is verified by itself.
        """
        from qiskit_d3.methods.readout.scores import to_correct  # settings need Qiskit
        from qiskit_d3.methods.setting import mean_settings

        is_local = self.radius is not None or (self.checks and self.checks.radius is not None)
        # With nothing to verify, it costs nothing to correct each place by itself.
        if is_local or (self.corrects_readout and not self.verifies):
            settings = mean_settings([self._settings_at(place) for place in observable.translates])
        else:
            settings = self.settings_as_a_whole(observable)
        return list(map(to_correct, settings)) if self.corrects_readout else settings

    def settings_as_a_whole(self, observable: Observable) -> list["MeasurementSetting"]:
        """Those that verify all that lies within `radius` of any part of `observable`."""
        from qiskit_d3.methods.direct import direct_settings

        if self.projector:
            return self.projector.settings(observable, self.radius)
        return direct_settings(observable, self.verifies, self.radius)

    def _settings_at(self, place: Observable) -> list["MeasurementSetting"]:
        settings = self.settings_as_a_whole(place)
        return self.checks.heeded_by(place, settings) if self.checks else settings

    @property
    def draws_settings(self) -> bool:
        """Whether the settings are a random sample, whose scatter is part of the error."""
        return self.projector is not None and self.projector.variant == "sampled"

    def checks_after(self, step: int) -> Sequence[Check]:
        """The checks that follow step number `step`, counted from 0."""
        return self.checks.schedule.after(step) if self.checks else ()

    def projected_vertices(self, observable: Observable) -> tuple[int, ...]:
        """The vertices whose Gauss laws the settings project on."""
        return tuple(observable.verified_vertices(self.radius)) if self.projector else ()

    def uses_estimator(self, settings: Sequence["MeasurementSetting"]) -> bool:
        """An Estimator cannot discard the shots that fail a check, or score them later."""
        if self.checks or self.corrects_readout:
            return False
        return bool(self.projector and self.projector.uses_estimator(settings))
