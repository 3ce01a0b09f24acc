"""A primitive's answers: the label that ties each to its PUB, and a Sampler's as moments."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult, PubResult

from qiskit_d3.errors import InputError, shown
from qiskit_d3.methods.setting import READOUT, SYNDROME, MeasurementSetting, Shots
from qiskit_d3.storage import migrations
from qiskit_d3.tallies.estimates import Moments, gram

_KEY = "qiskit_d3"

#: For each such simulator, how far the seeds move on from one circuit to the next.
_SEED_STRIDES = (0, 2113)
_SIGMAS = 3.0


@dataclass(frozen=True)
class PubLabel:
    """What was measured. A job may come back to a later release, so fields keep their meaning."""

    #: ``PSV`` or ``DPS``, and as plain values those of its arguments that decide the settings.
    method: str
    arguments: dict[str, Any]
    setting: int
    setting_name: str
    #: A digest of the user's circuit, and its place if a list of circuits was given.
    circuit: str
    place: int | None = None
    #: The shape of the sweep, if the parameter values were given with the circuit.
    sweep: list[int] | None = None
    #: Whether the circuit had parameters whose values the user has added to the PUB.
    bound_later: bool = False
    batches: int = 1
    #: Whether the circuit resets or measures, so that a state vector follows one branch of many.
    branches: bool = False

    def attach(self, circuit: QuantumCircuit) -> None:
        circuit.metadata = {**circuit.metadata, _KEY: json.dumps(asdict(self))}


class Answer(NamedTuple):
    """The result of one PUB."""

    data: Any
    metadata: Mapping[str, Any]
    job_metadata: Mapping[str, Any]
    #: The circuits that its job ran before it, each point of a sweep counting as one.
    position: int
    label: PubLabel | None


def answers_in(result: object) -> list[Answer]:
    """From a job, its result, a PUB's result, or a list of any of those."""
    return list(_unpacked(result))


def _unpacked(result: object) -> Iterator[Answer]:
    if callable(wait := getattr(result, "result", None)):
        result = wait()
    if isinstance(result, PubResult):
        result = [result]
    if isinstance(result, str | Mapping | QuantumCircuit) or not isinstance(result, Iterable):
        raise InputError(
            f"expected the result of an EstimatorV2 or a SamplerV2, not {shown(result)}"
        )
    job_metadata = result.metadata if isinstance(result, PrimitiveResult) else {}
    position = 0
    for entry in result:
        if isinstance(entry, PubResult):
            yield Answer(entry.data, entry.metadata, job_metadata, position, _label_of(entry))
            position += entry.data.size
        else:
            yield from _unpacked(entry)


def _label_of(result: PubResult) -> PubLabel | None:
    text = (result.metadata.get("circuit_metadata") or {}).get(_KEY)
    try:
        return None if text is None else PubLabel(**migrations.label(json.loads(text)))
    except (TypeError, ValueError, KeyError):
        raise InputError("a result's label is damaged, or from a newer qiskit-d3") from None


def sampler_moments(
    settings: Sequence[MeasurementSetting],
    answers: Sequence[Sequence[Answer]],
    point: tuple[int, ...],
    random_settings: bool,
) -> Moments:
    """The moments at one `point` of a sweep, from each setting's `answers`.

    Simulators do not always draw the PUBs of a job independently. A seeded ``StatevectorSampler``
    starts each PUB from the same seed, which makes the error of PSV some 1.7 times that of
    independent shots. Aer gives shot i of circuit c the seed ``seed + 2113 c + i``, seeded or not.
    """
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
