"""Which backend a name means. Only ``ibm_…`` can spend QPU time."""

from dataclasses import dataclass
from typing import Any

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment, values
from qiskit_d3.hardware.ibm.account import Connection
from qiskit_d3.targets.chip import load_snapshot, snapshot_name

_USUAL_REP_DELAY = 250e-6
_USUAL_MAX_SHOTS = 100_000


def backend_name(name: str | None, experiment: Experiment) -> str:
    """``ibm_NAME`` or ``fake_NAME``. With no name, the snapshot of the experiment's noise."""
    if name is None:
        if not experiment.noise_kind.device:
            raise InputError(
                "name a backend: --backend fake_boston simulates a snapshot on this machine, "
                "and --backend ibm_boston is the device"
            )
        return f"fake_{snapshot_name(experiment.noise_kind.device)}"
    name = values.text(name)
    if not snapshot_name(name).replace("_", "").isalnum():
        raise InputError(f"{name!r} is no backend name; write it like fake_boston or ibm_boston")
    return name if is_device(name) else f"fake_{snapshot_name(name)}"


def is_device(name: str) -> bool:
    return name.startswith("ibm_")


def describe_backend(name: str) -> str:
    return f"IBM device {name}" if is_device(name) else f"local simulation of {name}"


@dataclass(frozen=True)
class Backend:
    """Runtime's backend `handle`, and what a plan needs to know of it."""

    name: str
    handle: Any
    target: Target
    calibrated: str
    rep_delay: float
    max_shots: int

    @classmethod
    def of(cls, name: str, handle: Any) -> "Backend":
        configuration, properties = handle.configuration(), handle.properties()
        return cls(
            name,
            handle,
            handle.target,
            properties.last_update_date.isoformat() if properties else "unknown",
            getattr(configuration, "default_rep_delay", None) or _USUAL_REP_DELAY,
            getattr(configuration, "max_shots", None) or _USUAL_MAX_SHOTS,
        )

    @property
    def instance(self) -> str | None:
        """The account's instance that pays. Runtime makes it public only once a job is sent."""
        return getattr(self.handle, "_instance", None)


def open_backend(name: str, connection: Connection, instance: str | None = None) -> Backend:
    if not is_device(name):
        return Backend.of(name, load_snapshot(name))
    service = connection.service

    def fetch() -> Backend:
        try:
            return Backend.of(name, service.backend(name, instance=instance))
        except QiskitBackendNotFoundError:
            known = ", ".join(backend.name for backend in service.backends(instance=instance))
        raise InputError(f"the account has no backend {name}; it has {known or 'none'}")

    return connection.call(f"read the calibration of {name}", fetch)
