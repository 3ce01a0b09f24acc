"""How often the one-sigma interval of aer-trajectories holds the exact value of the engine density.

    python benchmarks/error_bars.py [RUNS] [connected]

An honest error bar gives 68%. Each of the RUNS of 1000 trajectories is ten runs of 100.
``connected`` takes a connected correlator of 2x1, from trajectories and from a device's shots.
"""

import sys
from collections import defaultdict
from itertools import product

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, Result, run
from qiskit_d3.engines import Chunk, make_engine
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.results.analysis import Analysis, analyse_tallies
from qiskit_d3.runs.prediction import Distributions
from qiskit_d3.tallies.sums import Tallies

CASE = Experiment(
    lattice="1x0", boundary="open", mass=0.5, dt=0.6, steps=1, checks="3@0,4@1", seed=1
).replace(methods="noisy,dps,psv", engine="aer-trajectories")
STRENGTHS = (0.001, 0.01, 0.05)  # about 0.03 to 1.7 faults a step, and as many in a basis change
SMALL, PARTS = 100, 10
CONNECTED = Experiment(
    order=1, engine="aer-trajectories", noise="depolarizing:0.003", dt=0.5, time_points=[2], seed=1
).replace(methods=CASE.methods, observables="connected:plaquette:0*plaquette:1")


def covers(result: Analysis, exact: Result | Analysis) -> list[bool]:
    curves = [(result.curve(name), exact.curve(name)) for name in CASE.methods]
    return [abs(a.mean[-1] - b.mean[-1]) < a.stderr[-1] for a, b in curves]


def rows(experiment: Experiment, runs: int) -> list[list[object]]:
    exact, engine = run(experiment.replace(engine="density")), make_engine(resolve(experiment))
    evolutions = {chunk.task for chunk in engine.chunks()}
    covered = defaultdict(list)

    def judge(size: int, tallies: Tallies) -> None:
        covered[size].append(covers(analyse_tallies(resolve(experiment), tallies), exact))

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
        [experiment.noise, size, len(found), *(f"{share:.1%}" for share in np.mean(found, axis=0))]
        for size, found in covered.items()
    ]


def row_of_shots(experiment: Experiment, runs: int) -> list[object]:
    """Shots are drawn with the chances that density finds."""
    experiment = experiment.replace(engine="density", psv_primitive="sampler")
    chances = Distributions(
        resolve(experiment), make_engine(resolve(experiment)), lambda share: None
    )
    tasks, rng, covered = plan_tasks(resolve(experiment)), np.random.default_rng(0), []
    for _ in range(runs):
        tallies = Tallies(experiment.steps)
        for task, point in product(tasks, experiment.points):
            bits, passed = chances.draw(task, point, task.shots, rng)
            for key, setting in task.settings.items():
                tallies[key][point] = setting.tally(Shots(bits.astype(np.uint8), passed))
        covered.append(
            covers(
                analyse_tallies(resolve(experiment.replace(engine="aer")), tallies),
                chances.prediction,
            )
        )
    shares = (f"{share:.1%}" for share in np.mean(covered, axis=0))
    return [experiment.noise, f"{experiment.shots} shots", runs, *shares]


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    if "connected" in sys.argv:
        table = [row_of_shots(CONNECTED, 10 * count), *rows(CONNECTED, count // 10)]
    else:
        table = [r for p in STRENGTHS for r in rows(CASE.replace(noise=f"depolarizing:{p}"), count)]
    print_table(["noise", "trajectories", "runs", *CASE.methods], table)
