"""How far the forecast of ``hardware plan`` is from the engine ``density``.

python benchmarks/forecast_error.py [--device boston] [--steps 3] [--methods leakage,psv]
"""

import argparse
from unittest import mock

import numpy as np

from qiskit_d3 import Experiment, hardware, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="boston")
    parser.add_argument("--lattice", default="2x1")
    parser.add_argument("--steps", default=3)
    parser.add_argument("--methods", default="leakage,psv")
    parser.add_argument("--seeds", type=int, default=3)
    settings = vars(parser.parse_args())
    device, seeds = settings.pop("device"), settings.pop("seeds")
    experiment = Experiment(
        order=1,
        twirling="off",
        noise=f"device:{device}",
        psv_primitive="sampler",
        shots=10_000,
        **settings,
    )
    exact = run(experiment.replace(engine="density"), workers=1)
    simulated = [hardware.plan(experiment.replace(seed=seed)).forecasts for seed in range(seeds)]
    with mock.patch("qiskit_d3.hardware.plans.forecast.quick_parts", return_value=[]):
        bounds = hardware.plan(experiment).forecasts
    print("method   worst error of acceptance   of error bar   bound / acceptance, by step")
    for method in experiment.methods:
        acceptance = np.array(exact.curve(method, "acceptance").mean)
        stderr = np.array(exact.curve(method).expected_stderr)
        of_acceptance = max(abs(f[method].acceptance / acceptance - 1).max() for f in simulated)
        of_stderr = max(abs(f[method].stderr / stderr - 1).max() for f in simulated)
        ratios = " ".join(f"{ratio:.2f}" for ratio in bounds[method].acceptance / acceptance)
        print(f"{method:8} {of_acceptance:25.1%} {of_stderr:14.1%}   {ratios}")


if __name__ == "__main__":
    main()
