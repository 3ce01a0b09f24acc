"""Noisy trajectories of one evolution, and the tallies that they give."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from qiskit_d3.engines.mps.accuracy import Accuracy, TruncationError
from qiskit_d3.engines.mps.pieces import prepare
from qiskit_d3.engines.mps.places import Drawn, Place, joint_slopes, mean_shot, places_of
from qiskit_d3.engines.mps.reruns import errors_of_the_bond, shares_of_bound
from qiskit_d3.engines.mps.sampling import sample
from qiskit_d3.engines.mps.state import State
from qiskit_d3.engines.noise.channels import StepNoise
from qiskit_d3.engines.noise.timeline import Ending, NoisyPiece, Timeline
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.engines.scoring import TRAJECTORIES_FOR_SLOPES
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.readout.scores import slopes_of
from qiskit_d3.methods.setting import Bits, MeasurementSetting, syndrome_key
from qiskit_d3.methods.zne import share_of_folding
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Marginal, Tallies

#: The outcomes drawn for each setting. Their scatter is then well below that of trajectories.
_OUTCOMES = 128
#: A trajectory reads all of an estimate's settings if they are this few, and else one in turn.
_MAX_SETTINGS_AT_ONCE = 24
#: The search for a bond tries so many basis changes.
_SETTINGS_TRIED = 8


class _Branch(NamedTuple):
    """A state on the way, the outcomes of its checks, and what places have drawn from it."""

    state: State
    syndrome: list[int]
    drawn: Drawn

    def copy(self) -> "_Branch":
        return _Branch(self.state.copy(), self.syndrome.copy(), {})


class MpsTrajectories:
    """The trajectories of `timeline`. Each gives every time point, for every method there."""

    def __init__(self, setup: Setup, timeline: Timeline, accuracy: Accuracy) -> None:
        self._setup, self._timeline, self._accuracy = setup, timeline, accuracy
        self._prepared, self._places = (
            cache(partial(prepare, row=accuracy.row, truncation=accuracy.truncation)),
            cache(self._find_places),
        )
        self._errors = {
            str(o): TruncationError(o, accuracy.row) for o in setup.measurements.measured
        }
        settings = {k: s for ending in timeline.endings for k, s in ending.settings.items()}
        self._reads_syndrome = any(setting.reads_syndrome for setting in settings.values())
        self._counts = Counter(key.estimate for key in settings)
        #: The estimates whose settings take turns, and so have independent samples.
        self._in_turn = {
            estimate
            for estimate, count in self._counts.items()
            if count > _MAX_SETTINGS_AT_ONCE
            or setup.measurements.behind(estimate).verification.draws_settings
        }
        # Every tally needs two samples to show any scatter.
        fewest = 2 * max((self._counts[estimate] for estimate in self._in_turn), default=1)
        self.count = max(
            share_of_folding(setup.budget.shots, timeline.evolution.noise_scale), fewest
        )

    @property
    def faults_per_step(self) -> float:
        """Roughly how many faults one trajectory meets in a step, near the smallest observable."""
        setup = self._setup
        near = min(
            len(observable.verified_vertices(0)) for observable in setup.measurements.measured
        )
        share = near / setup.model.lattice.num_vertices
        return max(
            1 - piece.kept
            if isinstance(piece, StepNoise)
            else share * sum(1 - c.chances[0] for c in piece.channels if len(c.operators) > 1)
            for piece in self._timeline.pieces
        )

    def _find_places(self, key: Key, ending: Ending) -> list[Place]:
        if self._timeline.evolution.checked:  # passing the checks correlates far places
            return []
        return places_of(key, ending, self._accuracy.row, self._setup.quench.depth)

    def errors_of_the_bond(self, accuracy: Accuracy) -> dict[str, float]:
        """By observable, if the trajectories were run with this `accuracy`."""
        last, _ = self._timeline.readings[-1][-1]
        endings = [ending for point, ending in self._timeline.readings[-1] if point == last]
        whole = [e for e in endings if not all(self._places(key, e) for key in e.settings)]
        # They are spread over all, as those of a corner need a far smaller bond than the middle's.
        tried = whole[:: math.ceil(len(whole) / _SETTINGS_TRIED) or 1]
        return errors_of_the_bond(self._setup, self._timeline, accuracy, tried)

    def run(self, chunk: Chunk) -> Tallies:
        """The tallies of the chunk's trajectories."""
        tallies, rng = Tallies(self._setup.quench.steps), chunk.rng(self._setup.budget.seed)
        marginals = tallies.marginals if chunk.with_marginals else None
        for number in range(chunk.start, chunk.start + chunk.size):
            # Settings that are read at once are correlated, so their mean is one sample.
            samples: defaultdict[tuple[Key, int], np.ndarray] = defaultdict(lambda: np.zeros(3))
            slopes = tallies if number < TRAJECTORIES_FOR_SLOPES else None
            for point, key, shot, error in self._readings(number, rng, marginals, slopes):
                tallies[key._replace(kind="single_shot")][point] += shot
                size = abs(shot[0, 1])
                tallies[key.estimate._replace(kind="truncation")][point] += gram(size, size * error)
                if key.estimate in self._in_turn:
                    samples[key, point] += shot[0, 1:]
                else:
                    samples[key.estimate, point] += shot[0, 1:] / self._counts[key.estimate]
            for (key, point), (weight, real, imaginary) in samples.items():
                value = np.array(real + 1j * imaginary)
                tallies[key._replace(kind="trajectories")][point] += gram(weight, value)
        return tallies

    def _readings(
        self,
        number: int,
        rng: np.random.Generator,
        marginals: list[Marginal] | None,
        slopes: Tallies | None,
    ) -> Iterator[tuple[int, Key, np.ndarray, float]]:
        """For each time point and key: the mean tally of one shot, and the truncation error.

        `marginals` and `slopes` are added to, where they are given.
        """
        trunk = self._start()
        for shared, readings in enumerate(self._timeline.readings):
            if shared - 1 in self._timeline.starts:
                trunk = self._start()
            if shared:
                self._apply(self._timeline.trunk[shared - 1], trunk, rng)
            # Endings that begin with one last step of their own share that too.
            after_lead: dict[tuple, _Branch] = {}
            for point, ending in readings:
                if not (due := [key for key in ending.settings if self._is_due(key, number)]):
                    continue
                if (lead := ending.pieces[:-1]) not in after_lead:
                    after_lead[lead] = trunk.copy()
                    self._apply(lead, after_lead[lead], rng)
                read = self._read(point, ending, due, after_lead[lead], rng, marginals, slopes)
                for key, shot, final in read:
                    bound = self._errors[key.observable]
                    error = self._shares_of_bound[key.observable] * bound(final)
                    # The reruns end before the basis change, so they say nothing of that.
                    error += bound.of_the_bond(final, since=after_lead[lead].state)
                    yield point, key, shot, error

    @cached_property
    def _shares_of_bound(self) -> dict[str, float]:
        return shares_of_bound(self._setup, self._timeline, self._accuracy, self._prepared)

    def _start(self) -> _Branch:
        return _Branch(State.zeros(self._accuracy.row, self._accuracy.truncation.dtype), [], {})

    def _read(
        self,
        point: int,
        ending: Ending,
        keys: list[Key],
        branch: _Branch,
        rng: np.random.Generator,
        marginals: list[Marginal] | None,
        slopes: Tallies | None,
    ) -> Iterator[tuple[Key, np.ndarray, State]]:
        """After the ending's last piece: each key's mean shot, and the state that gave it."""
        whole = {}
        by_qubits: dict[frozenset[int], np.ndarray] = {}
        # The places of two settings may overlap, and then give no one distribution of outcomes.
        by_place = marginals is None or len({s.qubits for s in ending.settings.values()}) == 1
        for key in keys:
            if by_place and (places := self._places(key, ending)):
                for place in places:  # methods that read the same qubits get the same shots
                    if place.qubits not in by_qubits:
                        by_qubits[place.qubits] = place.probabilities(
                            branch.state, branch.drawn, rng
                        )
                found = {place: by_qubits[place.qubits] for place in places}
                if marginals is not None and key == keys[0]:
                    marginals += [place.marginal(point, own) for place, own in found.items()]
                if slopes and key in ending.misreads:
                    each = [place.slopes(own) for place, own in found.items()]
                    slopes.add_slopes(key, point, joint_slopes(ending.settings[key], each))
                shots = np.array([place.mean_shot(own) for place, own in found.items()])
                yield key, mean_shot(ending.settings[key], shots), branch.state
            else:
                whole[key] = ending.settings[key]
        if whole:
            self._apply(ending.pieces[-1:], final := branch.copy(), rng)
            outcomes, chances = _outcomes(final.state, ending, rng)
            if marginals is not None:
                qubits = tuple(range(len(ending.wires)))
                marginals.append(Marginal(ending.name, point, qubits, chances, outcomes))
            for key, setting in whole.items():
                bits, kept = _as_scored(setting, outcomes, chances, final.syndrome)
                if slopes and key in ending.misreads:
                    slopes.add_slopes(
                        key, point, slopes_of(setting, ending.misreads[key], bits, kept)
                    )
                yield key, _mean_shot(setting, bits, kept), final.state

    def _is_due(self, key: Key, number: int) -> bool:
        if key.estimate not in self._in_turn:
            return True
        return key.setting == number % self._counts[key.estimate]

    def _apply(
        self, pieces: Collection[NoisyPiece | StepNoise], branch: _Branch, rng: np.random.Generator
    ) -> None:
        syndrome = branch.syndrome if self._reads_syndrome else None
        for piece in pieces:
            if branch.state.weight:
                self._prepared(piece).apply(branch.state, rng, syndrome)


