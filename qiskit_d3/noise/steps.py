"""The paper's noise, which acts on all links at once after each step, averaged and on qubits."""

import math
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qiskit_d3.circuits.states import initial_state
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.noise import Noise


@dataclass(frozen=True, eq=False)
class StepNoise:
    """The state is `kept`, `dephased` completely, or replaced by the `mixed` one, by chance."""

    model: Model
    kept: float
    dephased: float
    mixed: float

    @classmethod
    def of(cls, noise: Noise, model: Model) -> "StepNoise | None":
        """None if `noise` is not of this kind, or does nothing."""
        step_noise = cls(model, *noise.step_channel(model.dimension))
        return None if step_noise.kept == 1 else step_noise

    def circuit(self) -> QuantumCircuit:
        """As a dynamic circuit with one ancilla and one clbit.

        The ancilla is a coin that decides on each event. As one Aer error, the channel would act
        on all data qubits at once, and Aer would try to form its matrix.
        """
        data = range(self.model.num_qubits)
        circuit = QuantumCircuit(len(data) + 1, 1)
        for chance, scrambles in ((self.mixed, True), (self.dephased / (1 - self.mixed), False)):
            if not chance:
                continue
            circuit.ry(2 * math.asin(math.sqrt(min(chance, 1.0))), -1)
            circuit.measure(-1, 0)
            circuit.reset(-1)
            event = QuantumCircuit(len(data), 1)
            if scrambles:
                event.reset(data)
                event.compose(self._uniform_state(), inplace=True)
            event.measure(data, [0] * len(data))
            circuit.if_test((circuit.clbits[0], 1), event, data, [0])
        return circuit

    def _uniform_state(self) -> QuantumCircuit:
        """Every valid code with equal weight; dephased, that is the fully mixed state."""
        circuit = Compiler(self.model).piece(initial_state(self.model))
        for qubit in range(3 * self.model.lattice.num_links, self.model.num_qubits):
            circuit.h(qubit)
        return circuit
