"""The compiler that an experiment's circuits go through."""

from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.targets.chip import load_snapshot, snapshot_name
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import snapshot_compiler


def compiler_for(experiment: Experiment, device: str | None = None) -> Compiler:
    """The compiler for the snapshot `device`, or that of the experiment's noise, or for none."""
    named = experiment.noise_kind.device
    if device is not None and named and snapshot_name(device) != snapshot_name(named):
        raise InputError(f"the device is {device}, but the noise is that of {named}")
    if device is None and not named:
        return Compiler(experiment.model, experiment.order)
    device = snapshot_name(named if device is None else device)
    ancillas = ancillas_wanted(experiment, load_snapshot(device).target)
    return snapshot_compiler(experiment.model, device, ancillas, experiment.order)


def ancillas_wanted(experiment: Experiment, device: Target) -> int:
    """How many free qubits the experiment would like next to its data."""
    methods = [experiment.method(name) for name in experiment.methods]
    for_readout = max(method.readout_ancillas() for method in methods)
    for_checks = max(method.check_ancillas("reset" in device) for method in methods)
    return for_readout + for_checks
