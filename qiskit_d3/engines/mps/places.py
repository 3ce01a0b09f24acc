"""Reading a local setting on a small state vector, with no work on the rest of the row.

What a place scores depends only on the tensors near it. Drawing the two bonds that lead away from
those leaves a pure state, which is a fair sample of their density matrix. Its basis change then
runs as in ``aer-trajectories``, and gives the chance of every outcome.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_d3.engines.aer_trajectories.pieces import CircuitPiece
from qiskit_d3.engines.aer_trajectories.vectors import probabilities
from qiskit_d3.engines.mps.row import TensorRow
from qiskit_d3.engines.mps.state import State
from qiskit_d3.engines.noise.channels import Channel
from qiskit_d3.engines.noise.timeline import Ending, NoisyPiece
from qiskit_d3.engines.scoring import Scorer
from qiskit_d3.methods.readout.scores import slopes_of_marginal
from qiskit_d3.methods.setting import Bits, MeasurementSetting, Scores
from qiskit_d3.tallies.sums import Key, Marginal

_MOST_QUBITS = 16
_OUTCOMES_FOR_SLOPES = 512
_DRAWS = 2  # of each place's bonds; more would take longer than the trajectory itself

#: The states drawn so far from one matrix product state, by their tensors.
Drawn = dict[tuple[int, ...], np.ndarray]


class Place:
    """One place's `setting`, and the part of an ending's last piece that can reach its qubits."""

    def __init__(
        self, key: Key, setting: MeasurementSetting, ending: Ending, row: TensorRow
    ) -> None:
        last, homes = ending.pieces[-1], row.homes
        assert isinstance(last, NoisyPiece)
        wires, channels = {ending.wires[qubit] for qubit in setting.qubits}, list[Channel]()
        for channel in reversed(last.channels):
            if not wires.isdisjoint(channel.wires):
                wires.update(channel.wires)
                channels.append(channel)
        self.positions = tuple(row.span({homes[wire] for wire in wires if wire in homes}))
        given = [wire for position in reversed(self.positions) for wire in row.wires[position]]
        #: Ancillas come last.
        self._bit = {wire: n for n, wire in enumerate([*given, *sorted(wires.difference(given))])}
        self.qubits = frozenset(setting.qubits)
        self._key, self._setting, self._ending = key, setting, ending
        self._channels, self._num_given = channels[::-1], len(given)

    @property
    def is_small(self) -> bool:
        return len(self._bit) <= _MOST_QUBITS

    @cached_property
    def _piece(self) -> CircuitPiece:
        channels = [c._replace(wires=self._bits(c.wires)) for c in self._channels]
        return CircuitPiece(
            NoisyPiece(channels, {}, {}), range(self._num_given), range(len(self._bit))
        )

    def _bits(self, wires: Sequence[int]) -> tuple[int, ...]:
        return tuple(self._bit[wire] for wire in wires)

    @cached_property
    def _scorer(self) -> Scorer:
        setting, ending = self._setting, self._ending
        read = self._bits([ending.wires[qubit] for qubit in setting.qubits])

        def score(bits: Bits) -> Scores:
            return setting.score(
                {q: bits[bit] for q, bit in zip(setting.qubits, read, strict=True)}
            )

        confusions = [
            confusion._replace(wires=self._bits(confusion.wires))
            for confusion in ending.confusions
            if confusion.wires[0] in self._bit
        ]
        local = {self._key: replace(setting, qubits=read, score=score)}
        return Scorer(Ending((), tuple(range(len(self._bit))), confusions, local))

    def probabilities(self, state: State, drawn: Drawn, rng: np.random.Generator) -> np.ndarray:
        """Those of its basis states, for some draws of the bonds and the faults."""
        if self.positions not in drawn:
            drawn[self.positions] = _draw_states(state, self.positions, rng)
        events = rng.poisson(self._piece.rate, _DRAWS)
        final = self._piece.apply(drawn[self.positions], np.arange(_DRAWS), events, rng)
        return probabilities(final).mean(axis=0, keepdims=True)

    def mean_shot(self, probabilities: np.ndarray) -> np.ndarray:
        """The tally that one shot has on average."""
        chances = self._scorer.chances(probabilities)
        return self._scorer.scores[self._key].tally(chances[self._key][0])

    def slopes(self, probabilities: np.ndarray) -> np.ndarray:
        """Those of its own score, in the form of `Tallies.slopes`."""
        misreads, marginal = self._ending.misreads[self._key], self.marginal(0, probabilities)
        return slopes_of_marginal(self._setting, misreads, marginal, _OUTCOMES_FOR_SLOPES)

    def marginal(self, step: int, probabilities: np.ndarray) -> Marginal:
        qubit_of = {self._bit[self._ending.wires[qubit]]: qubit for qubit in self._setting.qubits}
        read = self._scorer.detector.read(probabilities).reshape((2,) * len(self._bit))
        unread = tuple(-1 - bit for bit in self._bit.values() if bit not in qubit_of)
        qubits = tuple(qubit_of[bit] for bit in sorted(qubit_of))
        return Marginal(self._ending.name, step, qubits, read.sum(axis=unread).ravel())


def places_of(key: Key, ending: Ending, row: TensorRow, depth: int) -> list[Place]:
    """The places of a tally's setting, after `depth` layers. None if it must be read as a whole."""
    setting = ending.settings[key]
    places = [Place(key, part, ending, row) for part in setting.places or [setting]]
    # A ring is like an endless row while nothing has travelled round it: two tensors a layer.
    far_side = len(row) - max(len(place.positions) for place in places)
    endless = not row.closed or far_side > 4 * depth
    joint_errors = any(len(confusion.wires) > 1 for confusion in ending.confusions)
    usable = endless and far_side > 0 and not joint_errors
    return places if usable and all(place.is_small for place in places) else []


