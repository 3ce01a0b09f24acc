"""Each method's bias, with the error bar of 10,000 shots, by the engine density.

It takes the plaquette of 2x1 at t = 1, near its peak, and some minutes.
"""

import tempfile

from timing import print_table

from qiskit_d3 import Experiment, Result, analyse, run

METHODS = "noisy,leakage,dps,psv,noisy+zne,psv+zne,noisy+rescale,psv+rescale"
CASE = Experiment(
    order=1,
    twirling="off",
    decoupling="off",
    zne_form="linear",
    engine="density",
    methods=METHODS,
    time_points=[4],
    shots=10_000,
    seed=1,
)
NOISES = (
    "depolarizing:0.002",
    "depolarizing:0.002,0.0001,0.02",
    "depolarizing:0.005",
    "device:kingston",
)


def cell(result: Result, method: str) -> str:
    curve = result.curve(method)
    if curve.mean[0] is None:
        return "no value"
    return f"{curve.mean[0] - result.exact['plaquette'][0]:+.3f} ± {curve.expected_stderr[0]:.3f}"


def column(noise: str) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        line = run(CASE.replace(noise=noise), out=folder)
        decay = analyse(folder, zne_form="exponential")
    cells = {method: cell(line, method) for method in CASE.methods}
    return cells | {f"{m}, exponential": cell(decay, m) for m in ("noisy+zne", "psv+zne")}


if __name__ == "__main__":
    columns = [column(noise) for noise in NOISES]
    print_table(["method", *NOISES], [[name, *(c[name] for c in columns)] for name in columns[0]])
