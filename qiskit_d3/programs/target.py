"""The compiler that an experiment's circuits go through."""

from functools import cache, lru_cache

from qiskit.providers import BackendV2

from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.noise import Calibration
from qiskit_d3.keeping import kept
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.snapshots import load_snapshot, snapshot_digest, snapshot_name
from qiskit_d3.theory.model import Model


def compiler_for(experiment: Experiment, device: str | BackendV2 | None = None) -> Compiler:
    """The compiler for `device`, or else for that of the experiment's noise, or else for none.

    A device is a backend, or the name of a calibration snapshot.
    """
    asked, of_noise = _calibration(device), calibration_of(experiment)
    if asked and of_noise and asked != of_noise:
        raise InputError(f"the device is {asked.name}, but the noise is that of {of_noise.name}")
    if not (chosen := asked or of_noise):
        return Compiler(experiment.model)
    methods = [experiment.method(name) for name in experiment.methods]
    ancillas = max(method.readout_ancillas() for method in methods)
    ancillas += max(method.check_ancillas("reset" in chosen.target) for method in methods)
    return device_compiler(experiment.model, chosen, ancillas, experiment.order, experiment.qubits)


def calibration_of(experiment: Experiment) -> Calibration | None:
    """That of the experiment's noise, if that is a device's."""
    if isinstance(experiment.noise, Calibration):
        return experiment.noise
    return _calibration(experiment.noise_kind.device or None)


def _calibration(device: object) -> Calibration | None:
    if isinstance(device, str):
        if not snapshot_name(device):
            raise InputError("the name of the device is empty; name a snapshot, such as boston")
        return snapshot_calibration(snapshot_name(device))
    if isinstance(device, BackendV2):
        return Calibration.of_backend(device)
    if device is not None:
        raise InputError(f"a device is a snapshot's name or a BackendV2, not {shown(device)}")
    return None


def snapshot_calibration(name: str) -> Calibration:
    return _snapshot_calibration(name, snapshot_digest(name))


@cache
def _snapshot_calibration(name: str, content: str) -> Calibration:
    def load() -> Calibration:
        calibration = Calibration.of_backend(load_snapshot(name), name)
        calibration.identity  # noqa: B018 - so that it is kept too
        return calibration

    return kept(("snapshot", name, content), load)


@lru_cache(maxsize=32)
def device_compiler(
    model: Model,
    device: Calibration,
    ancillas: int = 0,
    order: int = 1,
    homes: tuple[int, ...] | None = None,
) -> DeviceCompiler:
    """Placing and routing take a while, so a compiler is kept, and it keeps its pieces."""
    return DeviceCompiler(model, device.target, ancillas, order, homes, device.identity)
