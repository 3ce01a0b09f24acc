"""Three fitted layers against continuous time: with no noise, and in runs of hardware/ladder.toml.

    python benchmarks/fitted_layers.py [FOLDER ...]

With no folder, it gives the noiseless errors. Each FOLDER is the ``--out`` of a ladder's run, and
the first gets a plot.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, Result, plot, run

FITTED = Experiment(dt=2.5 / 6, steps=6, fitted_layers=3, engine="qudit", methods="ideal")
LONG = FITTED.replace(lattice="16x1", engine="mps", truncation_tolerance=1e-6, max_bond=24)


@cache
def long_ladder(coupling: float) -> np.ndarray:
    """Continuous time at `FITTED`'s points, by short steps that are extrapolated to dt = 0."""

    def by_steps(count: int) -> np.ndarray:
        steps = {"dt": 2.5 / count, "steps": count, "time_points": range(0, count + 1, count // 6)}
        trotter = LONG.replace(coupling=coupling, fitted_layers=None, order=2, **steps)
        return run(trotter).to_numpy("ideal").mean

    return (4 * by_steps(24) - by_steps(12)) / 3


def noiseless() -> None:
    rows = []
    for coupling in (0.3, 0.5, 0.8):
        small, long = (run(each.replace(coupling=coupling)) for each in (FITTED, LONG))
        true = np.abs(long.to_numpy("ideal").mean - long_ladder(coupling))
        columns = small.curve("ideal").fit_error, true, long.curve("ideal").fit_error
        rows.append([str(coupling), *(f"{max(column):.3f}" for column in columns)])
    print_table(["coupling", "2x1", "16x1", "stated for 16x1"], rows)


def noisy(folders: list[Path]) -> None:
    rows = []
    for folder in folders:
        result = Result.load(folder)
        continuous = long_ladder(result.experiment["coupling"])[result.steps]
        curve = result.curve(result.experiment["methods"][-1])
        columns = continuous, curve.mean, curve.stderr, curve.expected_stderr
        for values in zip(result.time, *columns, curve.total_error, strict=True):
            rows.append([f"{result.experiment['noise_factor']:g}", *(f"{v:.3f}" for v in values)])
        if folder is folders[0]:
            result.continuous = {"mean_plaquette": continuous.tolist()}
            plot(result).savefig(folder / "ladder.png", dpi=130)
    header = ["factor", "t", "continuous time", "predicted", "±", "device's error bar", "total"]
    print_table(header, rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        noisy([Path(name) for name in sys.argv[1:]])
    else:
        noiseless()
