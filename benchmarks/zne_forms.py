"""Each form of ZNE on each method: its bias, and the error bar of 20,000 shots."""

import tempfile

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, analyse, run
from qiskit_d3.methods.zne import FORMS

BASE = Experiment(lattice="1x1", engine="density", seed=1)
CASES = [
    BASE.replace(noise="depolarizing:0.003"),
    BASE.replace(noise="depolarizing:0.01"),
    BASE.replace(noise="depolarizing:0.01", group="D4"),
    BASE.replace(noise="device:kingston"),
    BASE.replace(noise="device:fez", observables="electric_energy"),
    BASE.replace(
        lattice="1x0",
        boundary="open",
        mass=0.5,
        observables="occupation:0",
        noise="depolarizing:0.005",
    ),
    BASE.replace(lattice="2x1", noise="depolarizing:0.002"),
]
METHODS = ["noisy+zne", "leakage+zne", "dps+zne", "psv+zne"]
SHOTS = 20_000


def errors(experiment: Experiment) -> np.ndarray:
    """As (form, method, bias or error bar): root mean squares over the times after the start."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        run(experiment.replace(methods=METHODS), out=folder)
        for form in FORMS:
            result = analyse(folder, zne_form=form)
            for method in METHODS:
                bias = result.to_numpy(method).mean - result.exact[result.observables[0]]
                variance = np.array(result.curve(method).shot_variance, dtype=float) / SHOTS
                found.append(np.sqrt([np.nanmean(bias[1:] ** 2), np.nanmean(variance[1:])]))
    return np.reshape(found, (len(FORMS), len(METHODS), 2))


if __name__ == "__main__":
    medians = np.median([*map(errors, CASES)], axis=0)
    rows = [
        [form, *(f"{bias:.3f}, {bar:.3f}" for bias, bar in row)]
        for form, row in zip(FORMS, medians, strict=True)
    ]
    print_table(["form", *METHODS], rows)
