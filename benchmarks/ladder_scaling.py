"""Bias and sampling overhead of global and local verification, against the length of the ladder.

    python benchmarks/ladder_scaling.py FOLDER ROUNDS

Each round adds trajectories to every point, in about two CPU minutes. FOLDER keeps the rounds, so a
later call with more of them goes on, and gets the plot.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from qiskit_d3 import Experiment
from qiskit_d3.engines import Chunk, make_engine
from qiskit_d3.engines.mps.ideal import long_lattice_curves
from qiskit_d3.experiment import resolve
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.views.style import COLOURS
from qiskit_d3.tallies.sums import Tallies

SIZES, STEPS = (2, 4, 6, 9, 12), 4
BOTH = "mean_plaquette,plaquette"

# The bias is that of the first observable: on a ring, the mean has that of one plaquette and a
# smaller error. Global PSV would need circuits of its own for each plaquette of the mean.
CASES = {
    "local PSV": {"methods": "noisy,psv", "psv_radius": 0, "observables": BOTH},
    "local DPS": {"methods": "dps", "dps_radius": 0, "observables": BOTH},
    "global DPS": {"methods": "dps", "observables": BOTH},
    "global PSV": {"methods": "psv", "observables": "plaquette"},
}
#: The label, case, method and line of each curve.
CURVES = [
    ("noisy", "local PSV", "noisy", ":"),
    ("global DPS", "global DPS", "dps", "--"),
    ("local DPS", "local DPS", "dps", "-"),
    ("global PSV", "global PSV", "psv", "--"),
    ("local PSV", "local PSV", "psv", "-"),
]


def experiment_of(case, size):
    common = {"engine": "mps", "noise": "depolarizing:0.001", "truncation_tolerance": 1e-4}
    return Experiment(
        order=1,
        lattice=f"{size}x1",
        steps=STEPS,
        time_points=[STEPS],
        seed=size,
        **common,
        **CASES[case],
    )


@cache
def trajectories_of(case, size):
    (trajectories,) = make_engine(resolve(experiment_of(case, size))).trajectories.values()
    return trajectories


def one_round(folder, case, size, number):
    path = folder / f"{case}-{size}-{number}.npz"
    if not path.exists():
        count = 24 if case.startswith("global") else 96 // size
        chunk = Chunk(case, start=number * count, size=count)
        path.write_bytes(trajectories_of(case, size).run(chunk).to_bytes())
    return Tallies.from_bytes(path.read_bytes())


def series_of(case, size, method, rounds):
    total = Tallies(STEPS)
    for tallies in rounds:
        total.add(tallies)
    return analyse_tallies(resolve(experiment_of(case, size)), total).series[method]


def point(rounds, case, size, method, ideal):
    """The bias, and the overhead over ``noisy`` for one plaquette, each with its error."""

    def overhead(without=None):
        variances = [
            series_of(
                name, size, which, [r for n, r in enumerate(rounds[name, size]) if n != without]
            )["plaquette"].shot_variance[-1]
            for name, which in ((case, method), ("local PSV", "noisy"))
        ]
        return (variances[0] or np.nan) / variances[1]

    first = next(iter(series_of(case, size, method, rounds[case, size]).values()))
    jackknife = [overhead(without) for without in range(len(rounds[case, size]))]
    spread = np.std(jackknife) * np.sqrt(len(jackknife) - 1)
    return first.mean[-1] - ideal, first.stderr[-1], overhead(), spread, first.truncation_error[-1]


def main(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    rounds = {(case, size): [] for case in CASES for size in SIZES}
    for number in range(count):
        for (case, size), done in rounds.items():
            done.append(one_round(folder, case, size, number))
    ideals = {
        size: long_lattice_curves(resolve(Experiment(lattice=f"{size}x1", steps=STEPS, order=1)))
        for size in SIZES
    }
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    print("| method | N | bias | overhead | truncation error |\n| --- | --- | --- | --- | --- |")
    for shift, (label, case, method, line) in enumerate(CURVES):
        rows = [point(rounds, case, n, method, ideals[n]["plaquette"][-1]) for n in SIZES]
        for size, row in zip(SIZES, rows, strict=True):
            print(
                f"| {label} | {size} |",
                "{:+.3f} ± {:.3f} | {:.1f} ± {:.1f} | {:.3f} |".format(*row),
            )
        bias, bias_error, overhead, overhead_error, _ = np.transpose(rows)
        style = {"color": COLOURS[method], "linestyle": line, "marker": ".", "capsize": 2}
        places = np.add(SIZES, 0.08 * (shift - 2))
        left.errorbar(places, bias, bias_error, **style)
        right.errorbar(places, overhead, overhead_error, label=label, **style)
    left.axhline(0, color="0.8", zorder=0)
    left.set(xlabel="plaquettes N", ylabel="bias of the plaquette", xticks=SIZES)
    right.set(xlabel="plaquettes N", ylabel="sampling overhead", xticks=SIZES, yscale="log")
    right.set_yticks([1, 2, 5, 10], labels=["1", "2", "5", "10"])
    right.legend(frameon=False)
    figure.suptitle(f"Periodic Nx1, {STEPS} steps, depolarizing:0.001; local means radius 0")
    figure.savefig(folder / "ladder-scaling.png", dpi=130)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
