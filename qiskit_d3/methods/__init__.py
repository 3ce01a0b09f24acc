"""One home per technique: the circuits that it asks for, and how it combines their outcomes.

A method's name is a verification, such as ``psv``, and then any wrappers, such as ``+zne``.
Nothing here runs a job. Circuits are imported only when they are asked for, so that checking an
experiment loads no Qiskit.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from qiskit_d3.errors import InputError
from qiskit_d3.methods.base import Measurement, Method, Verified
from qiskit_d3.methods.dps import Checks, Schedule
from qiskit_d3.methods.psv import Projector
from qiskit_d3.methods.readout import ReadoutCorrected
from qiskit_d3.methods.rescaling import Rescaled, twin_start
from qiskit_d3.methods.verification import Verification
from qiskit_d3.methods.zne import extrapolated
from qiskit_d3.tallies.sums import MAIN, Key
from qiskit_d3.theory.observables import Observable

IDEAL = "ideal"
#: These are not mitigated, and have no total error.
RAW_METHODS = ("noisy", "leakage")
VERIFICATIONS = ("noisy", "leakage", "dps", "psv", "dps+psv")
#: Each makes a method of another. A name lists them in this order, and each wraps those after it.
WRAPPERS: dict[str, Callable[[Method, "MeasurementOptions"], Method]] = {
    "readout": lambda inner, options: ReadoutCorrected(inner),
    "zne": lambda inner, options: extrapolated(inner, options.zne_scales, options.zne_form),
    "rescale": lambda inner, options: Rescaled(inner, twin_start(options.reported)),
}


def method_names() -> list[str]:
    names = list(VERIFICATIONS)
    for wrapper in WRAPPERS:
        names += [f"{name}+{wrapper}" for name in names]
    return [
        IDEAL,
        *(name for name in names if "+zne+rescale" not in name),
    ]  # each is a whole remedy


@dataclass(frozen=True)
class MeasurementOptions:
    """Which observables are measured, and by which methods.

    Attributes:
        reported: The observables that a result has.
        names: Those of the methods.
        schedule: The checks that run in the circuits of DPS.
        depth: No circuit has more layers.
        fresh_ancillas: Whether each check takes new ones.
    """

    reported: tuple[Observable, ...]
    names: tuple[str, ...]
    schedule: Schedule
    depth: int
    fresh_ancillas: bool
    projector: Projector
    leakage_radius: int | None
    dps_radius: int | None
    psv_radius: int | None
    zne_scales: tuple[float, ...]
    zne_form: str

    @cached_property
    def measured(self) -> list[Observable]:
        """All that is scored to give the `reported` observables."""
        return list(dict.fromkeys(part for each in self.reported for part in each.scored))

    @cached_property
    def methods(self) -> Mapping[str, Method]:
        return {name: self._method(name) for name in self.names}

    @cached_property
    def requests(self) -> list[tuple[str, Measurement]]:
        """Each measurement, with the name of the method that asks for it."""
        methods = self.methods.items()
        return [(name, each) for name, method in methods for each in method.requests().values()]

    def main(self, method: str) -> Measurement:
        return self.methods[method].requests()[MAIN]

    def behind(self, key: Key) -> Measurement:
        """The measurement that a tally is of."""
        return self.methods[key.method].requests()[key.label]

    def _method(self, name: str) -> Method:
        parts = name.split("+")
        method: Method = Verified(self._verification(parts), noisy=name != IDEAL)
        for part in reversed(parts):
            if part in WRAPPERS:
                method = WRAPPERS[part](method, self)
        return method

    def _verification(self, parts: list[str]) -> Verification:
        checks = None
        if "dps" in parts:
            checks = Checks.for_observables(
                self.schedule, self.depth, self.dps_radius, self.measured
            )
        if "psv" in parts:
            return Verification(True, self.psv_radius, checks, self.projector)
        if checks:
            return Verification(True, self.dps_radius, checks)
        return Verification(True, self.leakage_radius) if "leakage" in parts else Verification()

    def require_meaning(self) -> None:
        """Refuse a method that has none for these observables."""
        violation = next((each for each in self.measured if each.is_violation), None)
        for name, (evolution, verification) in self.requests:
            if verification.projector and self.projector.primitive == "estimator":
                if verification.checks:
                    raise InputError(
                        f"{name} discards shots, which an Estimator cannot; use the sampler"
                    )
                if verification.corrects_readout:
                    raise InputError(f"{name} needs single shots; use the sampler")
            if violation and verification.projector:
                raise InputError(
                    f"{violation} has no meaning with {name}: the projected state has no gauge "
                    "violation by construction. Choose methods without psv."
                )
            if violation and evolution.noise_scale > 1:
                raise InputError(f"{violation} is a distance, which {name} cannot extrapolate")
