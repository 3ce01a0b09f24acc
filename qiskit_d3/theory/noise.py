"""The named noise models, and the paper's two in closed form."""

import math
from dataclasses import dataclass

from qiskit_d3.errors import InputError, unknown

_FORMS = {
    "none": "none",
    "depolarizing": "depolarizing:0.001",
    "dephasing": "dephasing:0.2",
    "random-unitary": "random-unitary:0.2",
    "device": "device:boston",
}
_MAX_STRENGTH = {"depolarizing": 1.0, "dephasing": 100.0, "random-unitary": 100.0}


@dataclass(frozen=True)
class Noise:
    """A noise model by name. The kinds ``custom`` and ``backend`` stand for Python objects."""

    kind: str
    strength: float = 0.0
    device: str = ""
    #: Beside the `depolarizing` error of two-qubit gates: that of one-qubit gates, and the chance
    #: that a bit is misread.
    one_qubit: float = 0.0
    readout: float = 0.0
    #: The chance of a Z on each qubit after each layer of two-qubit gates.
    waiting: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Noise":
        """Read ``none``, ``KIND:STRENGTH``, ``depolarizing:P,P1,R,M`` or ``device:NAME``."""
        kind, colon, argument = (part.strip() for part in text.lower().partition(":"))
        kind = kind.replace("_", "-")
        if kind not in _FORMS:
            raise unknown("noise", kind, _FORMS)
        if (kind == "none" and colon) or (kind != "none" and not argument):
            raise InputError(f"write the noise {text!r} like {_FORMS[kind]}")
        if kind == "none":
            return cls(kind)
        if kind == "device":
            return cls(kind, device=argument)
        parts = argument.split(",")
        if len(parts) > 1 and (
            kind != "depolarizing" or (all(map(str.isdecimal, parts[:2])) and len(parts) == 2)
        ):
            raise InputError(
                f"cannot read the strength in {text!r}: use a decimal point, not a comma"
            )
        if len(parts) > 4:
            raise InputError(
                f"{text!r} has too many numbers. They are the errors of two-qubit gates, one-qubit "
                "gates, the readout and waiting, as in depolarizing:0.003,0.0001,0.01,0.0001"
            )
        try:
            strength, *others = map(float, parts)
        except ValueError:
            raise InputError(f"cannot read the strength in {text!r}: it is no number") from None
        if not all(0 <= each <= _MAX_STRENGTH[kind] for each in (strength, *others)):
            raise InputError(
                f"the strength of {kind} noise is from 0 to {_MAX_STRENGTH[kind]:g}, not {argument}"
            )
        return cls(kind, strength, "", *others)

    def __str__(self) -> str:
        if self.one_qubit or self.readout or self.waiting:
            waiting = f",{self.waiting!r}" if self.waiting else ""
            return f"{self.kind}:{self.strength!r},{self.one_qubit!r},{self.readout!r}{waiting}"
        if self.kind in _MAX_STRENGTH:
            return f"{self.kind}:{self.strength!r}"
        return f"device:{self.device}" if self.device else self.kind

    @property
    def acts(self) -> bool:
        return self.kind != "none"

    @property
    def depolarizing(self) -> float:
        """The strength of the depolarizing error after each two-qubit gate."""
        return self.strength if self.kind == "depolarizing" else 0.0

    @property
    def on_gates(self) -> bool:
        """Whether errors follow gates, which only the qubit circuits have."""
        return self.kind in ("depolarizing", "device", "custom", "backend")

    @property
    def is_of_device(self) -> bool:
        return self.kind in ("device", "backend")

    @property
    def per_step(self) -> bool:
        """Whether this is one of the paper's models, which act once after each step."""
        return self.kind in ("dephasing", "random-unitary")

    def step_channel(self, dimension: int) -> tuple[float, float, float]:
        """The averaged noise of one step, as the probabilities of three events.

        The state is left alone, dephased completely in the group basis, or replaced by the
        fully mixed state.
        """
        if not self.per_step:
            return 1.0, 0.0, 0.0
        mixed = 4 / (dimension + 1) if self.kind == "random-unitary" else 0.0
        dephased = -math.expm1(-(self.strength**2))
        return (1 - mixed) * (1 - dephased), (1 - mixed) * dephased, mixed
