"""IBM's devices and their snapshots. Of all names, only ``ibm_…`` can spend QPU time."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment, values
from qiskit_d3.experiment.noise import ChipCalibration
from qiskit_d3.experiment.noise import kind_of as kind_of_noise
from qiskit_d3.hardware.backends.base import Backend, ReadyJobs, Sent, noise_name
from qiskit_d3.hardware.backends.ibm import limits
from qiskit_d3.hardware.backends.ibm.account import Connection, ServiceError, runtime
from qiskit_d3.hardware.backends.ibm.primitives import prepare
from qiskit_d3.hardware.backends.ibm.rehearsal import rehearse
from qiskit_d3.hardware.backends.ibm.sending import Sender
from qiskit_d3.programs.program import Program
from qiskit_d3.records.jobs import FEWEST_TWIRLS, Job, JobKind
from qiskit_d3.records.ledger import BackendKind, kind_of_name
from qiskit_d3.targets.snapshots import load_snapshot, snapshot_name

_USUAL_REP_DELAY = 250e-6
_USUAL_MAX_SHOTS = 100_000
# How long a batch lasts from its first job's start. Jobs that are still queued then fail.
_OPEN_PLAN_BATCH_SECONDS, _PAID_PLAN_BATCH_SECONDS = 10 * 60, 8 * 3600
_PAID, _FREE = ("paygo", "paid", "subscription"), ("free", "trial")


class _Runtime(Backend):
    """What a device and its snapshot share: Runtime's primitives, and IBM's limits."""

    through_runtime = sends_once = True

    def megabytes(self, kind: JobKind, pub: Any, repeats: int = 1) -> float:
        if kind.primitive == "estimator":  # grouping all observables would take seconds
            circuit, moments = pub
            pub = circuit, moments[0]
        job = Job(number=0, shots=FEWEST_TWIRLS, pubs=[], seconds=1, **kind._asdict())
        return prepare(job, [Sent(pub, kind.suppression, [*range(repeats)])], self).megabytes

    def caveats(self, program: Program) -> list[str]:
        if self.has_estimator or not any(task.by_estimator for task in program.tasks):
            return []
        return [
            f"PSV goes through the Sampler: {self.name} has a qubit that is not operational, and "
            "Runtime's Estimator would measure it."
        ]

    def cautious_seconds(self, job: Job) -> int:
        return limits.cautious_seconds(job.seconds, job.shots * len(job.pubs))

    def instructions(self, circuit: QuantumCircuit) -> int:
        return limits.busiest_qubit(circuit)


class Snapshot(_Runtime):
    """A device's calibration, simulated on this machine."""

    kind = "snapshot"
    noise_factor_in_words = "So is the simulation of the snapshot."

    def send(self, ready: ReadyJobs) -> None:
        rehearse(self, ready)

    def cost_in_words(self, seconds: int) -> str:
        return f", about {seconds} s of QPU time on the device; none is spent here"


@dataclass(frozen=True)
class Device(_Runtime):
    kind = "device"

    connection: Connection = field(kw_only=True, repr=False)

    def send(self, ready: ReadyJobs) -> None:
        Sender(self, ready, self.connection).send()

    def chips_of_the_account(self) -> Iterator[ChipCalibration]:
        assert isinstance(self.noise, ChipCalibration)
        connection, seen = self.connection, {self.name}
        yield self.noise
        for instance in connection.instances():
            listed = connection.call("list the backends", connection.client(instance).list_backends)
            for name in sorted({entry["name"] for entry in listed} - seen):
                seen.add(name)
                handle = _find(name, connection, instance)
                read = partial(ChipCalibration.of_backend, handle)
                yield connection.call(f"read {name}'s calibration", read)

    def cost_in_words(self, seconds: int) -> str:
        return f", about {seconds} s of QPU time on {self.name}"


def backend_name(name: str | None, experiment: Experiment) -> str:
    """``ibm_NAME`` or ``fake_NAME``. With no name, the snapshot of the experiment's noise."""
    if name is None:
        if not (device := kind_of_noise(experiment.noise).device):
            raise InputError(
                "name a backend: --backend fake_boston simulates a snapshot on this machine, "
                "and --backend ibm_boston is the device"
            )
        return f"fake_{snapshot_name(device)}"
    name = values.text(name)
    if not snapshot_name(name).replace("_", "").isalnum():
        raise InputError(f"{name!r} is no backend name; write it like fake_boston or ibm_boston")
    return name if kind_of(name) == "device" else f"fake_{snapshot_name(name)}"


