"""A Sampler's results as moments, with error bars that allow for shared random numbers.

Simulators do not always draw the PUBs of a job independently. A seeded ``StatevectorSampler``
starts each PUB from the same seed, which makes the error of PSV some 1.7 times that of independent
shots. Aer gives shot i of circuit c the seed ``seed + 2113 c + i``, seeded or not.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_d3.methods.pubs.labels import Answer
from qiskit_d3.methods.setting import READOUT, SYNDROME, MeasurementSetting, Shots
from qiskit_d3.tallies.estimates import Moments, gram

#: For each such simulator, how far the seeds move on from one circuit to the next.
_SEED_STRIDES = (0, 2113)
_SIGMAS = 3.0


def sampler_moments(
    settings: Sequence[MeasurementSetting],
    answers: Sequence[Sequence[Answer]],
    point: tuple[int, ...],
    random_settings: bool,
) -> Moments:
    """The moments at one `point` of a sweep, from each setting's `answers`."""
    grams, deviations = [], []
    for setting, repeats in zip(settings, answers, strict=True):
        scores = [_scores(setting, answer, point) for answer in repeats]
        pooled = np.concatenate(scores)
        grams.append(gram(pooled[:, 0], pooled[:, 1] + 1j * pooled[:, 2]))
        # What each shot adds to the deviation of the mean over all settings.
        deviations += [
            (part - pooled.mean(axis=0)) / len(pooled) / len(settings) for part in scores
        ]
    moments = Moments.sampled(np.array(grams), random_settings)
    if _are_sorted(np.concatenate(deviations)):
        return moments
    positions = [answer.position for repeats in answers for answer in repeats]
    shared = sum(
        _shared_covariance(deviations, [stride * position for position in positions])
        for stride in _SEED_STRIDES
    )
    return replace(moments, covariance=moments.covariance + shared)


def _scores(setting: MeasurementSetting, answer: Answer, point: tuple[int, ...]) -> np.ndarray:
    """A row (w, Re v, Im v) for each shot. It is 0 if the shot failed a check."""
    registers = {name: bits.to_bool_array("little")[point] for name, bits in answer.data.items()}
    checks = [bits for name, bits in registers.items() if name.startswith(SYNDROME)]
    shots = Shots.of(registers[READOUT], np.hstack(checks) if checks else None)
    weights, values = setting.scores_of(shots)
    return np.column_stack([weights, values.real, values.imag])


def _are_sorted(shots: np.ndarray) -> bool:
    """Whether each shot resembles the next, as Aer's do when it groups them by branch.

    A shot's place then says nothing of its seed.
    """
    by_chance = (shots**2).sum(axis=0) / math.sqrt(len(shots))
    return bool(((shots[1:] * shots[:-1]).sum(axis=0) > _SIGMAS * by_chance).any())


def _shared_covariance(deviations: list[np.ndarray], first_seeds: list[int]) -> np.ndarray:
    """What shots of equal seed add to the covariance; 0 unless the data shows that they do."""
    seeds = np.concatenate(
        [first + np.arange(len(part)) for first, part in zip(first_seeds, deviations, strict=True)]
    )
    shots = np.concatenate(deviations)
    distinct, group = np.unique(seeds, return_inverse=True)
    by_seed = np.zeros((len(distinct), 3))
    np.add.at(by_seed, group, shots)
    independent = shots.T @ shots
    excess = by_seed.T @ by_seed - independent
    by_chance = math.sqrt(2 / len(distinct)) * independent.diagonal()
    return excess if (excess.diagonal() > _SIGMAS * by_chance).any() else np.zeros((3, 3))
