"""What a plan needs to know of the machine that runs it."""

from dataclasses import dataclass
from typing import Any, Literal

from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import Target

from qiskit_d3.experiment.noise import Calibration
from qiskit_d3.hardware.ibm.limits import Load
from qiskit_d3.targets.chip import snapshot_name

#: An IBM device, the local simulation of one's calibration, or a user's own backend or sampler.
Kind = Literal["device", "snapshot", "own"]


@dataclass(frozen=True)
class Backend:
    """A backend as it was when the plan was made.

    Attributes:
        name: As the result names it.
        handle: The provider's own object; None for a sampler that has no backend.
        target: Its gates, with their errors and durations.
        kind: ``device``, ``snapshot`` or ``own``.
        simulated: Whether it is a simulator; None where that cannot be told.
        noise: Its errors, as an `Experiment` takes them.
        limits: The most that one job may hold.
        max_shots: The most shots of one PUB.
        calibrated: The date of the calibration.
        rep_delay: Seconds from one shot to the next.
        job_seconds: QPU seconds that a job costs before its first shot.
        has_estimator: Whether Runtime's Estimator can run on it.
        sampler: The user's own sampler.
        instance: The IBM instance that pays, by its CRN.
        payer: That instance in words.
        remaining_seconds: What is left of its quota; None if it has none, or IBM does not say.
        batch_seconds: How long a batch may last on its plan.
    """

    name: str
    handle: Any
    target: Target
    kind: Kind
    simulated: bool | None
    noise: str | Calibration
    limits: Load
    max_shots: int
    calibrated: str = "unknown"
    rep_delay: float = 0.0
    job_seconds: float = 0.0
    has_estimator: bool = False
    sampler: BaseSamplerV2 | None = None
    instance: str | None = None
    payer: str | None = None
    remaining_seconds: float | None = None
    batch_seconds: int = 0


def describe_backend(name: str, kind: Kind) -> str:
    words = {"device": "IBM device", "snapshot": "local simulation of", "own": "your own"}
    return f"{words[kind]} {name}"


def noise_name(backend: str) -> str:
    """How stored settings name a backend's noise. Unlike a calibration, it can be read back."""
    return f"device:{snapshot_name(backend)}"
