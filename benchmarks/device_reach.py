"""How many steps each method keeps the plaquette near the ideal curve, on IBM snapshots.

Prints a Markdown table. Run: python benchmarks/device_reach.py --workers 1
"""

import argparse
from itertools import takewhile

import numpy as np

from qiskit_d3 import Experiment, InputError, Result, run

METHODS = ("noisy", "leakage", "dps", "psv")
TOLERANCE = 0.1
EARLY_STEPS = 3


def deviations(result: Result, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The distance from the ideal curve and its error bar, from step 1 on. A null is NaN."""
    curve = result.curve(method)
    mean, stderr = (np.array(values[1:], dtype=float) for values in (curve.mean, curve.stderr))
    return np.abs(mean - result.exact["plaquette"][1:]), stderr


def reach(distances: np.ndarray) -> int:
    """The steps before the first that is out of tolerance."""
    return len(list(takewhile(lambda distance: distance <= TOLERANCE, distances)))


def row(device: str, method: str, result: Result) -> list[str]:
    distances, errors = deviations(result, method)
    low, high = (reach(distances + sigmas * errors) for sigmas in (2, -2))
    kept = result.series[method].get("acceptance")
    return [
        device,
        method,
        f"{reach(distances)}" + f" ({low} to {high})" * (low != high),
        ", ".join(f"{d:.2f}({100 * e:.0f})" for d, e in zip(distances, errors, strict=True)),
        f"{distances[:EARLY_STEPS].sum():.2f}" if len(distances) >= EARLY_STEPS else "-",
        ", ".join(f"{value:.2g}" for value in kept.mean[1:]) if kept else "-",
    ]


def longest_run(experiment: Experiment, workers: int | None) -> Result:
    """Without reset, a device has ancillas for only so many steps of DPS."""
    while True:
        try:
            return run(experiment, workers=workers)
        except InputError:
            if experiment.methods != ("dps",) or experiment.steps == 1:
                raise
            experiment = experiment.replace(steps=experiment.steps - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", default=["boston", "fez", "miami"])
    parser.add_argument("--steps", type=int, default=4)
    parser.add_argument("--shots", type=int, default=1500, help="trajectories")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print(
        f"| snapshot | method | steps within {TOLERANCE} (±2σ) | error at steps 1, 2, … "
        f"| sum of the first {EARLY_STEPS} | acceptance |\n" + "| --- " * 6 + "|"
    )
    for device in arguments.devices:
        base = Experiment(
            engine="aer-trajectories",
            noise=f"device:{device}",
            steps=arguments.steps,
            shots=arguments.shots,
            seed=1,
        )
        # DPS runs apart, so that its need for ancillas does not move the others' qubits.
        unchecked = longest_run(base.replace(methods="noisy,leakage,psv"), arguments.workers)
        checked = longest_run(base.replace(methods="dps"), arguments.workers)
        for method in METHODS:
            cells = row(device, method, checked if method == "dps" else unchecked)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
