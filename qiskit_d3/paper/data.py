"""The runs behind the paper's figures."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.qudit import trajectories
from qiskit_d3.qudit.readout import Probe, ProbeReader
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.results.result import Result
from qiskit_d3.runs.run import run
from qiskit_d3.runs.workers import count_workers, spread

STRENGTHS = (0.1, 0.15, 0.2, 0.25, 0.3)
VIOLATIONS = tuple(f"gauge_violation:{element}:0" for element in (2, 3, 4, 5))
QUENCH = Experiment(
    coupling=0.5,
    dt=0.25,
    steps=100,
    order=1,
    engine="qudit",
    noise="random-unitary:0.2",
    checks="paper",
    seed=1,
)

_LADDER = QUENCH.replace(lattice="3x1", noise="dephasing:0.245")
LADDER_TRAJECTORIES = 145  # as in the paper
_CLOUD_TRAJECTORIES = 1000  # weighted, so none is lost
_BATCH = 25
_RESAMPLES = 200
_JOB_BYTES = 300 << 20


@dataclass(frozen=True)
class Cloud:
    """Single trajectories, as arrays of (time point, trajectory)."""

    weights: np.ndarray
    plaquettes: np.ndarray
    #: The first trajectory's gauge violations, by observable.
    violations: dict[str, np.ndarray]

    def mean(self) -> np.ndarray:
        return np.average(self.plaquettes, axis=1, weights=self.weights)

    def spread(self) -> np.ndarray:
        squares = (self.plaquettes - self.mean()[:, None]) ** 2
        return np.sqrt(np.average(squares, axis=1, weights=self.weights))

    def stderr(self, statistic: Callable[["Cloud"], np.ndarray]) -> np.ndarray:
        """The bootstrap error of a `statistic` of the trajectories, such as `Cloud.spread`."""
        count = self.weights.shape[1]
        draws = np.random.default_rng(QUENCH.seed).integers(count, size=(_RESAMPLES, count))
        clouds = (Cloud(self.weights[:, draw], self.plaquettes[:, draw], {}) for draw in draws)
        return np.std([statistic(cloud) for cloud in clouds], axis=0, ddof=1)


def cloud(checked: bool, count: int = _CLOUD_TRAJECTORIES) -> Cloud:
    """Trajectories of the paper's quench, with its DPS checks if `checked`."""
    with_violations = QUENCH.replace(methods="dps", observables=("plaquette", *VIOLATIONS))
    plaquette, *violations = resolve(with_violations).measurements.measured
    system, rng = QuditSystem(QUENCH.model, QUENCH.dt), np.random.default_rng(QUENCH.seed)
    of_all = ProbeReader(system, [Probe(plaquette)])
    of_first = ProbeReader(system, [Probe(observable) for observable in violations])
    setup = resolve(QUENCH.replace(methods="dps" if checked else "noisy"))
    ((_, measurement),) = setup.measurements.requests
    batches, first, layers = [], [], [system.trotter_step] * QUENCH.steps
    for batch in range(count // _BATCH):
        history = []
        for states in trajectories.evolve(
            system, setup.noise, layers, _BATCH, rng, measurement.verification.checks_after
        ):
            history.append(of_all.of_states(states)[0].real)
            if batch == 0:
                norms, values = of_first.of_states(states[0]).T
                first.append(np.abs(values / norms - 1))
        batches.append(history)
    weights, weighted = np.concatenate(batches, axis=-1).swapaxes(0, 1)
    scaled = {
        str(o): v / o.violation_scale for o, v in zip(violations, np.transpose(first), strict=True)
    }
    return Cloud(weights, weighted / weights, scaled)


def _running(experiment: Experiment) -> Callable[[], Any]:
    return partial(run, experiment, workers=1)


#: Longest first, so that the cores finish together.
JOBS: dict[str, Callable[[], Any]] = {
    "3x1": _running(_LADDER.replace(methods="ideal,noisy,psv")),
    "3x1 dps": _running(
        _LADDER.replace(methods="dps", engine="qudit-trajectories", shots=LADDER_TRAJECTORIES)
    ),
    **{f"γ={g}": _running(QUENCH.replace(noise=f"random-unitary:{g}")) for g in STRENGTHS},
    "2x1": _running(QUENCH.replace(noise="dephasing:0.2")),
    "dps cloud": partial(cloud, True),
    "noisy cloud": partial(cloud, False),
    "violations": _running(QUENCH.replace(methods="noisy", observables=VIOLATIONS, steps=400)),
    "energies": _running(
        QUENCH.replace(methods="ideal", observables="magnetic_energy,electric_energy")
    ),
}

Data = dict[str, Any]


def _do(name: str) -> tuple[str, Any]:
    return name, JOBS[name]()


def compute(names: Iterable[str], workers: int | None, progress: Callable[[float], None]) -> Data:
    """Do these jobs in `workers` processes: by default one a core, as far as memory allows."""
    wanted = sorted(set(names), key=list(JOBS).index)
    finished = spread(wanted, _do, _do, count_workers(workers, _JOB_BYTES), at_once=True)
    data: Data = {}
    progress(0.0)
    for name, outcome in finished:
        data[name] = outcome
        progress(len(data) / len(wanted))
    return data


def three_plaquettes(data: Data) -> Result:
    """The exact curves of ``3x1``, joined with its DPS curve, which has to be sampled."""
    exact, sampled = data["3x1"], data["3x1 dps"]
    return exact.model_copy(update={"series": exact.series | sampled.series})


def error_rate(strength: float) -> float:
    """The paper's f(γ), on its lattice."""
    return 1 - np.exp(-(strength**2) / 2) * (1 - 2 / QUENCH.model.dimension)
