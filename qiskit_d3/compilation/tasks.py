"""Which circuits an experiment needs, and who reads their outcomes."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from qiskit_d3.experiment import Experiment
from qiskit_d3.results.tallies import Key
from qiskit_d3.theory.methods import METHODS
from qiskit_d3.verification.direct import direct_setting
from qiskit_d3.verification.projector import psv_settings
from qiskit_d3.verification.setting import Setting

#: Up to here, ``auto`` picks the Estimator. Past it, its work per Pauli term outweighs the shots.
_AUTO_ESTIMATOR_QUBITS = 12


class Branch(NamedTuple):
    """One kind of evolution. Methods on one branch differ only in how they read it."""

    noisy: bool
    checked: bool
    noise_scale: int

    def __str__(self) -> str:
        return f"{'noisy' if self.noisy else 'ideal'}{'+checks' * self.checked}*{self.noise_scale}"


class Reading(NamedTuple):
    """Setting number ``key.setting`` of the `num_settings` behind one estimate."""

    key: Key
    setting: Setting
    num_settings: int


@dataclass
class Task:
    """One circuit per time point, and the `shots` that each gets.

    Stored chunks and IBM outcomes are filed under `name`. So it is part of the stored formats,
    with its setting's name and scoring: changing either needs a migration.
    """

    name: str
    branch: Branch
    shots: int
    by_estimator: bool
    readings: list[Reading] = field(default_factory=list)

    @property
    def setting(self) -> Setting:
        return self.readings[0].setting


def plan_tasks(experiment: Experiment) -> list[Task]:
    """The tasks. Readings that need one circuit and as many shots share a task."""
    tasks: dict[str, Task] = {}
    for name in experiment.methods:
        method = METHODS[name]
        noisy = method.noisy and experiment.noise_kind.kind != "none"
        for observable in experiment.measured:
            if method.projected:
                options = experiment.psv_radius, experiment.psv_samples, experiment.seed
                settings = psv_settings(observable, experiment.psv, *options)
            else:
                settings = [direct_setting(observable, method.drops_leaked)]
            by_estimator = (
                method.projected and not method.checked and _estimator(experiment, settings)
            )
            circuits = len(settings) * len(method.noise_scales)
            shots = max(2, math.ceil(experiment.shots / circuits))  # one shot shows no scatter
            for scale in method.noise_scales:
                branch = Branch(noisy, method.checked, scale)
                for index, setting in enumerate(settings):
                    label = f"{branch}/{setting.name}/{circuits}" + f"/{observable}" * by_estimator
                    task = tasks.setdefault(label, Task(label, branch, shots, by_estimator))
                    key = Key(name, str(observable), "shots", scale, index)
                    task.readings.append(Reading(key, setting, len(settings)))
    return list(tasks.values())


def _estimator(experiment: Experiment, settings: list[Setting]) -> bool:
    if experiment.psv_primitive == "auto":
        return all(len(setting.qubits) <= _AUTO_ESTIMATOR_QUBITS for setting in settings)
    return experiment.psv_primitive == "estimator"
