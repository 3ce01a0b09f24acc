"""The quick simulation behind a shot budget and a plan: some seconds of trajectories."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import joblib
import numpy as np

from qiskit_d3.engines import Chunk, execute, make_engine
from qiskit_d3.engines.aer_trajectories import AerTrajectories, Unfolded
from qiskit_d3.experiment.engines import EngineChoice
from qiskit_d3.experiment.noise import stored_noise
from qiskit_d3.experiment.setup import Budget, Setup
from qiskit_d3.machine.phases import announce
from qiskit_d3.methods import IDEAL
from qiskit_d3.programs.target import calibration_of
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.storage.cache import cached
from qiskit_d3.tallies.sums import Tallies

_MOST_QUBITS = 14
#: In amplitudes × circuits: the most for one trajectory, and what all together should take.
_MOST_WORK, _USUAL_WORK = 1 << 22, 1 << 24
_FEWEST_TRAJECTORIES, _MOST_TRAJECTORIES = 32, 1024
_PARTS = 8

_latest: dict[str, Sequence[Tallies]] = {}


def quick_tallies(setup: Setup) -> Tallies | None:
    """Those of all `quick_parts`, ``single_shot`` among them; None if that would not be quick."""
    parts = quick_parts(setup)
    return Tallies.sum_of(parts) if parts else None


def quick_parts(setup: Setup) -> Sequence[Tallies]:
    """Independent parts, whose scatter tells the simulation's own error."""
    names = tuple(name for name in setup.measurements.names if name != IDEAL) or (IDEAL,)
    quick = replace(
        setup,
        # Trajectories keep only the shots that pass every check, and so know no radius for those.
        measurements=replace(setup.measurements, names=names, dps_radius=None),
        budget=Budget(_FEWEST_TRAJECTORIES, seed=setup.budget.seed or 0),
        engine=EngineChoice("aer-trajectories"),
    )
    device = calibration_of(quick.noise)
    name = repr((quick, stored_noise(quick.noise.source), device and device.identity))
    if name not in _latest:
        _latest.clear()
        _latest[name] = cached(("quick", name), partial(_simulate, quick))
    return _latest[name]


def _simulate(setup: Setup) -> list[Tallies]:
    quench, qubits = setup.quench, setup.model.num_qubits
    if qubits > _MOST_QUBITS:
        return []
    evolutions = [task.evolution for task in plan_tasks(setup)]
    circuits = sum(each.noise_scale == 1 and not each.calibrates for each in evolutions)
    if (work := circuits * max(len(quench.points) - 1, quench.depth, 1) << qubits) > _MOST_WORK:
        return []
    announce("simulating quickly")
    count = int(np.clip(_USUAL_WORK // work, _FEWEST_TRAJECTORIES, _MOST_TRAJECTORIES))
    kind = Unfolded if Unfolded.can_serve(setup) else AerTrajectories
    engine = make_engine(replace(setup, budget=setup.budget._replace(shots=count)), kind)
    ends = {chunk.task: chunk.start + chunk.size for chunk in engine.chunks()}
    parts = [Tallies(quench.steps) for _ in range(_PARTS)]
    for task, end in ends.items():
        size = -(-end // _PARTS)
        for number, part in enumerate(parts):
            part.add(execute(engine, Chunk(task, 0, number * size, size), joblib.cpu_count()))
    return parts
