"""Which circuits an experiment needs, and which estimates their outcomes serve."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import Evolution, Folded, Method
from qiskit_d3.methods.readout import CALIBRATION_SHARE
from qiskit_d3.methods.readout.scores import calibration_settings
from qiskit_d3.methods.setting import MeasurementSetting
from qiskit_d3.methods.zne import count_foldings, share_of_folding
from qiskit_d3.tallies.sums import Key
from qiskit_d3.theory.observables import Observable

_FEWEST_CALIBRATION_SHOTS = 100


@dataclass
class Task:
    """One circuit per time point: an evolution, and then one basis change.

    Stored chunks and IBM outcomes are filed under `name`. So it is part of the stored formats,
    with its setting's name and scoring: changing either needs a migration.
    """

    name: str
    evolution: Evolution
    #: The shots of each time point, when they are spread evenly.
    shots: int
    by_estimator: bool
    #: For each tally that the outcomes add to, the setting that scores them. All have one circuit.
    settings: dict[Key, MeasurementSetting] = field(default_factory=dict)

    @property
    def setting(self) -> MeasurementSetting:
        return next(iter(self.settings.values()))

    @property
    def is_scored_later(self) -> bool:
        """Whether its shots must wait for a calibration of the readout, or are one."""
        return self.evolution.calibrates or any(s.corrects_readout for s in self.settings.values())


def plan_tasks(setup: Setup) -> list[Task]:
    """The tasks. Settings that need one circuit and as many shots share a task."""
    tasks: dict[str, Task] = {}
    for name, method in setup.measurements.methods.items():
        for observable in setup.measurements.measured:
            for key, setting, task in _circuits(setup, name, method, observable):
                tasks.setdefault(task.name, task).settings[key] = setting
    return list(tasks.values())


def _circuits(
    setup: Setup, method_name: str, method: Method, observable: Observable
) -> Iterator[tuple[Key, MeasurementSetting, Task]]:
    """Each circuit that one estimate needs, with the tally that it adds to."""
    requests = method.requests()
    verifications = {measurement.verification for measurement in requests.values()}
    settings = {each: each.settings(observable) for each in verifications}
    # A calibration's shots come on top, so the other circuits stay those of the plain method.
    circuits = sum(len(settings[each]) for asked, each in requests.values() if not asked.calibrates)
    needs_shots = setup.budget.keep_shots or observable.is_complex
    for label, (asked, verification) in requests.items():
        by_estimator = verification.uses_estimator(settings[verification]) and not needs_shots
        shots = share_of_folding(math.ceil(setup.budget.shots / circuits), asked.noise_scale)
        own = settings[verification]
        if asked.calibrates:
            own = calibration_settings(own)
            shots = max(math.ceil(CALIBRATION_SHARE * shots), _FEWEST_CALIBRATION_SHOTS)
        for folding in range(count_foldings(asked.noise_scale)):
            evolution = asked._replace(
                noisy=asked.noisy and setup.noise.acts, folds=Folded(asked.noise_scale, folding)
            )
            for index, setting in enumerate(own):
                name = f"{evolution}/{setting.name}/{circuits}"
                if by_estimator:  # it returns one observable's values, and no shots to share
                    name += f"/{observable}"
                key = Key(
                    method_name, str(observable), "shots", label.noise_scale, index, label.role
                )
                # One shot shows no scatter.
                yield key, setting, Task(name, evolution, max(shots, 2), by_estimator)


def count_settings(tasks: Iterable[Task]) -> Counter[Key]:
    """How many settings each estimate has, by the `Key.estimate` of its tallies."""
    return Counter(key.estimate for key in {key for task in tasks for key in task.settings})


def shots_by_tally(
    setup: Setup,
    shares: Mapping[tuple[str, int], int],
    tasks: Iterable[Task] | None = None,
) -> dict[Key, list[int]]:
    """The shots behind each tally, by time point. The `tasks` are by default the experiment's."""
    points = setup.quench.points
    shots: defaultdict[Key, np.ndarray] = defaultdict(lambda: np.zeros(len(points), dtype=int))
    for task in tasks or plan_tasks(setup):
        for key in task.settings:
            shots[key] += [shares[task.name, point] for point in points]
    return {key: counts.tolist() for key, counts in shots.items()}
