"""Two dimensions: the sector's speed, and the fit errors on 3x3.

Name parts as arguments to run only those. ``fits`` takes 4 CPU-minutes.
"""

import sys
import time

import numpy as np
from timing import print_table

import qiskit_d3 as d3
from qiskit_d3.experiment import resolve
from qiskit_d3.qudit.sector.system import Sector
from qiskit_d3.results.step_errors import step_errors
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.states import ElectricVacuum


def speed() -> None:
    """The wall time on all cores. The first layer includes the set-up."""
    model = d3.Model(d3.Lattice(3, 3, periodic=False))
    sector = Sector(model)
    state, rows = sector.vector(ElectricVacuum()), []
    for number in (1, 2, 3):
        start = time.monotonic()
        state = sector.step(state, Layer.trotter(model, 0.25))
        rows.append([number, f"{time.monotonic() - start:.2f} s"])
    print_table(["layer of open 3x3", "wall time"], rows)


def fits() -> None:
    """The error that a run states if it has no exact curve, and the worst plaquette's true one."""
    rows, plane = [], d3.Experiment(engine="sector", lattice="3x3", methods="ideal", dt=2.5 / 6)
    for boundary, coupling, steps in (("open", 0.5, 6), ("open", 0.8, 4), ("periodic", 0.5, 4)):
        names = "plaquette:4" + ",plaquette:0,plaquette:1,mean_plaquette" * (boundary == "open")
        own = plane.replace(boundary=boundary, coupling=coupling, steps=steps, observables=names)
        result = d3.run(own := own.replace(fitted_layers=2))
        true = np.max([result.curve("ideal", name).fit_error for name in own.observables], axis=0)
        stated = step_errors(resolve(own).quench, resolve(own).measurements.reported[0], {}, {})
        curves = {**result.continuous, "true error": true, "stated": stated}
        for name, values in curves.items():
            rows.append(
                [f"{boundary}, {coupling}", name, ", ".join(f"{v:.4f}" for v in values[1:])]
            )
    print_table(["3x3 at coupling", "curve", "at t = 0.42, 0.83, …"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, fits)}
    for name in sys.argv[1:] or parts:
        parts[name]()