def kind_of(backend: str | BackendV2 | None) -> BackendKind:
    if isinstance(backend, str):
        return kind_of_name(backend)
    if "qiskit_ibm_runtime" in sys.modules:  # or else the object cannot be one of Runtime's
        if isinstance(backend, runtime().IBMBackend):
            return "device"
        if isinstance(backend, runtime("fake_provider.fake_backend").FakeBackendV2):
            return "snapshot"
    return "own"


def open_snapshot(backend: str | BackendV2) -> Backend:
    if isinstance(backend, str):
        named: dict[str, Any] = {"name": backend, "noise": noise_name(backend)}
        return Snapshot(**_read(load_snapshot(backend)) | named, simulated=True)
    return Snapshot(**_read(backend), simulated=True)


def open_device(backend: str | BackendV2, connection: Connection, instance: str | None) -> Backend:
    """Today's calibration of a device, who would pay for it, and what that instance has left."""
    if not isinstance(backend, str) and instance not in (None, backend._instance):
        backend = backend.name  # a run stays with the instance under which its jobs are listed
    handle = _find(backend, connection, instance) if isinstance(backend, str) else backend
    instance = handle._instance
    connection.client(instance)
    calibration = connection.call(f"read {handle.name}'s calibration", lambda: _read(handle))
    details: dict[str, Any] = {}
    remaining = None
    with suppress(ServiceError):  # the plan then says that the quota is not known
        known = connection.call("list the instances", connection.service.instances)
        details = next((entry for entry in known if entry["crn"] == instance), {})
        usage = connection.call("read the quota", connection.client(instance).cloud_usage)
        remaining = _seconds_left(usage)
    payer = f"{details['name']} ({details['plan']} plan)" if details else instance
    paid = details.get("pricing_type") in _PAID
    return Device(
        **calibration,
        simulated=False,
        connection=connection,
        instance=instance,
        payer=connection.clean(payer),
        needs_consent=details.get("pricing_type") not in _FREE and not connection.names(instance),
        remaining_seconds=remaining,
        batch_seconds=_PAID_PLAN_BATCH_SECONDS if paid else _OPEN_PLAN_BATCH_SECONDS,
    )


def _seconds_left(usage: dict[str, Any]) -> float | None:
    """Only a limit stops jobs. Runtime would also count an allocation, which may be overdrawn."""

    def left(unit: str) -> float | None:
        limit = usage.get(f"usage_limit_{unit}")
        return max(limit - (usage.get(f"usage_consumed_{unit}") or 0), 0) if limit else None

    # A limit in resource units says nothing of seconds, until it is reached.
    return 0 if usage.get("usage_limit_reached") or left("ru") == 0 else left("seconds")


def _find(name: str, connection: Connection, instance: str | None) -> BackendV2:
    """The device under the first instance that has it.

    Runtime takes a listing that failed for an empty one. It would deny that the device exists, or
    go on to another instance, which may be one that costs money.
    """
    listed = set[str]()

    def under(candidate: str) -> BackendV2 | None:
        with suppress(QiskitBackendNotFoundError):
            return connection.device_under(candidate, name)
        names = {entry["name"] for entry in connection.client(candidate).list_backends()}
        if name in names:
            raise ServiceError(f"IBM lists {name}, but did not describe it", transient=True)
        listed.update(names)
        return None

    for candidate in [instance] if instance else connection.instances():
        connection.client(candidate)
        if found := connection.call("list the backends", partial(under, candidate)):
            return found
    known = connection.clean(", ".join(sorted(listed)))
    raise InputError(f"the account has no backend {name}; it has {known or 'none'}")


def _read(handle: BackendV2) -> dict[str, Any]:
    """The fields of a `Backend` that a device and a snapshot give alike."""
    configuration, calibration = handle.configuration(), ChipCalibration.of_backend(handle)
    return {
        "name": handle.name,
        "handle": handle,
        "target": calibration.target,
        "noise": calibration,
        "limits": limits.LIMITS,
        "max_shots": getattr(configuration, "max_shots", None) or _USUAL_MAX_SHOTS,
        "max_seconds": limits.MAX_JOB_SECONDS,
        "calibrated": calibration.date or "unknown",
        "rep_delay": getattr(configuration, "default_rep_delay", None) or _USUAL_REP_DELAY,
        "job_seconds": limits.JOB_SECONDS,
        "has_estimator": _every_qubit_works(calibration.target),
    }


def _every_qubit_works(target: Target) -> bool:
    """Runtime's Estimator rotates and measures the whole chip, used or not."""
    return all(
        target.instruction_supported(name, (qubit,))
        for name in ("rz", "sx", "measure")
        for qubit in range(target.num_qubits)
    )
