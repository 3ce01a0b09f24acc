"""Protection efficacy under gate noise, with the default checks and PSV variant."""

from timing import print_table

from qiskit_d3 import Experiment, protection_efficacy, run

METHODS = ["leakage", "dps", "psv", "psv+zne"]
QUENCH = Experiment(
    engine="aer-trajectories",
    noise="depolarizing:0.001",
    methods=["noisy", *METHODS],
    steps=16,
    shots=400,
    seed=1,
)
CASES = {
    "plaquette on `2x1`": QUENCH,
    "occupation on open `1x0`": QUENCH.replace(
        lattice="1x0", boundary="open", mass=0.5, observables="occupation:0"
    ),
}

if __name__ == "__main__":
    rows = []
    for name, experiment in CASES.items():
        result = run(experiment)
        rows.append([name, *(f"{protection_efficacy(result, m)[-1]:.2f}" for m in METHODS)])
    print_table(["case", *METHODS], rows)
