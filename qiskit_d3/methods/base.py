"""What a method is asked, with the answers of one that mitigates nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.noise import Noise
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.dps.schedule import Schedule
    from qiskit_d3.methods.setting import Setting


PSV_VARIANTS = ("tree", "cliques", "sampled")
ZNE_FORMS = ("linear", "subtracted")


@dataclass(frozen=True)
class MethodOptions:
    """The fields of an `Experiment` that methods read, under the same names."""

    model: Model
    measured: Sequence[Observable]
    noise_kind: Noise
    on_qubits: bool
    depth: int
    seed: int | None
    checks: str
    check_every: int
    checks_run: "Schedule | None"
    ancillas: str
    dps_radius: int | None
    leakage_radius: int | None
    psv: str
    psv_radius: int | None
    psv_samples: int
    psv_primitive: str
    zne_scales: tuple[float, ...]
    zne_form: str


class Method:
    """The method ``noisy``: measure the observable, and keep every shot.

    A technique overrides what it changes. Techniques that change different things combine by
    inheriting from both.
    """

    #: Whether its circuits run under the experiment's noise.
    noisy = True
    #: Whether it discards or weights shots, and so has an acceptance.
    verifies = False
    #: Whether it checks Gauss laws in mid-circuit.
    checked = False

    def __init__(self, name: str, options: MethodOptions) -> None:
        self.name, self.options = name, options

    def require_applicable(self) -> None:
        """Raise `InputError` if the method has no meaning in such an experiment."""

    def notes(self) -> list[str]:
        """What a reader of its result must be told."""
        return []

    # The circuits.

    def settings(self, observable: Observable) -> list["Setting"]:
        """The measurement settings. The estimate is their mean value over their mean weight."""
        from qiskit_d3.methods.direct import direct_settings

        return direct_settings(observable, drop_leaked=self.verifies)

    @property
    def draws_settings(self) -> bool:
        """Whether the settings are a random sample, whose scatter is part of the error."""
        return False

    def uses_estimator(self, settings: Sequence["Setting"]) -> bool:
        """Whether these settings go through an Estimator, and not a Sampler."""
        return False

    def checks_after(self, step: int) -> Sequence[Check]:
        """The mid-circuit checks that follow step number `step`, counted from 0."""
        return ()

    def reads_syndrome(self, observable: Observable) -> bool:
        """Whether the observable heeds only some of the checks, and so needs each one's outcome."""
        return False

    @property
    def noise_scales(self) -> tuple[float, ...]:
        """The factors by which its circuits amplify the noise."""
        return (1,)

    def check_ancillas(self, can_reset: bool) -> int:
        """The free qubits that its mid-circuit checks would like next to the data."""
        return 0

    def readout_ancillas(self) -> int:
        """The free qubits that its settings need next to the data."""
        return 0

    def projected_vertices(self, observable: Observable) -> tuple[int, ...]:
        """The vertices whose Gauss laws its settings project on."""
        return ()

    # The outcomes.

    def estimate(
        self, moments: Mapping[float, Moments], observable: Observable, may_reject: bool
    ) -> Estimate:
        """The estimate from the moments at each noise scale."""
        return estimate_of(moments[1], observable, may_reject)

    def gain(self, scale: float) -> float:
        """Roughly how much of an error at this noise scale reaches the estimate."""
        return 1.0

    def variance(self, moments: Mapping[float, Moments], observable: Observable) -> float:
        """The estimate's variance, to first order in the covariances that `moments` carry."""
        return moments[1].ratio(_violation_scale(observable))[1]


class Ideal(Method):
    """The method ``ideal``: the circuits of ``noisy``, with no noise."""

    noisy = False


def estimate_of(moments: Moments, observable: Observable, may_reject: bool) -> Estimate:
    """The ratio of mean value to mean weight, with its error bar."""
    return moments.estimate(observable.outcome_gap, _violation_scale(observable), may_reject)


def _violation_scale(observable: Observable) -> float | None:
    return observable.violation_scale if observable.is_violation else None
