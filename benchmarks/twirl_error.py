"""What the Pauli twirl of ``aer-trajectories`` changes under device noise.

The engine ``aer`` keeps relaxation as it is. On a small lattice its circuits run as a density
matrix, with no sampling error; on 2x1 they take shots.
"""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from timing import print_table

from qiskit_d3 import Experiment, run
from qiskit_d3.engines import make_engine
from qiskit_d3.results.result import Series

SMALL = Experiment(
    lattice="1x1", noise="device:boston", methods="noisy,dps,psv", dt=0.5, steps=2, seed=1
)
PAPERS = SMALL.replace(lattice="2x1", dt=0.75, steps=1)


#: On (ancilla, flag): an ancilla in 1 sets the flag, and a flag that is set stays so.
RECORD_FAILURE = Kraus(
    [np.outer(np.eye(4)[after], np.eye(4)[before]) for before, after in enumerate([0, 3, 2, 3])]
).to_instruction()


def literal_values(experiment: Experiment, method: str) -> tuple[float, float]:
    """The last plaquette and acceptance, with failed checks recorded on one more qubit."""
    # With all methods, as the number of ancillas decides the place on the chip.
    engine = make_engine(experiment.replace(psv_primitive="sampler"))
    scores = []
    for task in (
        task for task in engine.program.tasks if next(iter(task.settings)).method == method
    ):
        measured, wires, _ = engine._circuit(task, experiment.steps)
        circuit, failed = QuantumCircuit(measured.num_qubits + 1), measured.num_qubits
        for entry in measured.data:
            qubits = [measured.find_bit(qubit).index for qubit in entry.qubits]
            if entry.name != "measure":
                circuit.append(entry.operation, qubits)
            elif qubits[0] not in wires:
                circuit.append(RECORD_FAILURE, [qubits[0], failed])
        circuit.save_probabilities([*wires, failed])
        result = AerSimulator(method="density_matrix").run(circuit, shots=1).result()
        passed = result.data()["probabilities"][: 2 ** len(wires)].reshape((2,) * len(wires))
        table = task.setting.all_scores({qubit: qubit for qubit in range(len(wires))}, len(wires))
        scores.append([np.sum(passed * part).real for part in table])
    weight, value = np.mean(scores, axis=0)
    return value / weight, weight


def shown(series: Series) -> str:
    return f"{series.mean[-1]:.3f} ± {series.stderr[-1]:.3f}"


if __name__ == "__main__":
    rows = []
    twirled = run(SMALL.replace(engine="aer-trajectories", shots=8000))
    for method in SMALL.methods:
        literal = zip(twirled.series[method].items(), literal_values(SMALL, method), strict=False)
        rows += [["1x1", method, name, f"{value:.3f}", shown(s)] for (name, s), value in literal]
    twirled, shots = (
        run(PAPERS.replace(engine="aer-trajectories", shots=1000)),
        run(PAPERS.replace(shots=1500)),
    )
    for method, curves in shots.series.items():
        rows += [
            ["2x1", method, n, shown(s), shown(twirled.curve(method, n))] for n, s in curves.items()
        ]
    print_table(["lattice", "method", "quantity", "aer", "aer-trajectories"], rows)
