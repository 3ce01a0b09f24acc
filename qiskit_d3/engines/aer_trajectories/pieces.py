"""Noisy pieces as they act on batches of state vectors.

A state is a real vector: the real parts of its amplitudes, and then the imaginary ones.

Each channel draws its Kraus operator K with a fixed chance q, and applies ``K / √q``. The state's
squared norm then makes up for the difference to the true chance, so there is no approximation.
Faults are drawn as the events of a Poisson process, whose `rate` is their expected number. Several
events on one channel count as one fault.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qiskit_d3.circuits.groups import code_indices
from qiskit_d3.engines.aer_trajectories.factored import Factored, RegisterWires, Rows, factor
from qiskit_d3.engines.aer_trajectories.vectors import IMAGINARY, as_real, bits_of, probabilities
from qiskit_d3.engines.kernel import Map, Passes, empty_vectors
from qiskit_d3.engines.noise.channels import Channel, StepNoise
from qiskit_d3.engines.noise.timeline import NoisyPiece
from qiskit_d3.engines.scoring import Scorer
from qiskit_d3.tallies.sums import Key

_BYTES_AT_ONCE = 1 << 24  # larger states are scored one by one, to save memory
_CERTAIN = 40.0  # the rate of a fault that is certain to the last digit


class CircuitPiece:
    """`piece`, from a state on the wires `given` to one on the wires `wanted`.

    With `registers`, the wires of each link and site, it looks for a cheap form with no fault.
    """

    def __init__(
        self,
        piece: NoisyPiece,
        given: Sequence[int],
        wanted: Sequence[int],
        registers: Sequence[RegisterWires] = (),
    ) -> None:
        self._registers = registers if list(given) == list(wanted) else ()
        distinct = {id(channel.operators): channel for channel in piece.channels}
        drawn = {key: _Draws(channel) for key, channel in distinct.items()}
        parts = [drawn[id(channel.operators)] for channel in piece.channels]
        self._maps = maps = [
            Map((*channel.wires, IMAGINARY), draws.matrices)
            for channel, draws in zip(piece.channels, parts, strict=True)
        ]
        self._plan = Passes.cached(maps, bits_of(given), bits_of(wanted), [IMAGINARY])
        self._does_nothing = not maps and list(given) == list(wanted)
        #: Whether every state keeps its norm, fault or none.
        self.keeps_norm = all(draws.unitary for draws in drawn.values())
        self._rows: dict[Scorer, Rows | None] = {}
        #: Every possible fault: its channel, its number there, and the rates summed up to it.
        sizes = [len(draws.rates) for draws in parts]
        self._parts = np.repeat(np.arange(len(parts)), sizes)
        self._numbers = np.array([n + 1 for size in sizes for n in range(size)], dtype=np.intp)
        self._rates = np.cumsum(np.concatenate([[], *(draws.rates for draws in parts)]))
        self.rate = float(self._rates[-1]) if len(self._rates) else 0.0
        #: The part of `rate` whose faults change the norm.
        self.weighted_rate = sum(draws.weighted_rate for draws in parts)

    @cached_property
    def _factored(self) -> Factored | None:
        return factor(self._maps, self._registers) if self._registers else None

    def without_fault(self, state: np.ndarray, threads: int) -> np.ndarray:
        if state.dtype != np.float32 or not self._factored:
            return self._plan.run(state, threads)
        result, only = empty_vectors(1, len(state), state.dtype), np.zeros(1, dtype=np.intp)
        self._factored.run_batch(state[None], only, result, only)
        return result[0]

    def apply(
        self, states: np.ndarray, chosen: np.ndarray, events: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The result for each of ``states[chosen]``, with so many fault `events` at random."""
        results = empty_vectors(len(chosen), self._plan.size, states.dtype)
        slow = np.arange(len(chosen))
        if self._factored:
            (fast,), (slow,) = np.nonzero(events == 0), np.nonzero(events)
            self._factored.run_batch(states, chosen[fast], results, fast)
        positions = np.repeat(np.arange(len(slow)), events[slow])
        faults = np.searchsorted(self._rates, self.rate * rng.random(len(positions)))
        maps, matrices = self._parts[faults], self._numbers[faults]
        if self._factored and len(self._factored.parts) > 1:
            for position, place in enumerate(slow):
                own, state = positions == position, states[chosen[place]]
                self._factored.run_faulty(state, maps[own], matrices[own], results[place])
        else:
            self._plan.run_batch(states, chosen[slow], results, slow, (positions, maps, matrices))
        return results

    def score_without_fault(
        self, states: np.ndarray, chosen: np.ndarray, scorer: Scorer, rng: np.random.Generator
    ) -> dict[Key, np.ndarray]:
        """As `Scorer.chances`. Most of PSV's outcomes score nothing, and need not be computed."""
        if len(chosen) > 1 and states[0].nbytes > _BYTES_AT_ONCE:
            each = [self.score_without_fault(states, one, scorer, rng) for one in chosen[:, None]]
            return {key: np.vstack([scores[key] for scores in each]) for key in each[0]}
        if self._does_nothing:
            return scorer.chances(probabilities(states, chosen))
        if scorer not in self._rows:
            factored, outcomes = self._factored, scorer.scoring_outcomes
            self._rows[scorer] = (
                factored.rows(outcomes) if factored and outcomes is not None else None
            )
        if (rows := self._rows[scorer]) is not None:
            return scorer.chances_of_scoring(rows.probabilities(states, chosen))
        return scorer.chances(probabilities(self.apply(states, chosen, 0 * chosen, rng)))


