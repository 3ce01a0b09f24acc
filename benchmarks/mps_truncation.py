"""How often the truncation error that mps states covers the true one, which qudit gives."""

from itertools import product

import numpy as np

from qiskit_d3 import Experiment
from qiskit_d3.engines.mps import accuracy
from qiskit_d3.engines.mps.ideal import IdealQuench
from qiskit_d3.engines.noiseless import ideal_curves
from qiskit_d3.experiment import resolve

RING = Experiment(order=1, lattice="3x1", observables="plaquette,electric_energy:0")
CHAIN = Experiment(
    lattice="3x0", boundary="open", mass=0.5, observables="occupation:1,electric_energy:1"
)
COUPLINGS, TIMES = (0.3, 0.5, 1.5), np.array([0.5, 1, 1.5])
#: Each is a `max_bond` and a `truncation_tolerance`.
TRUNCATIONS = ((2, 1e-9), (6, 1e-9), (12, 1e-9), (32, 1e-3), (32, 1e-5))


def true_and_stated(experiment, dt, couplings=COUPLINGS, truncations=TRUNCATIONS):
    """Both errors, of each observable at each of `TIMES`."""
    errors, points = [], np.rint(TIMES / dt).astype(int)
    for coupling in couplings:
        quench = experiment.replace(dt=dt, steps=points[-1], coupling=coupling)
        exact = ideal_curves(resolve(quench))
        for bond, tolerance in truncations:
            coarse = quench.replace(max_bond=bond, truncation_tolerance=tolerance)
            values = dict(IdealQuench(resolve(coarse)).values())
            for name, point in product(exact, points):
                mean, stated, _ = values[point][name]
                errors.append((abs(mean - exact[name][point]), stated))
    return np.transpose(errors)


if __name__ == "__main__":
    accuracy._WHOLE_NOISELESS = 0  # so that these small lattices are cut as long ones are
    print("| lattice | dt | cases | covered | worst true / stated | median stated / true |")
    for experiment, dt in product((RING, CHAIN), (0.01, 0.05, 0.25, 0.5)):
        true, stated = true_and_stated(experiment, dt)
        ratios = true[true > 1e-7] / stated[true > 1e-7]
        print(
            f"| {experiment.lattice} | {dt} | {len(true)} | {np.mean(true <= stated + 1e-7):.0%} "
            f"| {ratios.max():.1f} | {1 / np.median(ratios):.1f} |",
            flush=True,
        )
