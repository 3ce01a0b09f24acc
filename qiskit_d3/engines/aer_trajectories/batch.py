"""Following one chunk's trajectories through their stages, and tallying what they read."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_d3.engines.aer_trajectories.expectations import Detector, Levels
from qiskit_d3.engines.aer_trajectories.stages import CircuitStage, Stage
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.methods.setting import Setting
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Kind, Tallies

_NO_CHANCE = 1e-24  # what rounding leaves of a state that a projector removes


class Reading(NamedTuple):
    key: Key
    setting: Setting
    num_settings: int


@dataclass
class Measurement:
    """A basis change, and everyone who reads its outcomes."""

    stage: CircuitStage
    wires: list[int]
    detector: Detector
    readings: list[Reading]

    @cached_property
    def levels(self) -> list[Levels]:
        return [Levels(reading.setting, self.wires) for reading in self.readings]


@dataclass
class Course:
    """All that the trajectories of one branch go through."""

    #: For each time point, the stages that lead to it.
    timeline: list[list[Stage]]
    measurements: list[Measurement]
    #: For each reading, over how many trajectories its estimate's settings are spread.
    turns: dict[Key, int]
    kind: Kind


class Batch:
    """One chunk's trajectories. They share one state for as long as they have had no fault."""

    def __init__(
        self, course: Course, chunk: Chunk, rng: np.random.Generator, threads: int
    ) -> None:
        self._course, self._chunk, self._rng, self._threads = course, chunk, rng, threads
        self._path = [
            (stage, point if stage is stages[-1] else None)
            for point, stages in enumerate(course.timeline)
            for stage in stages
        ]
        points = len(course.timeline)
        self._levels = [
            pair for m in course.measurements for pair in zip(m.readings, m.levels, strict=True)
        ]
        #: By estimate: each trajectory's weight and value at each time point.
        self._samples: defaultdict[Key, np.ndarray] = defaultdict(
            lambda: np.zeros((points, 2, chunk.size), dtype=complex)
        )
        #: By reading: the chance of each level at each time point, summed over trajectories.
        self._level_chances = {
            reading.key: np.zeros((points, len(levels.weights))) for reading, levels in self._levels
        }

    def run(self) -> Tallies:
        self._follow(np.ones(1, dtype=complex), np.arange(self._chunk.size), 0)
        return self._tallies()

    def _follow(
        self, state: np.ndarray, members: np.ndarray, start: int, first_faults: object = None
    ) -> None:
        """Take `members`, which share `state`, along the path from `start` on."""
        chance = np.vdot(state, state).real
        for position in range(start, len(self._path)):
            stage, point = self._path[position]
            faults = first_faults if position == start else None
            if faults is None:
                drawn = stage.draw(self._rng, len(members))
                if len(members) == 1:
                    faults = drawn.get(0)
                else:
                    for index, own in drawn.items():
                        self._follow(state, members[index : index + 1], position, own)
                    if not len(members := np.delete(members, list(drawn))):
                        return
            state = stage.apply(state, faults, self._threads)
            earlier, chance = chance, np.vdot(state, state).real
            if chance <= _NO_CHANCE * earlier:
                return  # a check has failed for certain, and all later samples stay 0
            if point is not None:
                for measurement in self._course.measurements:
                    self._measure(measurement, state, members, point)

    def _due(self, reading: Reading, members: np.ndarray) -> np.ndarray:
        turns = self._course.turns[reading.key]
        return (self._chunk.start + members) % turns == reading.key.setting % turns

    def _measure(
        self, measurement: Measurement, state: np.ndarray, members: np.ndarray, point: int
    ) -> None:
        due = np.array([self._due(reading, members) for reading in measurement.readings])
        members, due = members[due.any(axis=0)], due[:, due.any(axis=0)]
        drawn = measurement.stage.draw(self._rng, len(members))
        clean = np.delete(np.arange(len(members)), list(drawn))
        for chosen, faults in [(clean, None), *((np.array([i]), own) for i, own in drawn.items())]:
            if not len(chosen):
                continue
            rotated = measurement.stage.apply(state, faults, self._threads)
            probabilities = measurement.detector.probabilities(rotated)
            for reading, levels, wanted in zip(
                measurement.readings, measurement.levels, due, strict=True
            ):
                readers, chances = members[chosen][wanted[chosen]], levels.chances(probabilities)
                self._level_chances[reading.key][point] += len(readers) * chances
                scores = np.array([[chances @ levels.weights], [chances @ levels.values]])
                share = self._course.turns[reading.key] / reading.num_settings
                self._samples[reading.key._replace(setting=0)][point][:, readers] += share * scores

    def _tallies(self) -> Tallies:
        tallies, everyone = Tallies(len(self._course.timeline) - 1), np.arange(self._chunk.size)
        for reading, levels in self._levels:
            key, due = reading.key, self._due(reading, everyone)
            single_shot = tallies[key._replace(kind="single_shot")]
            for point, chances in enumerate(self._level_chances[key]):
                single_shot[point] = gram(levels.weights, levels.values, chances)
            single_shot[:, 0, 0] = due.sum()  # the chance that is missing failed a check
            if key.setting < self._course.turns[key]:
                samples = self._samples[key._replace(setting=0)][:, :, due]
                grams = [gram(weights.real, values) for weights, values in samples]
                tallies[key._replace(kind=self._course.kind)][...] = grams
        return tallies