class _Draws:
    """A channel's operators, each divided by the root of its chance."""

    def __init__(self, channel: Channel) -> None:
        chances = channel.chances
        scaled = channel.operators / np.sqrt(chances)[:, None, None]
        self.matrices, size = as_real(scaled), scaled.shape[-1]
        faults, total = chances[1:], chances[1:].sum()
        #: For each fault, the rate of the events that cause it.
        self.rates = faults * (-math.log1p(-total) / total) if total else faults
        uneven = (np.abs(scaled.conj().mT @ scaled - np.eye(size)) ** 2).sum(axis=(1, 2)) / size
        self.weighted_rate, self.unitary = float(self.rates @ uneven[1:]), uneven.max() < 1e-20


class StepNoisePiece:
    """The paper's noise of one step. A random Z on each qubit averages to complete dephasing."""

    weighted_rate, keeps_norm = 0.0, True

    def __init__(self, noise: StepNoise) -> None:
        self.rate = -math.log(max(noise.kept, math.exp(-_CERTAIN)))
        self._share_mixed = noise.mixed / (noise.mixed + noise.dephased)
        self._valid_codes, self._size = code_indices(noise.model), 1 << noise.model.num_qubits

    def without_fault(self, state: np.ndarray, threads: int) -> np.ndarray:
        return state

    def apply(
        self, states: np.ndarray, chosen: np.ndarray, events: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        results, basis = states[chosen], np.arange(self._size)
        for position in np.flatnonzero(events):
            parts = results[position].reshape(2, -1)
            if rng.random() < self._share_mixed:
                amplitude = np.linalg.norm(parts) / math.sqrt(len(self._valid_codes))
                parts[:] = 0
                parts[0, self._valid_codes] = amplitude
            flipped = np.bitwise_count(basis & rng.integers(self._size)) & 1
            parts *= 1 - 2 * flipped.astype(np.int8)
        return results


class SetPiece:
    """Sets the `state`, with no fault."""

    rate, weighted_rate, keeps_norm = 0.0, 0.0, True

    def __init__(self, state: np.ndarray) -> None:
        self._state = np.concatenate([state.real, state.imag])

    def without_fault(self, state: np.ndarray, threads: int) -> np.ndarray:
        return self._state.astype(state.dtype)

    def apply(
        self, states: np.ndarray, chosen: np.ndarray, events: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return np.tile(self._state.astype(states.dtype), (len(chosen), 1))


StatePiece = CircuitPiece | StepNoisePiece | SetPiece


class Chain:
    """Several pieces in a row."""

    def __init__(self, pieces: Sequence[StatePiece]) -> None:
        self._pieces = pieces
        self.rate = sum(piece.rate for piece in pieces)
        self.keeps_norm = all(piece.keeps_norm for piece in pieces)
        self.weighted_rate = sum(piece.weighted_rate for piece in pieces)

    def without_fault(self, state: np.ndarray, threads: int) -> np.ndarray:
        for piece in self._pieces:
            state = piece.without_fault(state, threads)
        return state

    def apply(
        self, states: np.ndarray, chosen: np.ndarray, events: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        rates = [piece.rate for piece in self._pieces]
        for number, piece in enumerate(self._pieces):
            own = rng.binomial(events, piece.rate / sum(rates[number:]) if piece.rate else 0)
            states = piece.apply(states, chosen, own, rng)
            chosen, events = np.arange(len(chosen)), events - own
        return states

    def score_without_fault(
        self, states: np.ndarray, chosen: np.ndarray, scorer: Scorer, rng: np.random.Generator
    ) -> dict[Key, np.ndarray]:
        """For a chain that ends in a basis change."""
        *lead, last = self._pieces
        assert isinstance(last, CircuitPiece)
        if lead:
            states = Chain(lead).apply(states, chosen, 0 * chosen, rng)
            chosen = np.arange(len(chosen))
        return last.score_without_fault(states, chosen, scorer, rng)
