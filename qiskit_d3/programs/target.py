"""The compiler that an experiment's circuits go through."""

from dataclasses import replace
from functools import cache, lru_cache

from qiskit.providers import BackendV2

from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment.noise import ChipCalibration, NoiseSetup
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.storage.cache import cached
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.frames import for_frames
from qiskit_d3.targets.snapshots import load_snapshot, snapshot_digest, snapshot_name
from qiskit_d3.targets.unrouted import UnroutedCompiler, is_featureless
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState, SetState


def compiler_for(setup: Setup, device: str | BackendV2 | None = None) -> Compiler:
    """The compiler for `device`, or else for that of the noise, or else for none.

    A device is a backend, or the name of a calibration snapshot.
    """
    asked, of_noise = _calibration(device), calibration_of(setup.noise)
    if asked and of_noise and asked != of_noise:
        raise InputError(f"the device is {asked.name}, but the noise is that of {of_noise.name}")
    return device_compiler_for(setup, asked) if asked or of_noise else Compiler(setup.model)


def device_compiler_for(setup: Setup, device: ChipCalibration | None = None) -> DeviceCompiler:
    """By default, for the device of the noise, which must have one."""
    device = device or calibration_of(setup.noise)
    assert device
    if setup.noise.twirling == "frames":
        device = _for_frames(device)
    model, measurements = setup.model, setup.measurements
    fresh = measurements.fresh_ancillas or "reset" not in device.target
    used = [measurement.verification for _, measurement in measurements.requests]
    ancillas = max((v.projector.ancillas(model) for v in used if v.projector), default=0)
    ancillas += max((v.checks.ancillas(model, fresh) for v in used if v.checks), default=0)
    quench = setup.quench
    only_start = None if quench.points[-1] or isinstance(quench.start, SetState) else quench.start
    return device_compiler(model, device, ancillas, quench.order, setup.noise.qubits, only_start)


@lru_cache(maxsize=8)
def _for_frames(device: ChipCalibration) -> ChipCalibration:
    target = for_frames(device.target)
    return device if target is device.target else replace(device, target=target)


def calibration_of(noise: NoiseSetup) -> ChipCalibration | None:
    """None unless the noise is a device's."""
    if isinstance(noise.source, ChipCalibration):
        return noise.source
    return _calibration(noise.device or None)


def _calibration(device: object) -> ChipCalibration | None:
    if isinstance(device, str):
        if not snapshot_name(device):
            raise InputError("the name of the device is empty; name a snapshot, such as boston")
        return snapshot_calibration(snapshot_name(device))
    if isinstance(device, BackendV2):
        return ChipCalibration.of_backend(device)
    if device is not None:
        raise InputError(f"a device is a snapshot's name or a BackendV2, not {shown(device)}")
    return None


def snapshot_calibration(name: str) -> ChipCalibration:
    return _snapshot_calibration(name, snapshot_digest(name))


@cache
def _snapshot_calibration(name: str, content: str) -> ChipCalibration:
    def load() -> ChipCalibration:
        calibration = ChipCalibration.of_backend(load_snapshot(name), name)
        calibration.identity  # noqa: B018 - so that it is kept too
        return calibration

    return cached(("snapshot", name, content), load)


@lru_cache(maxsize=32)
def device_compiler(
    model: Model,
    device: ChipCalibration,
    ancillas: int = 0,
    order: int = 1,
    homes: tuple[int, ...] | None = None,
    only_start: InitialState | None = None,
) -> DeviceCompiler:
    """Placing and routing take a while, so a compiler is kept, and it keeps its pieces."""
    if is_featureless(device.target) and not homes and model.num_qubits <= device.target.num_qubits:
        return UnroutedCompiler(model, device.target, calibration=device.identity)
    return DeviceCompiler(model, device.target, ancillas, order, homes, device.identity, only_start)
