"""Two dimensions: the sector's speed, fit errors on 3x3, noisy mps, and what 72 qubits would take.

Name parts as arguments to run only those. ``fits`` takes 4 CPU-minutes, and ``engines`` 50.
"""

import math
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from timing import example, print_table

import qiskit_d3 as d3
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.program import Program
from qiskit_d3.qudit.sector.system import Sector
from qiskit_d3.results.step_errors import step_errors
from qiskit_d3.targets.compiler import Compiler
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


def engines() -> None:
    """Noisy mps against state vectors, on the periodic 2x2 lattice."""
    both = d3.Experiment(order=1, lattice="2x2", dt=0.4, steps=1, time_points="1", seed=1)
    both = both.replace(noise="depolarizing:0.003,0.0001,0.001,0.0003", methods="noisy,leakage,psv")
    both = both.replace(psv_radius=0, leakage_radius=0, max_bond=64)
    rows = []
    for engine, count in (("mps", 960), ("aer-trajectories", 128)):
        start = time.process_time()
        result = d3.run(both.replace(engine=engine, shots=count), workers=1)
        curves = [*(result.curve(m) for m in both.methods), result.curve("psv", "acceptance")]
        values = [f"{curve.mean[0]:.3f} ± {curve.stderr[0]:.3f}" for curve in curves]
        rows.append([engine, *values, f"{time.process_time() - start:.0f} s"])
    print(f"ideal: {result.exact['plaquette'][0]:.3f}")
    print_table(["engine", *both.methods, "psv's acceptance", "CPU time"], rows)


def costs() -> None:
    """The deepest circuits of hardware/square.toml, and the same on open 3x3."""
    rows = []
    for lattice in ("3x2", "3x3"):
        setup = resolve(example("square").replace(lattice=lattice))
        program, found = Program(setup, Compiler(setup.model)), dict[str, list]()
        for task in (task for task in program.tasks if task.evolution.noisy):
            order = program.order(task.evolution, program.deepest, task.setting)
            circuits = [piece.circuit for piece in order.pieces]
            misread = setup.noise.readout * len(task.setting.qubits)
            faults = misread + math.fsum(program.cost(each).faults() for each in circuits)
            entry = sum(map(count_two_qubit_gates, circuits)), faults
            found.setdefault(next(iter(task.settings)).method, []).append(entry)
        for method, entries in found.items():
            gates, faults = np.transpose(entries)
            each = gates.max() / (2 * setup.model.lattice.num_plaquettes)
            ranges = (
                f"{gates.min():.0f}–{gates.max():.0f}",
                f"{faults.min():.2f}–{faults.max():.2f}",
            )
            rows.append([lattice, method, len(entries), ranges[0], f"{each:.1f}", ranges[1]])
    print_table(["open", "method", "circuits", "CX", "a plaquette and layer", "faults"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, costs, fits, engines)}
    for name in sys.argv[1:] or parts:
        parts[name]()