def mean_shot(setting: MeasurementSetting, shots: np.ndarray) -> np.ndarray:
    """From the mean `shots` of its places. Within a trajectory, those count as independent."""
    share = setting.share if setting.places else 1.0
    means = shots[:, 0, 1:]
    mean = np.append(1, share * means.sum(axis=0))
    whole = np.outer(mean, mean)
    whole[1:, 1:] += share**2 * (shots[:, 1:, 1:].sum(axis=0) - means.T @ means)
    return whole


def joint_slopes(setting: MeasurementSetting, of_places: list[np.ndarray]) -> np.ndarray:
    whole = of_places[0].copy()
    whole[..., 2:] = (setting.share if setting.places else 1.0) * np.sum(of_places, axis=0)[..., 2:]
    return whole


def _draw_states(state: State, positions: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """Normalised states of the tensors at `positions`, each as its real and imaginary parts."""
    schmidt = state.schmidt[positions[0]]
    *middle, last = (state.tensors[position] for position in positions)
    on_left = (np.abs(schmidt) ** 2).sum(axis=1)
    states = []
    # Evenly spaced draws cover the two distributions better than independent ones.
    spaced = [(rng.permutation(_DRAWS) + rng.random()) / _DRAWS for _ in ("left", "right")]
    for left, right in zip(*spaced, strict=True):
        block = schmidt[[_at_quantile(on_left, left)]]
        for tensor in middle:
            block = (block @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[-1])
        on_right = (last.conj() * np.tensordot(block.conj().T @ block, last, 1)).sum(axis=(0, 1))
        vector = (block @ last[:, :, _at_quantile(on_right.real, right)]).ravel()
        states.append(np.append(vector.real, vector.imag) / np.linalg.norm(vector))
    return np.array(states, dtype=np.float32)


def _at_quantile(weights: np.ndarray, quantile: float) -> int:
    sums = np.cumsum(weights, dtype=float)
    return int(np.searchsorted(sums[:-1], quantile * sums[-1], side="right"))
