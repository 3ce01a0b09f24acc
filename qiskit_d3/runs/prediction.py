"""Predicting a run by a short simulation: for a shot budget, a plan, a pilot or a rehearsal."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import joblib
import numpy as np

from qiskit_d3.engines import Engine, execute, make_engine
from qiskit_d3.engines.aer_trajectories import Unfolded
from qiskit_d3.engines.choosing import with_its_bond
from qiskit_d3.engines.noise.readout import calibrated_misreads
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.engines import EngineChoice
from qiskit_d3.experiment.noise import stored_noise
from qiskit_d3.experiment.setup import Budget, Setup
from qiskit_d3.methods import IDEAL
from qiskit_d3.phases import announce
from qiskit_d3.programs.target import calibration_of
from qiskit_d3.programs.tasks import Task, plan_tasks, shots_by_tally
from qiskit_d3.results.analysis import Analysis, analyse_tallies
from qiskit_d3.results.data import ACCEPTANCE
from qiskit_d3.runs.workers import in_order
from qiskit_d3.storage.cache import cached, remembered
from qiskit_d3.tallies.estimates import jackknife_error
from qiskit_d3.tallies.sums import Marginal, Shares, Tallies

MOST_QUBITS_IF_QUICK, _MOST_QUBITS_FOR_DENSITY = 14, 12
#: In amplitudes × circuits: the most for one trajectory, and what all together should take.
_MOST_WORK, _USUAL_WORK = 1 << 22, 1 << 24
_FEWEST_TRAJECTORIES, _MOST_TRAJECTORIES = 32, 1024
_PARTS = 8


@dataclass(frozen=True)
class Prediction:
    """The tallies of `setup`, ``single_shot`` among them, in independent `parts`."""

    setup: Setup
    parts: Sequence[Tallies]

    @cached_property
    def tallies(self) -> Tallies:
        return Tallies.sum_of(self.parts)

    def analysis(self, shots: Shares | None = None) -> Analysis:
        """With the `shots` of each circuit, it has the error bars that a device would give."""
        planned = shots_by_tally(self.setup, shots) if shots else None
        return analyse_tallies(self.setup, self.tallies, planned)

    def own_errors(self) -> dict[str, np.ndarray]:
        """Of each method's first curve. Its error bar would take noise scales as independent."""
        first = self.setup.with_measurements(reported=self.setup.measurements.reported[:1])
        analyses = []
        for left_out in self.parts:
            rest = Tallies.sum_of([part for part in self.parts if part is not left_out])
            rest.slopes.clear()  # they would only take time
            analyses.append(analyse_tallies(first, rest))
        return {
            name: jackknife_error([analysis.curve(name).mean for analysis in analyses])
            for name in first.measurements.names
        }


def predict(
    setup: Setup, effort: int | None = None, strengths: Sequence[float] = ()
) -> Prediction | None:
    """None if no engine can. By default that takes some seconds, and serves only a few qubits.

    With an `effort`, it is exact on a small lattice, and else takes that many trajectories. With
    `strengths`, the tallies' noise scales are those: faults are so many times as frequent.
    """
    if effort is None:
        return Prediction(setup, parts) if (parts := _quick_parts(setup, strengths)) else None
    if (fast := on_fast_engine(setup, effort)) is None:
        return None
    setup, engine = fast
    parts = [part for _, part in in_order(setup, engine, list(engine.chunks()))]
    return Prediction(setup, parts)


def on_fast_engine(setup: Setup, trajectories: int) -> tuple[Setup, Engine] | None:
    """The experiment on ``density`` if it is small, or else on ``mps``; None if neither can."""
    small = setup.model.num_qubits <= _MOST_QUBITS_FOR_DENSITY
    with suppress(InputError):
        fast = setup.on_engine("density" if small else "mps", shots=trajectories, keep_shots=False)
        return with_its_bond(fast, make_engine(fast))
    return None


def _quick_parts(setup: Setup, strengths: Sequence[float]) -> Sequence[Tallies]:
    """A budget and its plan ask for the same, so the latest are kept."""
    names = tuple(name for name in setup.measurements.names if name != IDEAL) or (IDEAL,)
    quick = replace(
        setup,
        # Trajectories keep only the shots that pass every check, and so know no radius for those.
        measurements=replace(setup.measurements, names=names, dps_radius=None),
        budget=Budget(_FEWEST_TRAJECTORIES, seed=setup.budget.seed or 0),
        engine=EngineChoice("aer-trajectories"),
    )
    device = calibration_of(quick.noise)
    key = "quick", quick, strengths, stored_noise(quick.noise.source), device and device.identity
    return remembered(key, partial(cached, key, partial(_simulate, quick, strengths)))


