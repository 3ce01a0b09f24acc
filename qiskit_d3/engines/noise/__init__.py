"""An experiment's noise, be it a name, a ``NoiseModel`` or a backend, for all qubit engines.

`gate_noise` says which error goes with each operation, and which compiler the circuits need for
those errors to act. `timeline` makes the noisy circuits into lists of channels.
"""

import copy

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from qiskit_d3.engines.noise.gates import DeviceNoise, GateNoise, WaitingNoise
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.programs.target import device_compiler_for
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.synthesis.native import ENTANGLERS

_ONE_QUBIT_BASES = (("u",), ("u3",), ("rz", "sx", "x"), ("rz", "rx"), ("rz", "ry"), ("r",))


def gate_noise(setup: Setup) -> GateNoise:
    """The errors of the experiment's gates, waits and measurements."""
    if isinstance(model := setup.noise.source, NoiseModel):
        compiler = Compiler(setup.model, noisy_basis(model))
        return GateNoise(_as_all_engines_read_it(model), compiler)
    if setup.noise.is_of_device:
        return DeviceNoise(device_compiler_for(setup), setup.noise.factor, setup.noise.suppression)
    model = NoiseModel()
    if strength := setup.noise.depolarizing:
        model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
    if strength := setup.noise.one_qubit:
        model.add_all_qubit_quantum_error(depolarizing_error(strength, 1), "u")
    if wrong := setup.noise.readout:
        model.add_all_qubit_readout_error(ReadoutError([[1 - wrong, wrong], [wrong, 1 - wrong]]))
    if setup.noise.waiting:
        return WaitingNoise(model, Compiler(setup.model), setup.noise.waiting)
    return GateNoise(model, Compiler(setup.model))


def _as_all_engines_read_it(model: NoiseModel) -> NoiseModel:
    model = copy.deepcopy(model)
    # Aer promises that a readout error of several qubits replaces the one for all qubits there.
    joint = {qubit for group in model._local_readout_errors if len(group) > 1 for qubit in group}
    for qubit in joint if model._default_readout_error is not None else ():
        model._local_readout_errors.setdefault((qubit,), ReadoutError(np.eye(2)))
    return model


def noisy_basis(model: NoiseModel) -> list[str]:
    """Gates that carry the model's errors: an error on cz would miss a circuit of cx."""
    noisy, standard = set(model.noise_instructions), get_standard_gate_name_mapping()
    pairs = sorted(name for name in noisy if name in standard and standard[name].num_qubits == 2)
    entangler = next((name for name in ENTANGLERS if name in noisy), None)
    if entangler is None and pairs:
        raise InputError(
            f"the NoiseModel has two-qubit errors only on {', '.join(pairs)}; put them on one of "
            f"{', '.join(ENTANGLERS)}"
        )
    one_qubit = max(_ONE_QUBIT_BASES, key=lambda names: len(noisy.intersection(names)))
    return [entangler or "cx", *one_qubit]
