"""The engine mps with its default truncation: CPU time on one core, and accuracy.

python benchmarks/mps_speed.py [ideal] [length] [noisy]
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from qiskit_d3 import Experiment, run

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "long-ladder.json"


def timed(**settings):
    start = time.process_time()
    result = run(Experiment(order=1, engine="mps", seed=1, **settings), workers=1)
    return result, time.process_time() - start


def ideal():
    result, seconds = timed(lattice="16x1", steps=10, methods="ideal")
    series = result.curve("ideal")
    error = np.abs(np.subtract(series.mean, json.loads(REFERENCE.read_text())["ideal"])).max()
    print(f"16x1, 10 steps: {seconds:.0f} s, {error:.0e} from the endless ladder")
    print(f"Its stated truncation error is {max(series.truncation_error):.0e}.")


def length():
    print("| lattice | qubits | seconds for 3 steps | per plaquette |\n| --- | --- | --- | --- |")
    for size in (15, 30, 60, 120):
        _, seconds = timed(lattice=f"{size}x1", steps=3, methods="ideal")
        print(f"| {size}x1 | {6 * size} | {seconds:.1f} | {seconds / size:.3f} |")


def noisy():
    settings = {"noise": "depolarizing:0.001", "methods": "noisy,psv", "psv_radius": 0}
    result, seconds = timed(lattice="12x1", observables="mean_plaquette", shots=40, **settings)
    print(f"12x1, 4 steps, 40 trajectories: {seconds:.0f} s")
    for method in ("noisy", "psv"):
        series = result.curve(method)
        points = (f"{m:.3f} ± {s:.3f}" for m, s in zip(series.mean, series.stderr, strict=True))
        print(f"{method}: {', '.join(points)}; truncation {max(series.truncation_error):.0e}")


if __name__ == "__main__":
    timed(lattice="5x1", steps=1, methods="ideal")  # imports
    for part in (ideal, length, noisy):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
