"""Runtime's error suppression: what the user asks for, and what each task then gets."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import values
from qiskit_d3.experiment.experiment import describe

_SEQUENCES = {"xx": "XX", "xpxm": "XpXm", "xy4": "XY4"}
_DECOUPLING = BeforeValidator(values.one_of("decoupling", ("auto", "off", *_SEQUENCES)))
_TWIRLING = BeforeValidator(values.one_of("twirling", ("off", "gates", "measure", "all")))


def _level(value: object) -> int:
    if (level := str(value).strip()) in ("0", "1"):
        return int(level)
    message = f"the level is 0 or 1, not {value!r}"
    if level == "2":
        message += (
            ". Level 2 extrapolates each of a projector's thousands of Pauli terms on its own; "
            "use the method psv+zne"
        )
    raise InputError(message)


class Suppression(BaseModel):
    """What Runtime does to the circuits of one job."""

    model_config = ConfigDict(frozen=True)

    decoupling: str | None
    twirl_gates: bool
    twirl_measure: bool
    mitigate_readout: bool

    @property
    def randomised(self) -> bool:
        """Whether shots share a twirl or a calibration, and so are not independent."""
        return self.twirl_gates or self.twirl_measure

    def __str__(self) -> str:
        parts = {
            f"{self.decoupling} decoupling": self.decoupling,
            "gate twirling": self.twirl_gates,
            "measurement twirling": self.twirl_measure,
            "readout mitigation": self.mitigate_readout,
        }
        return ", ".join(name for name, used in parts.items() if used) or "none"


class Options(BaseModel):
    """How to run an experiment. The fields are flags of ``qiskit-d3 hardware submit``.

    Attributes:
        decoupling: ``off``, ``XX``, ``XpXm``, ``XY4``, or ``auto``: XpXm in circuits with DPS
            checks, whose data waits longest, and off in the others.
        twirling: ``off``, ``gates``, ``measure`` or ``all``.
        resilience: The Estimator's level: 0, or 1 for readout mitigation.
        noiseless: Simulate a snapshot's routed circuits without its noise.

    Raises:
        InputError: If a value is none of these.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    decoupling: Annotated[str, _DECOUPLING] = "auto"
    twirling: Annotated[str, _TWIRLING] = "off"
    resilience: Annotated[Literal[0, 1], BeforeValidator(_level)] = 0
    noiseless: bool = False

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    def suppression(self, checked: bool, by_estimator: bool) -> Suppression:
        """What a circuit gets, with or without DPS checks, on either primitive."""
        automatic = "XpXm" if checked and self.decoupling == "auto" else None
        mitigated = by_estimator and self.resilience == 1
        return Suppression(
            decoupling=_SEQUENCES.get(self.decoupling, automatic),
            twirl_gates=self.twirling in ("gates", "all"),
            twirl_measure=self.twirling in ("measure", "all") or mitigated,
            mitigate_readout=mitigated,
        )
