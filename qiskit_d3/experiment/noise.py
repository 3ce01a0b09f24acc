"""The key ``noise``: a name, an Aer ``NoiseModel``, or a backend."""

import copy
import hashlib
import json
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from qiskit_d3.errors import InputError, shown
from qiskit_d3.targets.suppression import SEQUENCES, Suppression
from qiskit_d3.theory.noise import Noise

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target
    from qiskit_aer.noise import NoiseModel


@dataclass(frozen=True, eq=False)
class ChipCalibration:
    """All that is kept of a backend. Its account must never travel to a worker."""

    name: str
    target: "Target"
    #: When it was measured, if the backend says so.
    date: str | None = None

    @classmethod
    def of(cls, name: str, target: "Target", date: str | None = None) -> "ChipCalibration":
        """With a copy of the target, as compilers are kept and its owner may go on to edit it."""
        return cls(name, copy.deepcopy(target), date)

    @classmethod
    def of_backend(cls, backend: "BackendV2", name: str | None = None) -> "ChipCalibration":
        date = None
        with suppress(AttributeError):
            date = backend.properties().last_update_date.isoformat()
        return cls.of(name or backend.name, backend.target, date)

    @property
    def is_ibms(self) -> bool:
        """Only IBM's backends date their properties."""
        return self.date is not None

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

    @cached_property
    def identity(self) -> tuple[str, str]:
        """The stored digest, and what else decides the compiled circuits."""
        target = self.target
        angles = [(name, getattr(target.operation_from_name(name), "params", 0)) for name in target]
        return self.digest, str([vars(target.timing_constraints()), angles])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChipCalibration) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.digest)


NoiseValue: TypeAlias = "str | NoiseModel | ChipCalibration"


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
    if _is_instance(value, "qiskit_aer.backends.aerbackend", "AerBackend") and (
        not _follows_its_target(value)
    ):
        return value.options.noise_model or "none"
    if _is_instance(value, "qiskit.providers", "BackendV2"):
        return ChipCalibration.of_backend(value)
    if isinstance(value, ChipCalibration) or _is_instance(value, "qiskit_aer.noise", "NoiseModel"):
        return value
    raise InputError(f"expected a name, an Aer NoiseModel or a BackendV2, not {shown(value)}")


def _follows_its_target(simulator: Any) -> bool:
    """An Aer simulator's noise is in its options. `from_backend` makes that match its target."""
    from qiskit_aer.noise import NoiseModel

    own = simulator.options.noise_model
    if own is None or not simulator.target.qubit_properties:
        return False
    return _model_digest(own) == _model_digest(NoiseModel.from_backend(simulator))


@dataclass(frozen=True, kw_only=True)
class NoiseSetup(Noise):
    """A noise, and all that decides how it meets the circuits.

    Attributes:
        source: Its name, or the user's own object.
        factor: Multiplies a device's errors.
        qubits: The device's qubit for each data qubit, if they are chosen.
    """

    source: NoiseValue = field(repr=False)
    factor: float = 1.0
    qubits: tuple[int, ...] | None = None
    decoupling: str = "off"
    twirling: str = "off"

    def of_source(self, source: NoiseValue) -> "NoiseSetup":
        """Another noise, which meets the circuits in the same way."""
        return replace(self, source=source, **asdict(kind_of(source)))

    def amplified(self, factor: float) -> "NoiseSetup":
        """A device's noise or a depolarizing one, with all errors but the readout's multiplied."""
        if self.is_of_device:
            return replace(self, factor=self.factor * factor)
        errors = ("strength", "one_qubit", "waiting")
        amplified: dict[str, Any] = {key: min(factor * getattr(self, key), 1.0) for key in errors}
        return replace(self, **amplified)

    def require_scalable(self) -> None:
        if self.factor != 1 and not self.is_of_device:
            raise InputError(
                f"noise_factor scales the errors of a snapshot or backend, and the noise is "
                f"{self}. Set noise to one such as device:boston."
            )

    def suppression(self, checked: bool) -> Suppression:
        """What is done to a circuit with or without DPS checks."""
        automatic = "XpXm" if checked and self.decoupling == "auto" else None
        decoupling = SEQUENCES.get(self.decoupling, automatic)
        return Suppression(decoupling=decoupling, twirling=self.twirling)


def kind_of(value: NoiseValue) -> Noise:
    if isinstance(value, str):
        return Noise.parse(value)
    return Noise("backend" if isinstance(value, ChipCalibration) else "custom")


def stored_noise(value: NoiseValue) -> str:
    """A noise's name; for an object, a digest that tells it from any other."""
    if isinstance(value, str):
        return value
    if isinstance(value, ChipCalibration):
        return f"backend:{value.name}:{value.digest}"
    return f"custom:{_model_digest(value)}"


def _model_digest(model: "NoiseModel") -> str:
    errors = model.to_dict(serializable=True)["errors"]
    return _digest([{key: entry for key, entry in e.items() if key != "id"} for e in errors])


def _digest(content: object) -> str:
    described = json.dumps(content, sort_keys=True, default=repr)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _is_instance(value: object, module: str, name: str) -> bool:
    # Whoever holds such an object has imported its module; no one else should pay for that.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
