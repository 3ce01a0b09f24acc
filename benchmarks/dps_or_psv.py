"""From which step on DPS leaves less error than PSV, on 2x1 with noisy all-to-all gates.

The error is the distance from the noiseless circuits, summed over the steps so far.
"""

import numpy as np
from timing import print_table

from qiskit_d3 import Experiment, protection_efficacy, resources, run

GATES = resources(Experiment())["trotter_step"]["two_qubit_gates"]


def row(strength: float, steps: int) -> list[object]:
    noise = f"depolarizing:{strength}"
    result = run(
        Experiment(order=1, engine="density", noise=noise, steps=steps, methods="noisy,dps,psv")
    )
    dps, psv = (np.array(protection_efficacy(result, m), dtype=float) for m in ("dps", "psv"))
    first = 1 + int(np.flatnonzero(~(dps > psv))[-1])
    if first > steps:
        return [strength, f"none up to {steps}", "", "", ""]
    kept = (f"{result.curve(method, 'acceptance').mean[first]:.2f}" for method in ("dps", "psv"))
    return [strength, first, f"{first * GATES * strength:.1f}", *kept]


if __name__ == "__main__":
    header = ["p", "DPS leads from step", "p × the steps' CX", "acceptance: DPS", "PSV"]
    print_table(header, (row(*case) for case in ((0.004, 14), (0.002, 24), (0.001, 44))))
