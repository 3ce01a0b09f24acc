"""The chance of each outcome of each circuit, from a fast engine, and shots drawn from those."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qiskit_d3.engines import Engine
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.noise.readout import calibrated_misreads
from qiskit_d3.programs.tasks import Task, plan_tasks
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.data import ACCEPTANCE
from qiskit_d3.runs.workers import in_order
from qiskit_d3.tallies.sums import Marginal, Tallies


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
