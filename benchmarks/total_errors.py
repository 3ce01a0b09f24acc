"""How often twice the total error holds the theory in continuous time, and how large it is.

    python benchmarks/total_errors.py FOLDER [chosen | held-out]

The constants of `methods/bias.py` were chosen on the cases ``chosen``. Each case is simulated once,
and kept in FOLDER. Its shots are then drawn several times, and analysed as a device's would be: by
the chip's calibration, with no knowledge of its noise factor.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from timing import print_table

from qiskit_d3 import Experiment
from qiskit_d3.engines import execute, make_engine
from qiskit_d3.engines.noise.gates import DeviceNoise
from qiskit_d3.experiment import resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.readout import READOUT_CALIBRATION
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.runs.analysing import reference_curves, stated_faults
from qiskit_d3.tallies.sums import Tallies

SHOTS, DRAWS = 20_000, 4  # for each method and time point
EVERY = "noisy+readout,leakage+readout,dps,psv,dps+psv,psv+readout,noisy+zne,leakage+zne,dps+zne"
EVERY += ",psv+zne,psv+readout+zne,noisy+rescale,psv+rescale"
FEWER = "leakage+readout,psv,psv+readout,noisy+zne,psv+zne,psv+readout+zne,noisy+rescale"
LINK = {"lattice": "1x0", "boundary": "open", "mass": 0.5, "observables": "occupation:0"}
SQUARE = {"lattice": "1x1", "boundary": "open"}


def damping(strength: float) -> NoiseModel:
    model, error = NoiseModel(), amplitude_damping_error(strength)
    model.add_all_qubit_quantum_error(error.tensor(error), "cx")
    return model


def small(noise: object, **settings: object) -> Experiment:
    usual = {"lattice": "1x1", "dt": 0.4, "steps": 4, "engine": "density", "methods": EVERY}
    return Experiment(**usual | settings, noise=noise, seed=1)


def twelve(noise: object, **settings: object) -> Experiment:
    usual = {"lattice": "2x1", "engine": "aer-trajectories", "shots": 160, "methods": FEWER}
    return small(noise, **usual | {"steps": 3} | settings)


def ladder(noise: object, **settings: object) -> Experiment:
    local = {"psv_radius": 0, "leakage_radius": 0, "observables": "mean_plaquette"}
    usual = {"engine": "mps", "max_bond": 16, "truncation_tolerance": 1e-4, "shots": 150}
    return twelve(noise, **local | usual | {"methods": "psv,noisy+zne,psv+zne"} | settings)


FITTED = {"fitted_layers": 3, "time_points": [1, 3, 5], "steps": 5, "dt": 0.45}
CHOSEN = {
    "D3": small("depolarizing:0.002"),
    "D3 strong": small("depolarizing:0.006,0.0002,0.01", coupling=0.8, dt=0.3),
    "D3 electric": small("depolarizing:0.004", observables="electric_energy:0", coupling=0.7),
    "D3 from a vacuum": small("depolarizing:0.003,0,0.005", initial="magnetic-vacuum", dt=0.2),
    "D4": small("depolarizing:0.005", group="D4", coupling=0.6),
    "Q8": small("depolarizing:0.008", group="Q8", dt=0.25),
    "Q8 electric": small("depolarizing:0.004", group="Q8", observables="electric_energy"),
    "link": small("depolarizing:0.006,0,0.01", **LINK, dt=0.3),
    "link in D4": small("depolarizing:0.003", **LINK, group="D4", dt=0.2),
    "matter": small("depolarizing:0.002", mass=0.5, dt=0.2, steps=3),
    "damping": small(damping(0.01), dt=0.25),
    "weak damping": small(damping(0.002), coupling=0.7, dt=0.3),
    "damped link": small(damping(0.004), **LINK, dt=0.25),
    "Boston": small("device:boston"),
    "Boston, twice": small("device:boston", noise_factor=2, observables="electric_energy"),
    "Torino": small("device:torino", steps=3, dt=0.35),
    "Boston in Q8, twice": small("device:boston", noise_factor=2, group="Q8"),
    "Boston's link, twice": small("device:boston", noise_factor=2, **LINK, dt=0.3, steps=3),
    "dephasing": small("dephasing:0.2", lattice="2x1", steps=10, engine="qudit", methods="dps,psv"),
    "2x1": twelve("depolarizing:0.002", methods=FEWER + ",dps"),
    "2x1 electric": twelve("depolarizing:0.005", coupling=0.8, observables="electric_energy:0"),
    "2x1 in D4": twelve("depolarizing:0.004,0,0.01", group="D4"),
    "2x1 on Boston, twice": twelve("device:boston", noise_factor=2, steps=2, dt=0.5),
    "square": twelve("depolarizing:0.003", **SQUARE, coupling=0.8),
    "chain": twelve("depolarizing:0.003", **LINK | {"lattice": "2x0"}, dt=0.25),
    "ladder": ladder("depolarizing:0.003", lattice="4x1", steps=2, dt=0.5),
    "D3 again": small("depolarizing:0.003,0.0001,0.02", coupling=0.35, dt=0.5),
    "D4 again": small(
        "depolarizing:0.007", group="D4", coupling=0.9, observables="electric_energy:1"
    ),
    "Q8 again": small("depolarizing:0.003,0,0.01", group="Q8", coupling=1.0, dt=0.2, steps=6),
    "matter again": small("depolarizing:0.0015", mass=1.0, group="Q8", dt=0.15, steps=3),
    "link again": small(
        "depolarizing:0.004", **LINK | {"mass": 1.2}, coupling=0.9, dt=0.22, steps=5
    ),
    "damping again": small(damping(0.005), coupling=0.4, dt=0.45),
    "damping in D4": small(damping(0.01), group="D4", observables="electric_energy:0", dt=0.3),
    "Kingston": small("device:kingston", coupling=0.65, dt=0.3),
    "Kingston, twice": small("device:kingston", noise_factor=2, coupling=0.45),
    "Fez's link": small("device:fez", **LINK, dt=0.35, steps=3),
    "Marrakesh in D4, twice": small("device:marrakesh", noise_factor=2, group="D4", steps=3),
    "uneven Fez": small("device:fez", observables="electric_energy:1", steps=3),
    "uneven Kingston's 2x1": twelve("device:kingston", coupling=0.7, steps=2, dt=0.45),
    "Marrakesh's 2x1": twelve("device:marrakesh", observables="electric_energy", steps=2),
    "2x1 in Q8": twelve("depolarizing:0.003", group="Q8", **FITTED, methods=FEWER + ",dps"),
    "damped square": twelve(damping(0.002), **SQUARE, coupling=0.6, dt=0.5),
    "ladder again": ladder("depolarizing:0.002,0,0.005", lattice="5x1", coupling=0.6, dt=0.35),
    "D3 once more": small("depolarizing:0.005,0.0002,0.008", coupling=0.6, dt=0.28, steps=5),
    "D4 once more": small("depolarizing:0.004,0,0.015", group="D4", coupling=0.45, dt=0.35),
    "Q8 once more": small(
        "depolarizing:0.006", group="Q8", coupling=0.75, observables="electric_energy:0"
    ),
    "matter once more": small("depolarizing:0.0012", mass=0.7, group="D4", dt=0.18, steps=3),
    "link once more": small(
        "depolarizing:0.005,0,0.005", **LINK | {"mass": 0.8}, coupling=0.7, dt=0.26
    ),
    "damping once more": small(damping(0.01), coupling=0.85, dt=0.22),
    "damping in Q8": small(damping(0.006), group="Q8", coupling=0.55, dt=0.38),
    "Kingston once more": small(
        "device:kingston", coupling=0.9, dt=0.25, observables="electric_energy:1"
    ),
    "Kingston in D4, twice": small("device:kingston", noise_factor=2, group="D4", coupling=0.7),
    "Fez, twice": small("device:fez", noise_factor=2, coupling=0.55, steps=3),
    "Marrakesh's link": small("device:marrakesh", **LINK, coupling=0.8, dt=0.28, steps=3),
    "uneven Marrakesh": small("device:marrakesh", coupling=0.4, dt=0.45, steps=3),
    "uneven Fez's 2x1": twelve("device:fez", coupling=0.6, steps=2, dt=0.4),
    "Kingston's 2x1": twelve("device:kingston", observables="electric_energy:0", steps=2, dt=0.35),
    "2x1 in D4 once more": twelve(
        "depolarizing:0.002,0,0.005", group="D4", **FITTED, methods=FEWER + ",dps"
    ),
    "damped square once more": twelve(damping(0.003), **SQUARE, coupling=0.9, dt=0.3),
    "ladder once more": ladder("depolarizing:0.0025", lattice="6x1", coupling=0.7, steps=2, dt=0.4),
}
HELD_OUT = {
    "D3": small("depolarizing:0.0035,0.0001,0.012", coupling=0.55, dt=0.33, steps=5),
    "D4": small("depolarizing:0.006,0,0.005", group="D4", observables="electric_energy", dt=0.3),
    "Q8": small("depolarizing:0.005,0.0001,0.01", group="Q8", coupling=0.65, dt=0.32),
    "matter": small("depolarizing:0.0018", mass=0.3, coupling=0.7, dt=0.16, steps=3),
    "link": small("depolarizing:0.007", **LINK | {"mass": 1.0}, group="Q8", dt=0.24),
    "damping": small(damping(0.01), coupling=0.6, dt=0.3),
    "damping in D4": small(damping(0.004), group="D4", coupling=0.8, dt=0.27),
    "Kingston, twice": small("device:kingston", noise_factor=2, coupling=0.75, dt=0.28),
    "Fez in Q8": small("device:fez", group="Q8", coupling=0.4, dt=0.42),
    "Marrakesh": small("device:marrakesh", coupling=0.85, observables="electric_energy:0", steps=3),
    "Fez's link, twice": small("device:fez", noise_factor=2, **LINK, dt=0.2, steps=3),
    "uneven Kingston": small("device:kingston", coupling=0.35, dt=0.48),
    "uneven Marrakesh's 2x1": twelve("device:marrakesh", coupling=0.55, steps=2, dt=0.42),
    "Kingston's 2x1, twice": twelve("device:kingston", noise_factor=2, steps=2, dt=0.38),
    "2x1": twelve("depolarizing:0.0025,0,0.01", coupling=0.6, **FITTED, methods=FEWER + ",dps"),
    "damped square": twelve(damping(0.0015), **SQUARE, coupling=0.75, dt=0.35),
    "ladder": ladder("depolarizing:0.0015,0,0.01", lattice="5x1", coupling=0.45, steps=2, dt=0.45),
}


class UnevenNoise(DeviceNoise):
    """Each gate's error and each qubit's rates are off by a factor of their own, typically 2."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        rng, target = np.random.default_rng(0), self._target
        for name in sorted(target):
            for stated in filter(None, target[name].values()):
                stated.error = stated.error and stated.error * 2 ** rng.normal()
        for qubit in self._qubits:
            factor = 2 ** rng.normal()
            qubit.t1, qubit.t2 = qubit.t1 / factor, qubit.t2 / factor


