"""Predicting a run by a short simulation: for a shot budget, a plan, a pilot or a rehearsal."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import joblib
import numpy as np

from qiskit_d3.engines import execute, make_engine
from qiskit_d3.engines.aer_trajectories import AerTrajectories, Unfolded
from qiskit_d3.engines.choosing import with_its_bond
from qiskit_d3.engines.protocol import Chunk, Engine
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.engines import EngineChoice
from qiskit_d3.experiment.noise import stored_noise
from qiskit_d3.experiment.setup import Budget, Setup
from qiskit_d3.machine.phases import announce
from qiskit_d3.methods import IDEAL
from qiskit_d3.programs.target import calibration_of
from qiskit_d3.programs.tasks import plan_tasks, shots_by_tally
from qiskit_d3.results.analysis import Analysis, analyse_tallies
from qiskit_d3.runs.workers import in_order
from qiskit_d3.storage.cache import cached, remembered
from qiskit_d3.tallies.propagation import jackknife_error
from qiskit_d3.tallies.sums import Shares, Tallies

_MOST_QUBITS_IF_QUICK, _MOST_QUBITS_FOR_DENSITY = 14, 12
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


def predict(setup: Setup, effort: int | None = None) -> Prediction | None:
    """None if no engine can. By default that takes some seconds, and serves only a few qubits.

    With an `effort`, it is exact on a small lattice, and else takes that many trajectories.
    """
    if effort is None:
        return Prediction(setup, parts) if (parts := _quick_parts(setup)) else None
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


def _quick_parts(setup: Setup) -> Sequence[Tallies]:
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
    key = "quick", quick, stored_noise(quick.noise.source), device and device.identity
    return remembered(key, partial(cached, key, partial(_simulate, quick)))


def _simulate(setup: Setup) -> list[Tallies]:
    quench, qubits = setup.quench, setup.model.num_qubits
    if qubits > _MOST_QUBITS_IF_QUICK:
        return []
    evolutions = [task.evolution for task in plan_tasks(setup)]
    circuits = sum(each.noise_scale == 1 and not each.calibrates for each in evolutions)
    work = circuits * max(len(quench.points) - 1, quench.depth, 1) * 2**qubits
    if work > _MOST_WORK:
        return []
    announce("simulating quickly")
    count = int(np.clip(_USUAL_WORK // work, _FEWEST_TRAJECTORIES, _MOST_TRAJECTORIES))
    kind = Unfolded if Unfolded.can_serve(setup) else AerTrajectories
    engine = make_engine(replace(setup, budget=setup.budget._replace(shots=count)), kind)
    ends = {chunk.task: chunk.start + chunk.size for chunk in engine.chunks()}
    parts = [Tallies(quench.steps) for _ in range(_PARTS)]
    for task, end in ends.items():
        size = math.ceil(end / _PARTS)
        for number, part in enumerate(parts):
            part.add(execute(engine, Chunk(task, 0, number * size, size), joblib.cpu_count()))
    return parts
