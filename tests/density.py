"""Exact values under gate noise, from Aer's density matrix, for systems of a few qubits."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities

from qiskit_d3.noise import gate_noise
from qiskit_d3.programs.program import Program


@cache
def exact_under_gate_noise(experiment):
    """For each method, the first observable and the acceptance after the last step.

    Each check gets an ancilla that is read only at the end, which noise on gates cannot tell.
    """
    noise = gate_noise(experiment)
    program = Program(experiment.replace(ancillas="fresh"), noise.compiler)
    simulator = AerSimulator(method="density_matrix", noise_model=noise.model)
    sums = {}
    for task in program.tasks:
        measured, wires = program.assemble(task, experiment.steps)
        circuit = QuantumCircuit(measured.qubits)
        for entry in measured.data:
            if entry.name != "measure":
                circuit.append(entry)
        circuit.append(SaveProbabilities(circuit.num_qubits), circuit.qubits)
        passed = simulator.run(circuit, shots=1).result().data()["probabilities"][: 2 ** len(wires)]
        outcomes = np.arange(len(passed))
        bits = {q: (outcomes >> wire & 1).astype(np.uint8) for q, wire in enumerate(wires)}
        for key, setting in task.settings.items():
            scores = [np.sum(passed * part).real for part in setting.score(bits)]
            sums.setdefault(key.method, []).append(scores)
    means = {method: np.mean(scores, axis=0) for method, scores in sums.items()}
    return {method: (value / weight, weight) for method, (weight, value) in means.items()}