@contextmanager
def uneven() -> Iterator[None]:
    with (
        mock.patch("qiskit_d3.engines.noise.DeviceNoise", UnevenNoise),
        mock.patch.object(UnevenNoise, "identity", return_value=None),
    ):
        yield


def tallies_of(path: Path, setup: Setup) -> Tallies:
    if not path.exists():
        with uneven() if "uneven" in path.name else nullcontext():
            engine = make_engine(setup)
            parts = [execute(engine, chunk) for chunk in engine.chunks()]
        path.write_bytes(Tallies.sum_of(parts).to_bytes())
    return Tallies.from_bytes(path.read_bytes())


def drawn(simulated: Tallies, rng: np.random.Generator) -> Tallies:
    """Those of `SHOTS` shots, which are many enough for their means to be Gaussian."""
    singles = {key: own for key, own in simulated.grams.items() if key.kind == "single_shot"}
    if not singles:  # the qudits have no shots
        return simulated
    circuits = defaultdict(int)
    for key in singles:
        circuits[key.method, key.observable] += 1
    tallies = Tallies(simulated.steps)
    tallies.slopes = simulated.slopes
    tallies.grams = {key: own for key, own in simulated.grams.items() if key.kind == "truncation"}
    for key, by_step in singles.items():
        shots = SHOTS // circuits[key.method, key.observable]
        for bit in (0, 1) if "+readout" in key.method else ():
            calibration = key._replace(**READOUT_CALIBRATION._asdict(), kind="shots")
            tallies[calibration._replace(setting=2 * key.setting + bit)][:, 0, 0] = shots // 8
        for step in np.flatnonzero(by_step[:, 0, 0]):
            second = by_step[step] / by_step[step, 0, 0]
            spread = second - np.outer(second[0], second[0])
            mean = rng.multivariate_normal(second[0], spread / shots, check_valid="ignore")
            tallies[key._replace(kind="shots")][step] = shots * (spread + np.outer(mean, mean))
    return tallies


