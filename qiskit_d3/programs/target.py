"""The compiler that an experiment's circuits go through."""

from functools import lru_cache

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.noise import Calibration
from qiskit_d3.targets.chip import load_snapshot, snapshot_name
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler, snapshot_compiler
from qiskit_d3.theory.model import Model


def compiler_for(
    experiment: Experiment, device: str | BackendV2 | Calibration | None = None
) -> Compiler:
    """The compiler for `device`, or else for that of the experiment's noise, or else for none.

    A device is a backend, or the name of a calibration snapshot.
    """
    asked, of_noise = _identify(device), _device_of_noise(experiment)
    if asked and of_noise and asked != of_noise:
        raise InputError(
            f"the device is {_name(asked)}, but the noise is that of {_name(of_noise)}"
        )
    chosen, model, order = asked or of_noise, experiment.model, experiment.order
    if chosen is None:
        return Compiler(model, order)
    if isinstance(chosen, Calibration):
        return _backend_compiler(model, chosen, ancillas_wanted(experiment, chosen.target), order)
    ancillas = ancillas_wanted(experiment, load_snapshot(chosen).target)
    return snapshot_compiler(model, chosen, ancillas, order)


def ancillas_wanted(experiment: Experiment, device: Target) -> int:
    """How many free qubits the experiment would like next to its data."""
    methods = [experiment.method(name) for name in experiment.methods]
    for_readout = max(method.readout_ancillas() for method in methods)
    for_checks = max(method.check_ancillas("reset" in device) for method in methods)
    return for_readout + for_checks


def _identify(device: object) -> str | Calibration | None:
    if isinstance(device, str):
        if not snapshot_name(device):
            raise InputError("the name of the device is empty; name a snapshot, such as boston")
        return snapshot_name(device)
    if isinstance(device, BackendV2):
        return Calibration.of(device.name, device.target)
    if device is None or isinstance(device, Calibration):
        return device
    raise InputError(f"a device is a snapshot's name or a BackendV2, not {shown(device)}")


def _device_of_noise(experiment: Experiment) -> str | Calibration | None:
    if isinstance(experiment.noise, Calibration):
        return experiment.noise
    return snapshot_name(experiment.noise_kind.device) or None


def _name(device: str | Calibration) -> str:
    return device if isinstance(device, str) else device.name


@lru_cache(maxsize=4)
def _backend_compiler(model: Model, device: Calibration, ancillas: int, order: int) -> Compiler:
    return DeviceCompiler(model, device.target, ancillas, order)
