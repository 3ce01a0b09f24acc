"""Every verification variant side by side, at an equal total of shots.

    python benchmarks/variants.py [CASE ...]

Trajectories give each variant's bias and the variance of one of its shots, from which the error
bar at a fixed number of device shots follows.
"""

import sys

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, InputError, run
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for

DEVICE_SHOTS = 10_000
BASE = Experiment(engine="aer-trajectories", seed=1)
CASES = {
    "2x1-depolarizing": BASE.replace(noise="depolarizing:0.001", steps=8, shots=200),
    "2x1-boston": BASE.replace(noise="device:boston", steps=3, shots=200),
    "3x1-depolarizing": BASE.replace(lattice="3x1", noise="depolarizing:0.001", steps=3, shots=48),
}
#: Methods of one entry share their trajectories.
VARIANTS = [
    {"methods": "noisy,leakage,psv,psv+zne"},
    {"methods": "dps,dps+psv", "checks": "alternating"},
    {"methods": "dps", "checks": "generators", "check_every": 2},
    {"methods": "dps", "checks": "generators"},
    {"methods": "dps", "checks": "alternating", "ancillas": "fresh"},
    {"methods": "dps", "checks": "paper"},
    {"methods": "dps", "checks": "all"},
    {"methods": "psv", "psv": "cliques"},
    {"methods": "psv", "psv": "sampled", "psv_samples": 32},
    {"methods": "psv", "psv_radius": 0},
]


def two_qubit_gates(experiment: Experiment, method: str) -> tuple[int, float]:
    """The circuits per time point, and the mean two-qubit gates in those of the last."""
    experiment = experiment.replace(methods=method)
    program = Program(experiment, compiler_for(experiment))
    circuits = [program.assemble(task, experiment.steps)[0] for task in program.tasks]
    return len(circuits), float(np.mean([count_two_qubit_gates(c) for c in circuits]))


def rows(case: Experiment, variant: dict) -> list[list[object]]:
    experiment = case.replace(**variant)
    options = " ".join(f"--{k.replace('_', '-')} {v}" for k, v in variant.items() if k != "methods")
    try:
        result = run(experiment)
    except InputError:
        return [[f"`{variant['methods']} {options}`", "does not fit", "", "", ""]]
    found = []
    for method in experiment.methods:
        curve, (settings, gates) = result.curve(method), two_qubit_gates(experiment, method)
        bias, error_bar = "null", "null"
        if curve.mean[-1] is not None:
            bias = f"{curve.mean[-1] - result.exact['plaquette'][-1]:+.3f} ± {curve.stderr[-1]:.3f}"
            error_bar = f"{np.sqrt(curve.shot_variance[-1] / DEVICE_SHOTS):.3f}"
        extra = gates - two_qubit_gates(case, "noisy")[1]
        found.append(
            [f"`{f'{method} {options}'.strip()}`", bias, error_bar, settings, f"{extra:.0f}"]
        )
    return found


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(f"{name}, after {CASES[name].steps} steps, from {CASES[name].shots} trajectories\n")
        table = [row for variant in VARIANTS for row in rows(CASES[name], variant)]
        print_table(["variant", "bias", "error bar", "settings", "extra gates"], table)
