"""The true error of what `tune` writes, beside that of settings that were chosen by hand.

    python benchmarks/tuning.py FOLDER [NOISE_FACTOR ...]

Both run on the engine density, with the same budget. The true error joins the distance from
continuous time and a device's error bar, as a root mean square over the times. Each run takes some
CPU-minutes, and is kept in FOLDER.
"""

import sys
import time
from pathlib import Path

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, hardware, run

SECONDS = 580
BY_HAND = {
    "fitted_layers": 3,
    "methods": "ideal,noisy,psv+readout+zne",
    "zne_scales": (1, 1.6667),
    "total_shots": 1_560_000,
    "seed": 1,
}
#: A chip, a lattice, a coupling, an observable and the last of six times.
QUESTIONS = [
    ("boston", "1x1", 1.0, "plaquette", 1.5),
    ("kingston", "1x1", 0.3, "electric_energy:0", 2.5),
    ("marrakesh", "1x1", 0.7, "plaquette", 2.0),
    ("kingston", "2x1", 0.5, "plaquette", 2.5),
    ("marrakesh", "2x1", 0.5, "plaquette", 2.5),
    ("fez", "2x1", 0.5, "plaquette", 2.5),
    ("marrakesh", "2x1", 0.8, "electric_energy:2", 2.0),
    ("fez", "2x1", 1.0, "electric_energy:0", 1.5),
]


def true_error(experiment: Experiment, factor: float, folder: Path) -> float:
    result = run(experiment.replace(engine="density", noise_factor=factor), out=folder)
    curve, (truth,) = result.curve(experiment.methods[-1]), result.continuous.values()
    distances = np.array(curve.mean, dtype=float) - truth
    return float(np.sqrt(np.mean(distances**2 + np.square(curve.expected_stderr))))


def row(chip: str, lattice: str, coupling: float, observable: str, end: float) -> list[object]:
    times = {"dt": end / 6, "steps": 6, "time_points": range(1, 7)}
    question = Experiment(lattice=lattice, coupling=coupling, observables=observable, **times)
    start = time.perf_counter()
    tuned = hardware.tune(question, f"fake_{chip}", max_qpu_seconds=SECONDS)
    took = time.perf_counter() - start
    by_hand = question.replace(noise=f"device:{chip}", **BY_HAND)
    cells = []
    for factor in FACTORS:
        name = f"{chip} {lattice} {coupling} {observable} {factor:g}".replace(":", "")
        ours = true_error(tuned, factor, FOLDER / f"{name} tuned")
        theirs = true_error(by_hand, factor, FOLDER / f"{name} by hand")
        cells.append(f"{ours:.3f} / {theirs:.3f} = {ours / theirs:.2f}")
    choice = f"{tuned.fitted_layers} layers, {tuned.methods[-1]}"
    if "zne" in choice:
        choice += f", {tuned.zne_form} to {tuned.zne_scales[-1]:g}"
    needed = hardware.plan(tuned, f"fake_{chip}").cautious_seconds
    return [chip, lattice, coupling, observable, choice, needed, f"{took:.0f}", *cells]


if __name__ == "__main__":
    FOLDER, FACTORS = Path(sys.argv[1]), [float(each) for each in sys.argv[2:]] or [1, 2]
    header = [
        "chip",
        "lattice",
        "coupling",
        "observable",
        "choice",
        "QPU seconds",
        "seconds to tune",
    ]
    header += [f"tuned / by hand, factor {factor:g}" for factor in FACTORS]
    print_table(header, (row(*question) for question in QUESTIONS))
