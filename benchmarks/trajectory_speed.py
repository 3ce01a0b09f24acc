"""A noisy step of 2x1 by the engine aer-trajectories and by qsim, in CPU time of one thread."""

from functools import partial

import cirq
import qsimcirq
from threadpoolctl import threadpool_limits
from timing import best_time, print_table

from qiskit_d3 import Experiment
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve

CASE = Experiment(order=1, engine="aer-trajectories", noise="depolarizing:0.001", steps=16, seed=1)


def qsim_seconds(experiment: Experiment, few: int, many: int) -> float:
    """The same compiled circuit with no readout, at qsim's best size of fused gates."""
    step = make_engine(resolve(experiment)).program.step(0)
    qubits, gates = cirq.LineQubit.range(step.num_qubits), []
    # Cirq counts only the 15 Paulis that do something.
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


def main() -> None:
    """No time includes the set-up. Ours alone includes a readout after every step."""
    experiment = CASE.replace(methods="noisy")
    engine = make_engine(resolve(experiment))
    chunk = next(engine.chunks())
    ours = best_time(lambda: engine.execute(chunk, 1)) / (chunk.size * experiment.steps)
    times = {"aer-trajectories": ours, "qsim": qsim_seconds(experiment, 100, 2100)}
    rows = [[name, f"{1e3 * time:.3f} ms", f"{time / ours:.1f}"] for name, time in times.items()]
    print_table(["one step of one noisy 2x1 trajectory", "time", "over ours"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
