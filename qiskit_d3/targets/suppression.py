"""Error suppression: what is done to a circuit before a device runs it."""

from collections.abc import Collection

from pydantic import BaseModel, ConfigDict

SEQUENCES = {"xx": "XX", "xpxm": "XpXm", "xy4": "XY4"}


def allows_frames(gates: Collection[str]) -> bool:
    """Whether a machine with these gates can be twirled by `frames`."""
    return "rz" in gates and "sx" in gates and any(name in gates for name in ("cz", "cx", "ecr"))


class Suppression(BaseModel):
    """What is done to one circuit. All but `twirl_frames` is Runtime's work."""

    model_config = ConfigDict(frozen=True)

    decoupling: str | None = None
    twirl_gates: bool = False
    twirl_measure: bool = False
    mitigate_readout: bool = False
    #: Whether a qubit is twirled in every layer of gates, also while it waits.
    twirl_waits: bool = False
    twirl_frames: bool = False

    @property
    def dressed(self) -> bool:
        """Whether Runtime twirls it, which adds pulses."""
        return self.twirl_gates or self.twirl_measure

    @property
    def averages_errors(self) -> bool:
        """Whether the errors of gates and waits become Pauli errors."""
        return self.twirl_gates or self.twirl_frames

    @property
    def twirling(self) -> str:
        """The setting of that name which asks for this."""
        by_runtime = [["off", "measure"], ["gates", "all"]][self.twirl_gates][self.twirl_measure]
        return "frames" if self.twirl_frames else by_runtime

    @property
    def randomised(self) -> bool:
        """Whether shots share a twirl or a calibration, and so are not independent."""
        return self.dressed or self.twirl_frames

    def __str__(self) -> str:
        parts = {
            f"{self.decoupling} decoupling": self.decoupling,
            "gate twirling": self.twirl_gates,
            "twirled frames": self.twirl_frames,
            "twirled waits": self.twirl_waits,
            "measurement twirling": self.twirl_measure,
            "readout mitigation": self.mitigate_readout,
        }
        return ", ".join(name for name, used in parts.items() if used) or "none"


NO_SUPPRESSION = Suppression()
