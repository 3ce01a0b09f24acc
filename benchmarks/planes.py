"""Two dimensions: the sector's speed, and the fit errors on 3x3.

Name parts as arguments to run only those. ``fits`` takes 4 CPU-minutes.
"""

import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from timing import print_table

import qiskit_d3 as d3
from qiskit_d3.experiment import resolve
from qiskit_d3.qudit.sector.system import Sector
from qiskit_d3.results.step_errors import step_errors
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.states import ElectricVacuum


def wall(job: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of several runs, on all cores."""
    times = []
    for _ in range(repeats):
        start = time.monotonic()
        job()
        times.append(time.monotonic() - start)
    return min(times)


def speed() -> None:
    """A pass multiplies the gauge-fixed array, one axis for each link off the tree, by a phase."""

    def row(name: str, lattice: d3.Lattice, seconds: float) -> list[object]:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        array = np.ones(6 ** (lattice.num_links - lattice.num_vertices + 1), complex)
        passes = seconds / wall(partial(np.multiply, array, 1j, out=array), 5)
        return [name, f"{seconds:.2f} s", f"{passes:.0f}", f"{peak:.1f} GB"]

    ring = d3.Experiment(
        engine="auto", lattice="6x1", methods="ideal", observables="correlator:all"
    )
    lattice = ring.model.lattice
    rows = [row("6x1, correlators", lattice, wall(partial(d3.run, ring)))]
    rows.append(row("6x1, potential", lattice, wall(partial(d3.static_potential, ring.model))))
    for lattice in (d3.Lattice(3, 3, periodic=False), d3.Lattice(3, 3)):
        start, model = time.monotonic(), d3.Model(lattice)
        sector = Sector(model)
        state = sector.vector(ElectricVacuum())
        layer = partial(sector.step, state, Layer.trotter(model, 0.25))
        layer()
        rows.append(row(f"{lattice}, set-up and first layer", lattice, time.monotonic() - start))
        rows.append(row(f"{lattice}, a layer", lattice, wall(layer)))
    print_table(["job", "wall time", "NumPy passes", "peak memory so far"], rows)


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
