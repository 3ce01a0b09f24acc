"""What a run will keep, from the calibration alone: a rule of thumb, not a simulation."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.jobs import Cost, Pub
from qiskit_d3.methods.setting import Setting, Shots
from qiskit_d3.programs.tasks import Task

_HARMFUL = 0.8  # the share of all faults that harm a shot
# A signal needs this many unharmed shots, and this share of those that the method keeps.
_LEAST_SHOTS, _LEAST_SHARE = 10, 0.1
_RANDOM_OUTCOMES = 1 << 14


class Forecast(NamedTuple):
    """One method, by time point. From step `lost_from` on, no signal is expected."""

    two_qubit_gates: list[int]
    two_qubit_depth: list[int]
    acceptance: list[float]
    lost_from: int | None


def forecast(
    experiment: Experiment, name: str, tasks: Iterable[Task], costs: dict[Pub, Cost]
) -> Forecast:
    """For the first observable. Gates and depth are those of the method's largest circuit."""
    method = experiment.method(name)
    own = [
        (task, setting)
        for task in tasks
        for key, setting in task.settings.items()
        if (key.method, key.observable) == (name, experiment.observables[0])
    ]
    table = [[costs[Pub(task.name, n)] for n in range(experiment.steps + 1)] for task, _ in own]
    scales = np.array([task.evolution.noise_scale for task, _ in own])
    fault_free = np.array([[cost.fault_free for cost in row] for row in table])
    floor = np.mean([_scrambled_acceptance(setting) for _, setting in own])
    floors = floor * 0.5 ** np.array([cost.checks for cost in table[0]])

    def kept(scale: int) -> np.ndarray:
        return (
            floors + (1 - floors) * fault_free[scales == scale].mean(axis=0) ** method.faults_seen
        )

    worst = scales.max()
    unharmed = fault_free[scales == worst].mean(axis=0) ** _HARMFUL
    shots = experiment.shots / len(method.noise_scales)
    lost = (unharmed * shots < _LEAST_SHOTS) | (unharmed < _LEAST_SHARE * kept(worst))
    return Forecast(
        [max(cost.two_qubit_gates for cost in column) for column in zip(*table, strict=True)],
        [max(cost.two_qubit_depth for cost in column) for column in zip(*table, strict=True)],
        kept(1).tolist(),
        int(lost.argmax()) if lost.any() else None,
    )


def _scrambled_acceptance(setting: Setting) -> float:
    """The mean weight of outcomes that are pure noise."""
    shape = _RANDOM_OUTCOMES, setting.circuit.num_qubits
    bits = np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)
    return setting.tally(Shots(bits, np.ones(len(bits), dtype=bool)))[0, 1] / len(bits)
