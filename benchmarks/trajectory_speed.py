"""The engine aer-trajectories against other simulators and the floor, on 2x1 and 2x2.

    python benchmarks/trajectory_speed.py [2x1] [2x2] [run]

Steps are timed in CPU time of one thread. ``run`` is the wall time of a whole 2x2 run on all cores.
"""

import sys
import time
from functools import partial

import cirq
import numpy as np
import qsimcirq
import qulacs
from scipy.stats import poisson
from threadpoolctl import threadpool_limits
from timing import best_time, command, print_table

from qiskit_d3 import Experiment
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines import make_engine
from qiskit_d3.engines.kernel import Spares
from qiskit_d3.experiment import resolve

CASE = Experiment(order=1, engine="aer-trajectories", noise="depolarizing:0.001", steps=16, seed=1)
SQUARE = CASE.replace(lattice="2x2", steps=4)


def qulacs_seconds(experiment: Experiment) -> float:
    """One noisy step of the same compiled circuit, with no readout."""
    step = make_engine(resolve(experiment)).program.step(0)
    circuit = qulacs.QuantumCircuit(step.num_qubits)
    for operation in operations_of(step):
        if operation.action.name == "cx":
            circuit.add_CNOT_gate(*operation.wires)
            # Qulacs counts only the 15 Paulis that do something.
            chance = resolve(experiment).noise.strength * 15 / 16
            circuit.add_gate(qulacs.gate.TwoQubitDepolarizingNoise(*operation.wires, chance))
        else:
            circuit.add_dense_matrix_gate(operation.wires[0], operation.action.to_matrix())
    state = qulacs.QuantumState(step.num_qubits)
    return best_time(lambda: [circuit.update_quantum_state(state) for _ in range(100)]) / 100


def qsim_seconds(experiment: Experiment, few: int, many: int) -> float:
    """The same on qsim, at its best size of fused gates. One call runs many trajectories."""
    step = make_engine(resolve(experiment)).program.step(0)
    qubits, gates = cirq.LineQubit.range(step.num_qubits), []
    error = cirq.depolarize(resolve(experiment).noise.strength * 15 / 16, n_qubits=2)
    for operation in operations_of(step):
        wires = [qubits[wire] for wire in operation.wires]
        if operation.action.name == "cx":
            gates += [cirq.CNOT(*wires), error(*wires)]
        else:
            gates.append(cirq.MatrixGate(operation.action.to_matrix())(*wires))
    circuit = cirq.Circuit(gates, cirq.measure(*qubits))

    def seconds(fused: int) -> float:
        simulator = qsimcirq.QSimSimulator(qsimcirq.QSimOptions(max_fused_gate_size=fused))
        # The difference leaves out the time to translate the circuit.
        times = [best_time(partial(simulator.run, circuit, None, n), 1) for n in (few, many)]
        return (times[1] - times[0]) / (many - few)

    return min(map(seconds, (2, 3, 4)))


def floor_seconds() -> float:
    """A step with no fault in NumPy: one diagonal and four link matrices, on a batch."""
    rng = np.random.default_rng(0)
    states = rng.normal(size=(64, 4096)).astype(np.complex64)
    diagonal, link = states[0].copy(), rng.normal(size=(8, 8)).astype(np.complex64)

    def step() -> None:
        batch = (states * diagonal).reshape(-1, 8) @ link
        for stride in (8, 64, 512):
            batch = link @ batch.reshape(-1, 8, stride)

    return best_time(step) / len(states)


def two_by_one() -> None:
    """No time includes the set-up. Ours alone includes a readout after every step."""
    experiment = CASE.replace(methods="noisy")
    engine = make_engine(resolve(experiment))
    chunk = next(engine.chunks())
    ours = best_time(lambda: engine.execute(chunk, 1)) / (chunk.size * experiment.steps)
    times = {
        "aer-trajectories": ours,
        "Qulacs": qulacs_seconds(experiment),
        "qsim": qsim_seconds(experiment, 100, 2100),
        "NumPy, with no fault": floor_seconds(),
    }
    rows = [[name, f"{1e3 * time:.3f} ms", f"{time / ours:.1f}"] for name, time in times.items()]
    print_table(["one step of one noisy 2x1 trajectory", "time", "over ours"], rows)


def two_by_two() -> None:
    """Both draw faults at their natural rate, and neither reads the state after each step."""
    start, experiment = time.process_time(), SQUARE.replace(methods="noisy,psv")
    (simulation,) = make_engine(resolve(experiment))._simulations.values()
    step, rng, only = simulation._entry(1), np.random.default_rng(0), np.zeros(1, dtype=int)
    state = simulation._entry(0).without_fault(np.array([1, 0], dtype=np.float32), 1)[None]
    for ending in simulation._timeline.endings:
        simulation._ending(ending, 1).score_without_fault(
            state, only, simulation._scorer(ending), rng
        )
    step.apply(state, only, only + 1, rng)
    print(
        f"set-up of noisy and PSV, with one use of each piece: {time.process_time() - start:.1f} s"
    )

    def steps(events: np.ndarray) -> float:
        job = lambda: [len(step.apply(state, only, count, rng)) for count in events]  # noqa: E731
        return best_time(job, 2) / len(events)

    with Spares().in_use():
        quantiles = (np.arange(32)[:, None] + 0.5) / 32
        ours = steps(poisson.ppf(quantiles, step.rate).astype(int))
        times = {
            "aer-trajectories": ours,
            "the same, with no fault": steps(np.zeros((4, 1), dtype=int)),
            "the same, with one fault": steps(np.ones((8, 1), dtype=int)),
        }
    times["qsim"] = qsim_seconds(experiment, 1, 7)
    rows = [[name, f"{time:.2f} s", f"{time / ours:.1f}"] for name, time in times.items()]
    print_table(["one step of one noisy 2x2 state", "time", "over ours"], rows)


def whole_run() -> None:
    flags = "--lattice 2x2 --noise depolarizing:0.001 --methods noisy,psv --shots 16 --seed 1"
    done = command(f"run --engine auto {flags}")
    print(f"{done.output}\n{done.seconds:.0f} s, {done.gigabytes:.1f} GB in all processes")


if __name__ == "__main__":
    parts = {"2x1": two_by_one, "2x2": two_by_two, "run": whole_run}
    for part in sys.argv[1:] or parts:
        with threadpool_limits(1):
            parts[part]()