def errors_of(path: Path, experiment: Experiment) -> Iterator[tuple[str, float, float, float]]:
    """For each value after the start: its method, true error, total error and error bar."""
    setup, rng = resolve(experiment), np.random.default_rng(list(path.name.encode()))
    simulated, references = tallies_of(path, setup), reference_curves(setup)
    stated = stated_faults(replace(setup, noise=replace(setup.noise, factor=1)))
    for _ in range(DRAWS):
        analysis = analyse_tallies(setup, drawn(simulated, rng), None, references, stated)
        for method in experiment.methods:
            curve, (truth,) = analysis.curve(method), references.continuous.values()
            columns = setup.quench.points, curve.mean, truth, curve.total_error, curve.stderr
            for step, mean, true, total, bar in zip(*columns, strict=True):
                if step and mean is not None:
                    yield method, abs(mean - true), total, bar


def summary(errors: list[list[float]]) -> list[object]:
    true, total, bar = np.transpose(errors)
    held, by_the_bar = np.mean(true <= 2 * total), np.mean(true <= 2 * bar)
    return [len(true), f"{held:.1%}", f"{np.median(total / true):.1f}", f"{by_the_bar:.0%}"]


if __name__ == "__main__":
    folder, part = Path(sys.argv[1]), sys.argv[2] if sys.argv[2:] else "held-out"
    folder.mkdir(parents=True, exist_ok=True)
    by_method, by_case = defaultdict(list), defaultdict(list)
    for name, case in (CHOSEN if part == "chosen" else HELD_OUT).items():
        for method, *errors in errors_of(folder / f"{part} {name}.npz", case):
            by_method[method].append(errors)
            by_case[name].append(errors)
    header = ["values", "within twice the total", "median of total over true", "within two bars"]
    for title, groups in (("method", by_method), ("case", by_case)):
        print_table([title, *header], ([name, *summary(own)] for name, own in groups.items()))
