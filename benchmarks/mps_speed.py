"""The engine mps with its default truncation: CPU time on one core, and accuracy."""

import json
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


if __name__ == "__main__":
    timed(lattice="5x1", steps=1, methods="ideal")  # imports
    ideal()
