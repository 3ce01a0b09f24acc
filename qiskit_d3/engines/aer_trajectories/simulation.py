"""One evolution as trajectories: from its timeline to a chunk's tallies."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.engines.aer_trajectories.pieces import (
    Chain,
    CircuitPiece,
    SetPiece,
    StatePiece,
    StepNoisePiece,
)
from qiskit_d3.engines.aer_trajectories.sampling import Effort, Reading, Trajectories
from qiskit_d3.engines.noise.channels import StepNoise
from qiskit_d3.engines.noise.timeline import Ending, NoisyPiece, Timeline
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.engines.scoring import OUTCOMES, TRAJECTORIES_FOR_SLOPES, Scorer, ScoreTable
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.zne import share_of_folding
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Kind, Tallies

#: A trajectory reads all of an estimate's settings if they are this few, and else one in turn.
_MAX_SETTINGS_AT_ONCE = 16
#: The same for more qubits than this, where reading a setting costs more than a step.
_MANY_QUBITS, _AT_ONCE_ON_MANY = 14, 4
#: With more qubits a step takes a good part of a second, and a trajectory does as little as it can.
_HUGE = 20
#: Faulty states per trajectory, where a method rejects most of them, and at the very most.
_STATES_TO_VERIFY, _MOST_STATES = 4, 32


class Simulation:
    """Runs `timeline` for chunks of trajectories. With no fault to draw, one is exact.

    The same trajectories, weighted anew, also give the tallies of faults that are each of `scales`
    times as frequent.
    """

    def __init__(self, setup: Setup, timeline: Timeline, scales: Sequence[float] = (1,)) -> None:
        self._setup, self._timeline, self._scales = setup, timeline, scales
        model = setup.model
        self._data = tuple(range(model.num_qubits))
        self._registers = [
            *map(link_qubits, range(model.lattice.num_links)),
            *(site_qubits(model, vertex) for vertex in range(model.num_sites)),
        ]
        self._keys = {key for ending in timeline.endings for key in ending.settings}
        self._num_settings = Counter(key.estimate for key in self._keys)
        self._verifications = {
            key: setup.measurements.behind(key).verification for key in self._keys
        }
        self.exact = not timeline.has_faults
        self.huge = model.num_qubits > _HUGE and not self.exact
        self._piece, self._scorer = cache(self._make_piece), cache(Scorer)

    def count_trajectories(self) -> int:
        """Each setting needs two, as one shows no scatter."""
        asked = share_of_folding(self._setup.budget.shots, self._timeline.evolution.noise_scale)
        return max(asked, 2 * max(map(self._turns, self._keys)))

    @cached_property
    def effort(self) -> Effort:
        verifying = [bool(each.checks or each.projector) for each in self._verifications.values()]
        states, interest = 1, 1.0
        if any(verifying):
            states, interest = _STATES_TO_VERIFY, 0.05 if all(verifying) else 0.3
        # Faults that change the norm spread the weights, and more states keep those even.
        stretches = pairwise([*self._timeline.starts, len(self._timeline.trunk)])
        rates = (sum(self._entry(n).weighted_rate for n in range(*ends)) for ends in stretches)
        trunk = max(rates, default=0)
        return Effort(min(max(states, math.ceil(2 * trunk)), _MOST_STATES), interest, self.huge)

    def _turns(self, key: Key) -> int:
        """Over how many trajectories the settings of this tally's estimate are spread."""
        settings = self._num_settings[key.estimate]
        most = _AT_ONCE_ON_MANY if len(self._data) > _MANY_QUBITS else _MAX_SETTINGS_AT_ONCE
        spread = self._verifications[key].draws_settings or settings > most or self.huge
        return settings if spread and not self.exact else 1

    def _make_piece(
        self,
        piece: NoisyPiece | StepNoise,
        given: tuple[int, ...],
        wanted: tuple[int, ...],
        often: bool,
    ) -> StatePiece:
        if isinstance(piece, StepNoise):
            return StepNoisePiece(piece)
        if piece.sets is not None:
            return SetPiece(piece.sets)
        return CircuitPiece(piece, given, wanted, self._registers if often else ())

    def _chain(
        self,
        pieces: Sequence[NoisyPiece | StepNoise],
        from_zeros: bool,
        wanted: tuple[int, ...],
        often: bool,
    ) -> Chain:
        """`pieces` in a row. A cheap form pays only if they run `often`."""
        wires = [() if from_zeros else self._data, *[self._data] * (len(pieces) - 1), wanted]
        return Chain([self._piece(p, wires[n], wires[n + 1], often) for n, p in enumerate(pieces)])

    def _entry(self, position: int) -> Chain:
        from_zeros = position in self._timeline.starts
        return self._chain(self._timeline.trunk[position], from_zeros, self._data, often=True)

    def _ending(self, ending: Ending, position: int) -> Chain:
        often = self.huge or any(self._turns(key) == 1 for key in ending.settings)
        return self._chain(ending.pieces, not position, tuple(sorted(ending.wires)), often)

    def run(self, chunk: Chunk, threads: int) -> Tallies:
        """The tallies of every time point."""
        rng, tallies = chunk.rng(self._setup.budget.seed), Tallies(self._setup.quench.steps)
        trajectories = Trajectories(chunk.size, self.effort, rng, threads)
        numbers = chunk.start + np.arange(chunk.size)
        due = {key: (numbers - key.setting) % self._turns(key) == 0 for key in self._keys}
        for position, readings in enumerate(self._timeline.readings):
            if position - 1 in self._timeline.starts:
                trajectories = Trajectories(chunk.size, self.effort, rng, threads)
            if position:
                trajectories.advance(self._entry(position - 1))
            by_point: defaultdict[int, list[Ending]] = defaultdict(list)
            for point, ending in readings:
                by_point[point].append(ending)
            for point, endings in by_point.items():
                found = _Point(point, chunk, due, tallies)
                self._measure(trajectories, endings, position, found)
        return tallies

    def _measure(
        self, trajectories: Trajectories, endings: list[Ending], position: int, point: "_Point"
    ) -> None:
        #: By estimate, each faulty state's weight.
        kept: defaultdict[Key, np.ndarray] = defaultdict(lambda: np.zeros(len(trajectories.kept)))
        for ending in endings:
            wanted = np.any([point.due[key] for key in ending.settings], axis=0)
            if not wanted.any():
                continue
            scorer, chain = self._scorer(ending), self._ending(ending, position)
            if ending.misreads and point.chunk.start < TRAJECTORIES_FOR_SLOPES:
                reading, weights = trajectories.read(chain, scorer.with_outcomes, wanted)
                for scale in self._scales:
                    read = reading.by_trajectory(OUTCOMES, scale)[wanted].mean(axis=0)
                    for key, slopes in scorer.slopes(scorer.marginal(point.step, read)).items():
                        scaled = _scaled(key, scale)
                        point.tallies.add_slopes(scaled, point.step, point.chunk.size * slopes)
            else:
                reading, weights = trajectories.read(chain, scorer, wanted)
            for key, scores in scorer.scores.items():
                for scale in self._scales:
                    self._tally(key, scale, scores, reading, point)
                if self._turns(key) == 1 and not self.exact:
                    kept[key.estimate] += weights[key] / self._num_settings[key.estimate]
        if kept:  # the strictest method steers the next draws
            trajectories.kept = np.clip(np.min(list(kept.values()), axis=0), 0, 1)
        kind: Kind = "exact" if self.exact else "trajectories"
        for (estimate, scale), (weights_of_all, values) in point.samples.items():
            # One tally for each group of trajectories that read the same settings.
            for turn in range(self._turns(estimate)):
                group = point.due[key := estimate._replace(setting=turn)]
                point.set(key, scale, kind, gram(weights_of_all.real[group], values[group]))

    def _tally(
        self, key: Key, scale: float, scores: ScoreTable, reading: Reading, point: "_Point"
    ) -> None:
        own = reading.by_trajectory(key, scale)[point.due[key]]
        share = self._turns(key) / self._num_settings[key.estimate]
        means = np.array([own @ scores.weights, own @ scores.values])
        point.samples[key.estimate, scale][:, point.due[key]] += share * means
        point.set(key, scale, "single_shot", scores.tally(own.sum(axis=0), len(own)))
        if self._turns(key) == 1 and not self.exact:
            chance = np.array(-math.expm1(-scale * reading.expected_faults))
            point.set(key, scale, "fault_chance", gram(chance, np.zeros(1)))


class _Point:
    """What a chunk gathers at one time point. `due` says which trajectories read each setting."""

    def __init__(
        self, step: int, chunk: Chunk, due: dict[Key, np.ndarray], tallies: Tallies
    ) -> None:
        self.step, self.chunk, self.due, self.tallies = step, chunk, due, tallies
        #: By estimate and scale, each trajectory's weight and value.
        self.samples: defaultdict[tuple[Key, float], np.ndarray] = defaultdict(
            lambda: np.zeros((2, chunk.size), dtype=complex)
        )

    def set(self, key: Key, scale: float, kind: Kind, tally: np.ndarray) -> None:
        self.tallies[_scaled(key, scale)._replace(kind=kind)][self.step] = tally


def _scaled(key: Key, scale: float) -> Key:
    return key._replace(noise_scale=scale * key.noise_scale)
