"""Error suppression: what is done to a circuit before a device runs it."""

from collections.abc import Collection

from pydantic import BaseModel, ConfigDict, model_validator

from qiskit_d3.storage import migrations

SEQUENCES = {"xx": "XX", "xpxm": "XpXm", "xy4": "XY4"}


def allows_frames(gates: Collection[str]) -> bool:
    """Whether a machine with these gates can be twirled by `frames`."""
    return "rz" in gates and "sx" in gates and any(name in gates for name in ("cz", "cx", "ecr"))


class Suppression(BaseModel):
    """What is done to one circuit.

    Attributes:
        decoupling: Runtime's name of the pulses that fill its waits.
        twirling: ``off`` or ``frames``. A stored job may name one of Runtime's own twirls.
    """

    model_config = ConfigDict(frozen=True)

    decoupling: str | None = None
    twirling: str = "off"

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, stored: object) -> object:
        return migrations.suppression(stored) if isinstance(stored, dict) else stored

    @property
    def twirled(self) -> bool:
        """If so, shots share their twirl, and are not independent."""
        return self.twirling != "off"

    def __str__(self) -> str:
        parts = [f"{self.decoupling} decoupling"] if self.decoupling else []
        if self.twirled:
            parts.append(f"twirled {self.twirling}")
        return ", ".join(parts) or "none"


NO_SUPPRESSION = Suppression()
