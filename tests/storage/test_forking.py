import multiprocessing
import subprocess
import sys

import pytest

SCRIPT = """
import faulthandler, multiprocessing
from concurrent.futures import ProcessPoolExecutor
from qiskit_d3 import Experiment, run

def points(watched=False):
    if watched:
        faulthandler.dump_traceback_later(120, exit=True)
    few = Experiment(lattice="1x1", steps=1, noise="depolarizing:0.01", shots=8, seed=1)
    return [
        run(few.replace(lattice="2x1", noise="none", methods="psv"), workers=1),
        run(few.replace(engine="aer-trajectories"), workers=1),
        run(few.replace(engine="density"), workers=1),
        run(few.replace(engine="qudit-trajectories", noise="dephasing:0.1"), workers=2),
    ]

before = points()
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    assert pool.submit(points, True).result() == before
"""


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_process_that_was_forked_after_a_run_can_run():
    """Each of Qiskit, rustworkx and loky has a pool of threads that a fork leaves behind."""
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