def _outcomes(
    state: State, ending: Ending, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A sample of what the ending reads, as (outcome, qubit), and each outcome's weight."""
    if not state.weight:
        return np.zeros((1, len(ending.wires)), dtype=np.uint8), np.zeros(1)
    by_wire, chances = sample(state, ending.confusions, _OUTCOMES, rng)
    return np.transpose([by_wire[wire] for wire in ending.wires]), chances


def _as_scored(
    setting: MeasurementSetting, outcomes: np.ndarray, chances: np.ndarray, syndrome: list[int]
) -> tuple[Bits, np.ndarray]:
    """The bits that `setting` is given, and their chances to pass any checks that it ignores."""
    bits = dict(enumerate(outcomes.T))
    bits |= {syndrome_key(index): np.array(bit) for index, bit in enumerate(syndrome)}
    return bits, 0 * chances if any(syndrome) and not setting.reads_syndrome else chances


def _mean_shot(setting: MeasurementSetting, bits: Bits, chances: np.ndarray) -> np.ndarray:
    """The tally that one shot has on average."""
    if not chances.any():
        return gram(np.zeros(1), np.zeros(1))
    weights, values, _ = np.broadcast_arrays(*setting.score(bits), chances)
    shot = gram(weights, values, chances)
    shot[0, 0] = 1  # what the chances lack of that has failed a check
    return shot
