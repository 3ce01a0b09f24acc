"""``aer-trajectories`` against plain Aer at equal error bars, and its growth. One thread each."""

import json
import subprocess
import sys
import time

import numpy as np
from qiskit_aer import AerSimulator
from timing import best_time, print_table

from qiskit_d3 import Experiment, run
from qiskit_d3.engines import make_engine

CASE = Experiment(
    noise="depolarizing:0.001", steps=16, engine="aer-trajectories", shots=400, seed=1
)
PLAIN_SHOTS = 16

# Linux keeps the parent's peak in `getrusage`, so the peak is read from /proc.
_MEASURE_ONE = """
import json, pathlib, sys, time
from qiskit_d3 import Experiment, run
experiment = Experiment(**json.loads(sys.argv[1]))
run(experiment.replace(steps=1, shots=2), workers=1)
start = time.process_time()
run(experiment, workers=1)
peak = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(time.process_time() - start, int(peak) / 1e3)
"""


def plain_seconds_per_shot(method: str, last_step: int = CASE.steps) -> float:
    """One circuit per time point and setting, with Aer's defaults. Only simulation is timed."""
    engine = make_engine(CASE.replace(engine="aer", methods=method, psv_primitive="sampler"))
    simulator = AerSimulator(
        method="statevector", noise_model=engine.noise.model, max_parallel_threads=1
    )
    tasks, seconds = engine.program.tasks, 0.0
    for task in tasks:
        for steps in range(last_step + 1):
            circuit, _ = engine.program.assemble(task, steps)
            result = simulator.run(circuit, shots=PLAIN_SHOTS // len(tasks)).result()
            seconds += result.results[0].time_taken
    return seconds / PLAIN_SHOTS


def compare(methods: list[str], plain: dict[str, float]) -> list[str]:
    """Plain Aer gets the shots that match our root-mean-square error bar over the curve."""
    start = time.process_time()
    result = run(CASE.replace(methods=methods), workers=1)
    ours, theirs, shots = time.process_time() - start, 0.0, []
    for method in methods:
        curve = result.curve(method)
        shots.append(np.sum(curve.shot_variance) / np.sum(np.square(curve.stderr)))
        theirs += shots[-1] * plain[method]
    needed = ", ".join(f"{count:.0f}" for count in shots)
    return [", ".join(methods), f"{ours:.1f} s", needed, f"{theirs:.0f} s", f"{theirs / ours:.0f}"]


def literal_engine(method: str) -> list[str]:
    """The engine ``aer`` on a short run, all its own overhead included."""
    experiment = CASE.replace(engine="aer", methods=method, steps=3, shots=512)
    ours = best_time(lambda: run(experiment, workers=1), 1)
    theirs = experiment.shots * plain_seconds_per_shot(method, experiment.steps)
    return [method, f"{ours:.0f} s", f"{theirs:.0f} s", f"{theirs / ours:.1f}"]


def growth(steps: int, shots: int) -> list[object]:
    """Seconds and peak memory, in a process of their own."""
    settings = CASE.replace(steps=steps, shots=shots, methods="noisy,dps,psv").stored()
    output = subprocess.check_output([sys.executable, "-c", _MEASURE_ONE, json.dumps(settings)])
    seconds, megabytes = map(float, output.split())
    per_step = f"{seconds / steps / shots * 1e3:.2f} ms"
    return [steps, shots, f"{seconds:.1f} s", per_step, f"{megabytes:.0f} MB"]


if __name__ == "__main__":
    names = ["noisy", "dps", "psv"]
    per_shot = {name: plain_seconds_per_shot(name) for name in names}
    print_table(
        ["methods", f"{CASE.shots} trajectories", "equal in shots", "plain Aer", "ratio"],
        [compare(methods, per_shot) for methods in (*([name] for name in names), names)],
    )
    print_table(
        ["3 steps, 512 shots", "aer", "plain Aer", "ratio"], list(map(literal_engine, names))
    )
    print_table(
        ["steps", "trajectories", "time", "per step and trajectory", "peak memory"],
        [growth(16, 32), growth(16, 320), growth(160, 32), growth(320, 32)],
    )
