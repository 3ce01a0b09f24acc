"""Noisy trajectories of one evolution, and the tallies that they give."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import cache

import numpy as np

from qiskit_d3.engines.mps.accuracy import Accuracy, TruncationError
from qiskit_d3.engines.mps.pieces import CircuitPiece, StepNoisePiece
from qiskit_d3.engines.mps.places import Drawn, Place, mean_shot, places_of
from qiskit_d3.engines.mps.sampling import sample
from qiskit_d3.engines.mps.state import State
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.experiment import Experiment
from qiskit_d3.methods.setting import Setting, syndrome_key
from qiskit_d3.noise.steps import StepNoise
from qiskit_d3.noise.timeline import Ending, Piece, Timeline
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Tallies

#: The outcomes drawn for each setting. Their scatter is then well below that of trajectories.
_OUTCOMES = 128
#: A trajectory reads all of an estimate's settings if they are this few, and else one in turn.
_MAX_SETTINGS_AT_ONCE = 24


class Trajectories:
    """The trajectories of `timeline`. Each gives every time point, for every method there."""

    def __init__(self, experiment: Experiment, timeline: Timeline, accuracy: Accuracy) -> None:
        self._experiment, self._timeline, self._accuracy = experiment, timeline, accuracy
        self._prepared, self._places = cache(self._prepare), cache(self._find_places)
        self._errors = {str(o): TruncationError(o, accuracy.row) for o in experiment.measured}
        settings = {k: s for ending in timeline.endings for k, s in ending.settings.items()}
        self._reads_syndrome = any(setting.reads_syndrome for setting in settings.values())
        self._counts = Counter(key.estimate for key in settings)
        #: The estimates whose settings take turns, and so have independent samples.
        self._in_turn = {
            estimate
            for estimate, count in self._counts.items()
            if count > _MAX_SETTINGS_AT_ONCE or experiment.method(estimate.method).draws_settings
        }
        # Every tally needs two samples to show any scatter.
        fewest = 2 * max((self._counts[estimate] for estimate in self._in_turn), default=1)
        self.count = max(timeline.evolution.share_of(experiment.shots), fewest)

    @property
    def faults_per_step(self) -> float:
        """Roughly how many faults one trajectory meets in a step, near the smallest observable."""
        experiment = self._experiment
        near = min(len(observable.verified_vertices(0)) for observable in experiment.measured)
        share = near / experiment.model.lattice.num_vertices
        return max(
            1 - piece.kept
            if isinstance(piece, StepNoise)
            else share * sum(1 - c.chances[0] for c in piece.channels if len(c.operators) > 1)
            for piece in self._timeline.pieces
        )

    def _prepare(self, piece: Piece | StepNoise) -> CircuitPiece | StepNoisePiece:
        if isinstance(piece, StepNoise):
            return StepNoisePiece(piece)
        return CircuitPiece(piece, self._accuracy.row, self._accuracy.truncation)

    def _find_places(self, key: Key, ending: Ending) -> list[Place]:
        if self._timeline.evolution.checked:  # passing the checks correlates far places
            return []
        return places_of(key, ending, self._accuracy.row, self._experiment.depth)

    def run(self, chunk: Chunk) -> Tallies:
        """The tallies of the chunk's trajectories."""
        tallies, rng = Tallies(self._experiment.steps), chunk.rng(self._experiment.seed)
        for number in range(chunk.start, chunk.start + chunk.size):
            # Settings that are read at once are correlated, so their mean is one sample.
            samples: defaultdict[tuple[Key, int], np.ndarray] = defaultdict(lambda: np.zeros(3))
            for point, key, shot, error in self._readings(number, rng):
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
        self, number: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, Key, np.ndarray, float]]:
        """For each time point and key: the mean tally of one shot, and the truncation error."""
        state, syndrome = (
            State.zeros(self._accuracy.row, self._accuracy.truncation.dtype),
            list[int](),
        )
        for shared, readings in enumerate(self._timeline.readings):
            if shared - 1 in self._timeline.starts:
                state, syndrome = (
                    State.zeros(self._accuracy.row, self._accuracy.truncation.dtype),
                    [],
                )
            if shared:
                self._apply(self._timeline.trunk[shared - 1], state, syndrome, rng)
            # Endings that begin with one last step of their own share that too.
            after_lead: dict[tuple, tuple[State, list[int], Drawn]] = {}
            for point, ending in readings:
                if not (due := [key for key in ending.settings if self._is_due(key, number)]):
                    continue
                if (lead := ending.pieces[:-1]) not in after_lead:
                    after_lead[lead] = state.copy(), syndrome.copy(), {}
                    self._apply(lead, *after_lead[lead][:2], rng)
                for key, shot, final in self._read(ending, due, *after_lead[lead], rng):
                    yield point, key, shot, self._errors[key.observable](final)

    def _read(
        self,
        ending: Ending,
        keys: list[Key],
        state: State,
        syndrome: list[int],
        drawn: Drawn,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Key, np.ndarray, State]]:
        """After the ending's last piece: each key's mean shot, and the state that gave it."""
        whole = {}
        for key in keys:
            if places := self._places(key, ending):
                yield key, mean_shot(ending.settings[key], places, state, drawn, rng), state
            else:
                whole[key] = ending.settings[key]
        if whole:
            final, checks = state.copy(), syndrome.copy()
            self._apply(ending.pieces[-1:], final, checks, rng)
            for key, shot in _mean_shots(final, checks, ending, whole, rng).items():
                yield key, shot, final

    def _is_due(self, key: Key, number: int) -> bool:
        if key.estimate not in self._in_turn:
            return True
        return key.setting == number % self._counts[key.estimate]

    def _apply(
        self,
        pieces: Collection[Piece | StepNoise],
        state: State,
        syndrome: list[int],
        rng: np.random.Generator,
    ) -> None:
        for piece in pieces:
            if state.weight:
                self._prepared(piece).apply(state, rng, syndrome if self._reads_syndrome else None)


def _mean_shots(
    state: State,
    syndrome: list[int],
    ending: Ending,
    settings: dict[Key, Setting],
    rng: np.random.Generator,
) -> dict[Key, np.ndarray]:
    """For each setting, the tally that one shot of `state` has on average."""
    shots = {key: gram(np.zeros(1), np.zeros(1)) for key in settings}
    if not state.weight:
        return shots
    by_wire, chances = sample(state, ending.confusions, _OUTCOMES, rng)
    bits = {qubit: by_wire[wire] for qubit, wire in enumerate(ending.wires)}
    bits |= {syndrome_key(index): np.array(bit) for index, bit in enumerate(syndrome)}
    for key, setting in settings.items():
        if setting.reads_syndrome or not any(syndrome):
            weights, values, _ = np.broadcast_arrays(*setting.score(bits), chances)
            shots[key] = gram(weights, values, chances)
            shots[key][0, 0] = 1  # what the chances lack of that has failed a check
    return shots
