"""The engine aer-trajectories against its first release, other simulators, and the floor.

All times are CPU times of one thread. Needs git and this repository's history.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import cirq
import numpy as np
import qsimcirq
import qulacs
from threadpoolctl import threadpool_limits
from timing import best_time, print_table

from qiskit_d3 import Experiment
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines import make_engine

ROOT = Path(__file__).parent.parent
FIRST_RELEASE = "15620a4"
CASE = {"engine": "aer-trajectories", "noise": "depolarizing:0.001", "steps": 16, "seed": 1}
#: What is changed, and the trajectories of the first release and of this one.
CASES = {
    "2x1, 16 steps": ({}, 400, 400),
    "2x1 on Boston, 4 steps": ({"noise": "device:boston", "steps": 4}, 100, 100),
    "3x1, 4 steps": ({"lattice": "3x1", "steps": 4}, 48, 24),
}

# The first, tiny run pays for imports and for compiling the circuits, in both versions.
_MEASURE = """
import json, sys, time
import numpy as np
from qiskit_d3 import Experiment, run
for settings in json.loads(sys.argv[1]):
    run(Experiment(**settings | {"shots": 2, "steps": 2}), workers=1)
    start = time.process_time()
    errors = run(Experiment(**settings), workers=1).curve(settings["methods"]).stderr
    print(time.process_time() - start, np.mean(np.square(errors[1:])))
"""


def seconds_and_variances(source: Path, settings: dict, shots: int) -> np.ndarray:
    """For each method: the time of a run, and its squared error bar averaged over the steps."""
    runs = [settings | {"methods": method, "shots": shots} for method in ("noisy", "dps", "psv")]
    command = [sys.executable, "-c", _MEASURE, json.dumps(runs)]
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    output = subprocess.check_output(command, cwd=source, env=environment, text=True)
    return np.loadtxt(io.StringIO(output))


def against_first_release(names: list[str]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "qiskit_d3"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name in names:
            changes, shots_before, shots_now = CASES[name]
            before = seconds_and_variances(Path(folder), CASE | changes, shots_before)
            now = seconds_and_variances(ROOT, CASE | changes, shots_now)
            for method, *both in zip(("noisy", "dps", "psv"), before, now, strict=True):
                cells = [f"{seconds:.1f} s, ±{variance**0.5:.4f}" for seconds, variance in both]
                rows.append([name, method, *cells, f"{both[0].prod() / both[1].prod():.0f}"])
    print_table(["case", "method", "first release", "now", "gain in time × error²"], rows)


def qulacs_seconds(experiment: Experiment) -> float:
    """One noisy step of the same compiled circuit, with no readout."""
    step = make_engine(experiment).program.step(0)
    circuit = qulacs.QuantumCircuit(step.num_qubits)
    for operation in operations_of(step):
        if operation.action.name == "cx":
            circuit.add_CNOT_gate(*operation.wires)
            # Qulacs counts only the 15 Paulis that do something.
            chance = experiment.noise_kind.strength * 15 / 16
            circuit.add_gate(qulacs.gate.TwoQubitDepolarizingNoise(*operation.wires, chance))
        else:
            circuit.add_dense_matrix_gate(operation.wires[0], operation.action.to_matrix())
    state = qulacs.QuantumState(step.num_qubits)
    return best_time(lambda: [circuit.update_quantum_state(state) for _ in range(100)]) / 100


def qsim_seconds(experiment: Experiment) -> float:
    """The same on qsim, at its best size of fused gates. One call runs many trajectories."""
    step = make_engine(experiment).program.step(0)
    qubits, gates = cirq.LineQubit.range(step.num_qubits), []
    error = cirq.depolarize(experiment.noise_kind.strength * 15 / 16, n_qubits=2)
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
        few, many = (best_time(partial(simulator.run, circuit, None, n), 2) for n in (100, 1100))
        return (many - few) / 1000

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


def against_others() -> None:
    """No time includes the set-up. Ours alone includes a readout after every step."""
    experiment = Experiment(**CASE, methods="noisy")
    engine = make_engine(experiment)
    chunk = next(engine.chunks())
    ours = best_time(lambda: engine.execute(chunk, 1)) / (chunk.size * experiment.steps)
    times = {
        "aer-trajectories": ours,
        "Qulacs": qulacs_seconds(experiment),
        "qsim": qsim_seconds(experiment),
        "NumPy, with no fault": floor_seconds(),
    }
    rows = [[name, f"{1e3 * time:.3f} ms", f"{time / ours:.1f}"] for name, time in times.items()]
    print_table(["one step of one noisy 2x1 trajectory", "time", "over ours"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        against_others()
    against_first_release([name for name in CASES if "".join(sys.argv[1:]) in name])
