"""The key ``noise``: a name, an Aer ``NoiseModel``, or a backend."""

import hashlib
import json
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from qiskit_d3.errors import InputError, shown
from qiskit_d3.theory.noise import Noise

if TYPE_CHECKING:
    from qiskit.transpiler import Target
    from qiskit_aer.noise import NoiseModel


@dataclass(frozen=True, eq=False)
class Calibration:
    """All that is kept of a backend. Its account must never travel to a worker."""

    name: str
    target: "Target"

    @cached_property
    def digest(self) -> str:
        target = self.target
        gates = {
            name: sorted(
                (repr(qubits), entry and (entry.error, entry.duration))
                for qubits, entry in target[name].items()
            )
            for name in target.operation_names
        }
        qubits = [entry and (entry.t1, entry.t2) for entry in target.qubit_properties or ()]
        return _digest([target.num_qubits, target.dt, gates, qubits])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


NoiseValue: TypeAlias = "str | NoiseModel | Calibration"


def read_noise(value: Any) -> NoiseValue:
    if value is None:
        return "none"
    if isinstance(value, str):
        if value.startswith(("custom:", "backend:")):
            raise InputError(
                f"{value!r} only names the NoiseModel or backend of a stored run; to repeat that "
                "run, pass the object itself as noise, from Python"
            )
        return str(Noise.parse(value))
    if _is_instance(value, "qiskit.providers", "BackendV2"):
        return Calibration(value.name, value.target)
    if isinstance(value, Calibration) or _is_instance(value, "qiskit_aer.noise", "NoiseModel"):
        return value
    raise InputError(f"expected a name, an Aer NoiseModel or a BackendV2, not {shown(value)}")


def kind_of(value: NoiseValue) -> Noise:
    if isinstance(value, str):
        return Noise.parse(value)
    return Noise("backend" if isinstance(value, Calibration) else "custom")


def stored_noise(value: NoiseValue) -> str:
    """A noise's name; for an object, a digest that tells it from any other."""
    if isinstance(value, str):
        return value
    if isinstance(value, Calibration):
        return f"backend:{value.name}:{value.digest}"
    errors = [
        {key: entry for key, entry in error.items() if key != "id"}
        for error in value.to_dict(serializable=True)["errors"]
    ]
    return f"custom:{_digest(errors)}"


def _digest(content: object) -> str:
    described = json.dumps(content, sort_keys=True, default=repr)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _is_instance(value: object, module: str, name: str) -> bool:
    # Whoever holds such an object has imported its module; no one else should pay for that.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
