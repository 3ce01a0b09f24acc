"""One noisy step of the 2x1 lattice as a density matrix: the engine density against Aer's method.

Both run the same gates and errors on one thread. Aer takes about two minutes.
"""

import time

import numpy as np
from qiskit_aer import AerSimulator
from timing import best_time, print_table

from qiskit_d3 import Experiment
from qiskit_d3.engines import make_engine
from qiskit_d3.engines.density import matrix
from qiskit_d3.experiment import resolve

engine = make_engine(
    resolve(Experiment(order=1, engine="density", noise="depolarizing:0.001", methods="noisy"))
)
(timeline,) = engine.timelines().values()
(preparation,), (step,), *_ = timeline.trunk
qubits = engine.program.model.num_qubits
bits = matrix.all_bits(range(qubits))
start = matrix.plan_piece(preparation, (), bits).run(np.ones(1, dtype=np.float32))


def our_step() -> np.ndarray:
    return matrix.plan_piece(step, bits, bits).run(start)


ours = best_time(our_step, 3)
circuit = engine.program.preparation().compose(engine.program.step(0))
circuit.save_probabilities()
simulator = AerSimulator(
    method="density_matrix", noise_model=engine.noise.model, max_parallel_threads=1
)
began = time.process_time()
probabilities = simulator.run(circuit, shots=1).result().data()["probabilities"]
gates = circuit.count_ops()["cx"], engine.program.step(0).count_ops()["cx"]
theirs = (time.process_time() - began) * gates[1] / gates[0]  # less the preparation's share
difference = np.abs(our_step()[matrix.diagonal(qubits)] - probabilities).sum()
print_table(
    ["Aer", "density", "ratio", "summed difference of all probabilities"],
    [[f"{theirs:.1f} s", f"{ours:.2f} s", f"{theirs / ours:.0f}", f"{difference:.1e}"]],
)
