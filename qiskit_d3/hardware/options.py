"""How a device run is carried out."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from qiskit_d3.errors import InputError, describe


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


class Options(BaseModel):
    """How to run an experiment. The fields are flags of ``qiskit-d3 hardware submit``.

    Attributes:
        resilience: The Estimator's level: 0, or 1 for readout mitigation.
        noiseless: Simulate a snapshot's routed circuits without its noise.
        literal: On a snapshot, simulate each shot of what Runtime would send. That is slow.
        qasm: For the backend ``files``, the version of OpenQASM: 2, or by default 3.
        gates: For that backend, the gates to use, such as ``"rzz"`` or ``"rxx,r,rz"``. By default,
            and where none of a kind is named, ``cx``, and ``rz`` and ``rx``.

    Raises:
        InputError: If a value is none of these.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    resilience: Annotated[Literal[0, 1], BeforeValidator(_level)] = 0
    noiseless: bool = False
    literal: bool = False
    qasm: Literal[2, 3] | None = None
    gates: str | None = None

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    def stored(self) -> dict[str, Any]:
        """As plain values. Only a run on files has `qasm` and `gates`."""
        return self.model_dump(exclude_none=True)

    def require_no_files(self, backend: str) -> None:
        if self.qasm or self.gates:
            raise InputError(f"qasm and gates are for the backend files, and not for {backend}")
