"""How a device run is carried out."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from qiskit_d3.errors import InputError, describe
from qiskit_d3.storage import migrations


class Options(BaseModel):
    """How to run an experiment. The fields are flags of ``qiskit-d3 hardware submit``.

    Attributes:
        noiseless: Simulate a snapshot's routed circuits without its noise.
        literal: On a snapshot, simulate each shot of what Runtime would send. That is slow.
        qasm: For the backend ``files``, the version of OpenQASM: 2, or by default 3.
        gates: For that backend, the gates to use, such as ``"rzz"`` or ``"rxx,r,rz"``. By default,
            and where none of a kind is named, ``cx``, and ``rz`` and ``rx``.

    Raises:
        InputError: If a value is none of these.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    noiseless: bool = False
    literal: bool = False
    qasm: Literal[2, 3] | None = None
    gates: str | None = None

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**migrations.without_removed(settings))
        except ValidationError as error:
            raise InputError(describe(error)) from None

    def stored(self) -> dict[str, Any]:
        """As plain values. Only a run on files has `qasm` and `gates`."""
        return self.model_dump(exclude_none=True)

    def require_no_files(self, backend: str) -> None:
        if self.qasm or self.gates:
            raise InputError(f"qasm and gates are for the backend files, and not for {backend}")
