"""Runtime's error suppression: what it does to a circuit before a device runs it."""

from pydantic import BaseModel, ConfigDict

SEQUENCES = {"xx": "XX", "xpxm": "XpXm", "xy4": "XY4"}


class Suppression(BaseModel):
    """What Runtime does to one circuit."""

    model_config = ConfigDict(frozen=True)

    decoupling: str | None = None
    twirl_gates: bool = False
    twirl_measure: bool = False
    mitigate_readout: bool = False
    #: Whether a qubit is twirled in every layer of gates, also while it waits.
    twirl_waits: bool = False

    @property
    def randomised(self) -> bool:
        """Whether shots share a twirl or a calibration, and so are not independent."""
        return self.twirl_gates or self.twirl_measure

    def __str__(self) -> str:
        parts = {
            f"{self.decoupling} decoupling": self.decoupling,
            "gate twirling": self.twirl_gates,
            "twirled waits": self.twirl_waits,
            "measurement twirling": self.twirl_measure,
            "readout mitigation": self.mitigate_readout,
        }
        return ", ".join(name for name, used in parts.items() if used) or "none"


NO_SUPPRESSION = Suppression()
