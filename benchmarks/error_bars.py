"""How often the one-sigma interval of aer-trajectories holds the exact value of the engine density.

    python benchmarks/error_bars.py [RUNS]

An honest error bar gives 68%. Each of the RUNS of 1000 trajectories is ten runs of 100.
"""

import sys
from collections import defaultdict

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, run
from qiskit_d3.engines import Chunk, make_engine
from qiskit_d3.results.analysis import analyse
from qiskit_d3.tallies.sums import Tallies

CASE = Experiment(
    lattice="1x0", boundary="open", mass=0.5, dt=0.6, steps=1, checks="3@0,4@1", seed=1
).replace(methods="noisy,dps,psv", engine="aer-trajectories")
STRENGTHS = (0.001, 0.01, 0.05)  # about 0.03 to 1.7 faults a step, and as many in a basis change
SMALL, PARTS = 100, 10


def rows(strength: float, runs: int) -> list[list[object]]:
    experiment = CASE.replace(noise=f"depolarizing:{strength}")
    exact, engine = run(experiment.replace(engine="density")), make_engine(experiment)
    evolutions = {chunk.task for chunk in engine.chunks()}
    covered = defaultdict(list)

    def judge(size: int, tallies: Tallies) -> None:
        result = analyse(experiment, tallies)
        curves = [(result.curve(name), exact.curve(name)) for name in experiment.methods]
        covered[size].append([abs(a.mean[-1] - b.mean[-1]) < a.stderr[-1] for a, b in curves])

    for number in range(runs):
        large = Tallies(experiment.steps)
        for part in range(PARTS * number, PARTS * (number + 1)):
            small = Tallies(experiment.steps)
            for name in evolutions:
                small.add(engine.execute(Chunk(name, start=part * SMALL, size=SMALL), 1))
            judge(SMALL, small)
            large.add(small)
        judge(SMALL * PARTS, large)
    return [
        [strength, size, len(found), *(f"{share:.1%}" for share in np.mean(found, axis=0))]
        for size, found in covered.items()
    ]


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    table = [row for strength in STRENGTHS for row in rows(strength, count)]
    print_table(["depolarizing", "trajectories", "runs", *CASE.methods], table)