def _simulate(setup: Setup, strengths: Sequence[float]) -> list[Tallies]:
    quench, qubits = setup.quench, setup.model.num_qubits
    if qubits > MOST_QUBITS_IF_QUICK:
        return []
    evolutions = [task.evolution for task in plan_tasks(setup)]
    circuits = sum(each.noise_scale == 1 and not each.calibrates for each in evolutions)
    work = circuits * max(len(quench.points) - 1, quench.depth, 1) * 2**qubits
    if work > _MOST_WORK:
        return []
    announce("simulating quickly")
    count = int(np.clip(_USUAL_WORK // work, _FEWEST_TRAJECTORIES, _MOST_TRAJECTORIES))
    setup = replace(setup, budget=setup.budget._replace(shots=count))
    if strengths or Unfolded.can_serve(setup):
        engine = make_engine(setup, Unfolded, strengths)
    else:
        engine = make_engine(setup)
    ends = {chunk.task: chunk.start + chunk.size for chunk in engine.chunks()}
    parts = [Tallies(quench.steps) for _ in range(_PARTS)]
    for task, end in ends.items():
        size = math.ceil(end / _PARTS)
        for number, part in enumerate(parts):
            part.add(execute(engine, Chunk(task, 0, number * size, size), joblib.cpu_count()))
    return parts


@dataclass
class _Sum:
    """The `Marginal`s of some qubits, over all trajectories."""

    count: int = 0
    chances: list[np.ndarray] = field(default_factory=list)
    outcomes: list[np.ndarray] = field(default_factory=list)

    def add(self, marginal: Marginal) -> None:
        self.count += 1
        if marginal.outcomes is None:
            self.chances = [marginal.chances.astype(float) + sum(self.chances)]
        else:
            self.chances.append(marginal.chances)
            self.outcomes.append(marginal.outcomes)


class Distributions:
    """What the circuits of `setup` would read.

    Attributes:
        prediction: What the engine itself finds, with the errors of its own sampling.
    """

    def __init__(self, setup: Setup, engine: Engine, progress: Callable[[float], None]) -> None:
        """`progress` is told which further share of the work is done."""
        chunks = [chunk._replace(with_marginals=True) for chunk in engine.chunks()]
        self._sums: defaultdict[tuple[str, int], dict[tuple, _Sum]] = defaultdict(dict)
        total, cost = Tallies(setup.quench.steps), sum(chunk.cost for chunk in chunks)
        for chunk, part in in_order(setup, engine, chunks):
            total.add(part)
            for marginal in part.marginals:
                sums = self._sums[f"{chunk.task}/{marginal.setting}", marginal.step]
                sums.setdefault(marginal.qubits, _Sum()).add(marginal)
            progress(chunk.cost / cost)
        assert isinstance(engine, QubitEngine)
        self._engine, self._num_qubits = engine, setup.model.num_qubits
        self.prediction = analyse_tallies(setup, total)

    @property
    def own_error(self) -> float:
        series = self.prediction.series.values()
        curves = (curve for own in series for name, curve in own.items() if name != ACCEPTANCE)
        return max(error or 0.0 for curve in curves for error in curve.stderr)

    @property
    def by_place(self) -> bool:
        """Whether some circuit has chances only for the places that it scores."""
        return any(
            len(sums) > 1 or len(next(iter(sums))) < self._num_qubits
            for sums in self._sums.values()
        )

    @staticmethod
    def can_serve(setup: Setup) -> bool:
        """They tell whether a shot passes all checks, and not which of those it fails."""
        settings = (s for task in plan_tasks(setup) for s in task.settings.values())
        return not any(setting.reads_syndrome for setting in settings)

    def draw(
        self, task: Task, step: int, shots: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bits as (shot, qubit), and whether each shot passed its checks."""
        bits = np.zeros((shots, task.setting.circuit.num_qubits), dtype=bool)
        passed = np.ones(shots, dtype=bool)
        if calibrated := task.setting.calibrates:
            wires = self._engine.program.order(task.evolution, step, task.setting).wires
            misreads = calibrated_misreads(self._engine.noise, self._engine.program, wires)
            return (rng.random(bits.shape) < misreads[:, calibrated.bit]) != calibrated.bit, passed
        for qubits, part in self._sums[f"{task.evolution}/{task.setting.name}", step].items():
            chances = np.concatenate(part.chances).clip(min=0).astype(float)
            if task.evolution.checked:
                passed &= rng.random(shots) < chances.sum() / part.count
            if chances.any():
                drawn = rng.choice(len(chances), shots, p=chances / chances.sum())
                if part.outcomes:
                    bits[:, qubits] = np.concatenate(part.outcomes)[drawn]
                else:
                    bits[:, qubits] = drawn[:, None] >> np.arange(len(qubits)) & 1
        return bits, passed
