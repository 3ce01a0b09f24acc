"""An experiment's named noise, made into what Aer needs."""

import math

from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_d3.circuits.step import initial_state
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.noise.device import DeviceNoise
from qiskit_d3.noise.gates import GateNoise
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.targets.chip import ENTANGLERS
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.noise import Noise

_ONE_QUBIT_BASES = (("u",), ("u3",), ("rz", "sx", "x"), ("rz", "rx"), ("rz", "ry"), ("r",))


def gate_noise(experiment: Experiment) -> GateNoise:
    noise = experiment.noise_kind
    if isinstance(compiler := compiler_for(experiment), DeviceCompiler):
        return DeviceNoise(compiler)
    if noise.kind == "custom":
        return GateNoise(
            experiment.noise,
            Compiler(experiment.model, experiment.order, _noisy_basis(experiment.noise)),
        )
    model = NoiseModel()
    if noise.kind == "depolarizing" and noise.strength:
        model.add_all_qubit_quantum_error(depolarizing_error(noise.strength, 2), "cx")
    return GateNoise(model, compiler)


def _noisy_basis(model: NoiseModel) -> list[str]:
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


def step_noise(model: Model, noise: Noise) -> QuantumCircuit | None:
    """The paper's noise of one step, averaged, as a dynamic circuit with one ancilla and clbit.

    The ancilla is a coin that decides on each event. As one Aer error, the channel would act on
    all data qubits at once, and Aer would try to form its matrix.
    """
    kept, dephased, mixed = noise.step_channel(model.dimension)
    if kept == 1:
        return None
    data = range(model.num_qubits)
    circuit = QuantumCircuit(len(data) + 1, 1)
    for chance, scrambles in ((mixed, True), (dephased / (1 - mixed), False)):
        if not chance:
            continue
        circuit.ry(2 * math.asin(math.sqrt(min(chance, 1.0))), -1)
        circuit.measure(-1, 0)
        circuit.reset(-1)
        event = QuantumCircuit(len(data), 1)
        if scrambles:
            event.reset(data)
            event.compose(uniform_state(model), inplace=True)
        event.measure(data, [0] * len(data))
        circuit.if_test((circuit.clbits[0], 1), event, data, [0])
    return circuit


def uniform_state(model: Model) -> QuantumCircuit:
    """Every valid code with equal weight; dephased, that is the fully mixed state."""
    circuit = Compiler(model).piece(initial_state(model))
    for qubit in range(3 * model.lattice.num_links, model.num_qubits):
        circuit.h(qubit)
    return circuit
