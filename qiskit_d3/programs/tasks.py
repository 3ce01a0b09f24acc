"""Which circuits an experiment needs, and which estimates their outcomes serve."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_d3.experiment import Experiment
from qiskit_d3.methods import Method
from qiskit_d3.methods.setting import Setting
from qiskit_d3.methods.zne.extrapolation import count_foldings
from qiskit_d3.tallies.sums import Key


class Evolution(NamedTuple):
    """What happens to the qubits before they are read. Several methods may share one."""

    noisy: bool
    checked: bool
    noise_scale: float
    #: Which part of the gates is folded. A scale's foldings get equal shots, and add to one tally.
    folding: int = 0

    def __str__(self) -> str:
        noise = "noisy" if self.noisy else "ideal"
        checks = "+checks" if self.checked else ""
        folding = f"#{self.folding}" if self.folding else ""
        return f"{noise}{checks}*{self.noise_scale}{folding}"

    def share_of(self, samples: int) -> int:
        """This folding's part of the `samples` of its noise scale."""
        return math.ceil(samples / count_foldings(self.noise_scale))


#: With no check and no folded gate.
PLAIN = Evolution(noisy=True, checked=False, noise_scale=1)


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
    settings: dict[Key, Setting] = field(default_factory=dict)

    @property
    def setting(self) -> Setting:
        return next(iter(self.settings.values()))


def plan_tasks(experiment: Experiment) -> list[Task]:
    """The tasks. Settings that need one circuit and as many shots share a task."""
    tasks: dict[str, Task] = {}
    for method in map(experiment.method, experiment.methods):
        noisy = method.noisy and experiment.noise_kind.acts
        for observable in experiment.measured:
            settings = method.settings(observable)
            needs_shots = experiment.keep_shots or observable.is_complex
            by_estimator = method.uses_estimator(settings) and not needs_shots
            circuits = len(settings) * len(method.noise_scales)
            for scale, folding in _amplifications(method):
                evolution = Evolution(noisy, method.checked, scale, folding)
                # One shot shows no scatter.
                shots = max(2, evolution.share_of(math.ceil(experiment.shots / circuits)))
                for index, setting in enumerate(settings):
                    name = f"{evolution}/{setting.name}/{circuits}"
                    if by_estimator:  # it returns one observable's values, and no shots to share
                        name += f"/{observable}"
                    task = tasks.setdefault(name, Task(name, evolution, shots, by_estimator))
                    key = Key(method.name, str(observable), "shots", scale, index)
                    task.settings[key] = setting
    return list(tasks.values())


def _amplifications(method: Method) -> list[tuple[float, int]]:
    return [(s, folding) for s in method.noise_scales for folding in range(count_foldings(s))]


def count_settings(tasks: Iterable[Task]) -> Counter[Key]:
    """How many settings each estimate has, by the `Key.estimate` of its tallies."""
    return Counter(key.estimate for key in {key for task in tasks for key in task.settings})


def shots_by_tally(
    experiment: Experiment,
    shares: Mapping[tuple[str, int], int],
    tasks: Iterable[Task] | None = None,
) -> dict[Key, list[int]]:
    """The shots behind each tally, by time point. The `tasks` are by default the experiment's."""
    points = experiment.points
    shots: defaultdict[Key, np.ndarray] = defaultdict(lambda: np.zeros(len(points), dtype=int))
    for task in tasks or plan_tasks(experiment):
        for key in task.settings:
            shots[key] += [shares[task.name, point] for point in points]
    return {key: counts.tolist() for key, counts in shots.items()}
