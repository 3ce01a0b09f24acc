"""Drawing trajectories so that each one tells much about the faults.

The state with no fault is followed exactly, and its share goes into every trajectory. Beside it,
a trajectory holds a few weighted states that have had a fault. At each step these and the
fault-free state are the parents of the next few, which are drawn by parent and by number of new
faults. A child that is drawn with the chance c carries its true weight divided by c, so each
trajectory is an unbiased sample, and independent of the others.

Every trajectory thus meets a fault, however weak the noise. States that a method is likely to
keep are drawn more often. Those are rare and carry all its error, so drawing faults at their
natural rates would leave its error bar too small.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from qiskit_d3.engines.aer_trajectories.pieces import Chain
from qiskit_d3.engines.aer_trajectories.vectors import probabilities
from qiskit_d3.engines.scoring import Scorer
from qiskit_d3.tallies.sums import Key

#: A guess at the root of the share of a state that verification keeps after one more fault. It
#: only steers the draws: any value leaves the mean as it is.
_KEPT_AFTER_FAULT = 0.5
#: Below these shares of its norm, what a check leaves of a state is rounding.
_NOTHING_LEFT = {np.dtype(np.float32): 1e-11, np.dtype(np.float64): 1e-24}


class Effort(NamedTuple):
    """How many faulty `states` a trajectory holds, and its `interest` in one that is rejected."""

    states: int
    interest: float
    #: Whether the fault-free state too is in single precision, and so can take the cheap forms.
    single: bool = False


class _Children(NamedTuple):
    parents: np.ndarray
    trajectories: np.ndarray
    events: np.ndarray
    weights: np.ndarray


class Reading(NamedTuple):
    """Weighted states of `size` trajectories, as they are measured.

    Attributes:
        chances: By tally, each state's chance of each score. The first is the fault-free state,
            which all trajectories share.
        trajectories: Whose each other state is.
        weights: Those of all states, under the noise as it is.
        faults: How many each has had, where `expected_faults` is the mean.
    """

    size: int
    chances: dict[Key, np.ndarray]
    trajectories: np.ndarray
    weights: np.ndarray
    faults: np.ndarray
    expected_faults: float

    def by_trajectory(self, key: Key, scale: float = 1) -> np.ndarray:
        """Each one's chance of each score, if faults were `scale` times as frequent."""
        weights = self.weights * scale**self.faults * math.exp((1 - scale) * self.expected_faults)
        chances, states = self.chances[key], np.arange(1, len(weights))
        owners = csr_array((weights[1:], (self.trajectories, states)), (self.size, len(weights)))
        return owners @ chances + weights[0] * chances[0]


class Trajectories:
    """`size` trajectories that start with all qubits in 0."""

    def __init__(self, size: int, effort: Effort, rng: np.random.Generator, threads: int) -> None:
        self.size, self._effort, self._rng, self._threads = size, effort, rng, threads
        self._fault_free = np.array([1, 0], dtype=np.float32 if effort.single else float)
        self._fault_free_weight = 1.0
        #: The number of faults that the pieces so far have on average.
        self.expected_faults = 0.0
        #: Normalised, in single precision. Row 0 is the fault-free state, as a parent for all.
        self._states = self._fault_free[None].astype(np.float32)
        #: For each row from 1 on: whose it is, its weight, and the share that methods keep of it.
        self._trajectories = np.zeros(0, dtype=np.intp)
        self._weights, self.kept = np.zeros((2, 0))
        #: For each row, its faults.
        self._faults = np.zeros(1, dtype=int)

    def advance(self, piece: Chain) -> None:
        """Take all trajectories through `piece`."""
        row_0_follows = False
        if piece.rate or len(self._weights):
            children = self._draw(piece.rate, np.ones(self.size, dtype=bool), only_faulty=False)
            # Row 0 goes along, to keep its place.
            parents, events = np.append(0, children.parents), np.append(0, children.events)
            self._states = piece.apply(self._states, parents, events, self._rng)
            self._weights, self._faults = children.weights, self._faults[parents] + events
            row_0_follows = self._effort.single and piece.keeps_norm
            if not piece.keeps_norm:
                self._weights *= _normalise(self._states)[1:]
            self._trajectories = children.trajectories
            self.kept = np.append(1, self.kept)[children.parents] * _KEPT_AFTER_FAULT ** events[1:]
        self.expected_faults += piece.rate
        self._fault_free_weight *= math.exp(-piece.rate)
        if row_0_follows:
            self._fault_free = self._states[0]
        else:
            self._fault_free = piece.without_fault(self._fault_free, self._threads)
            self._fault_free_weight *= _normalise(self._fault_free[None])[0]

    def read(
        self, piece: Chain, scorer: Scorer, wanted: np.ndarray
    ) -> tuple[Reading, dict[Key, np.ndarray]]:
        """Measure the `wanted` trajectories after `piece`, and leave them as they are.

        Returns:
            What they read; and by tally, each faulty state's mean weight if `piece` adds no fault.
        """
        no_fault, expected = math.exp(-piece.rate), self.expected_faults + piece.rate
        final = piece.without_fault(self._fault_free, self._threads)
        chances = scorer.chances(probabilities(final[None]))
        weight = np.array([self._fault_free_weight * no_fault])
        kept = {key: np.zeros(len(self._weights)) for key in scorer.scores}
        if not piece.rate and not len(self._weights):
            return Reading(
                self.size, chances, self._trajectories, weight, self._faults, expected
            ), kept
        (own,) = np.nonzero(wanted[self._trajectories])
        faulty = self._draw(piece.rate, wanted, only_faulty=True)
        clean = piece.score_without_fault(self._states, own + 1, scorer, self._rng)
        states = piece.apply(self._states, faulty.parents, faulty.events, self._rng)
        for key, part in scorer.chances(probabilities(states)).items():
            chances[key] = np.vstack([chances[key], clean[key], part])
        for key, scores in scorer.scores.items():
            kept[key][own] = clean[key] @ scores.weights
        reading = Reading(
            self.size,
            chances,
            trajectories=np.append(self._trajectories[own], faulty.trajectories),
            weights=np.concatenate([weight, self._weights[own] * no_fault, faulty.weights]),
            faults=np.concatenate(
                [[0], self._faults[own + 1], self._faults[faulty.parents] + faulty.events]
            ),
            expected_faults=expected,
        )
        return reading, kept

    def _draw(self, rate: float, wanted: np.ndarray, only_faulty: bool) -> _Children:
        """Children of the `wanted` trajectories' states, by systematic sampling within each.

        With `only_faulty`, children with no new fault are left out, and none take their place.
        """
        if len(self._states[0]) != len(self._fault_free):  # nothing has been drawn so far
            self._states = self._fault_free[None].astype(np.float32)
        self._states[0] = self._fault_free
        everyone, (own,) = np.flatnonzero(wanted), np.nonzero(wanted[self._trajectories])
        trajectories = np.append(everyone, self._trajectories[own])
        order = np.argsort(trajectories, kind="stable")
        trajectories, parents = trajectories[order], np.append(0 * everyone, own + 1)[order]
        # One cell for each parent and number of events.
        chances = _poisson(rate)
        weights = np.outer(np.append(self._fault_free_weight, self._weights)[parents], chances)
        weights[parents == 0, 0] = 0  # that child is followed exactly
        kept = np.outer(
            np.append(1, self.kept)[parents], _KEPT_AFTER_FAULT ** np.arange(len(chances))
        )
        interest = self._effort.interest
        importance = weights * (interest + (1 - interest) * kept)
        totals = np.bincount(trajectories, importance.sum(axis=1))[trajectories, None]
        expected = self._effort.states * importance / np.where(totals > 0, totals, 1)
        if only_faulty:
            expected[:, 0] = 0
        ends = np.cumsum(expected).reshape(expected.shape)
        shift = self._rng.random(self.size)[trajectories, None]
        copies = np.floor(ends + shift) - np.floor(ends - expected + shift)
        rows, events = np.divmod(
            np.repeat(np.arange(copies.size), copies.astype(int).ravel()), len(chances)
        )
        return _Children(
            parents[rows],
            trajectories[rows],
            events,
            weights[rows, events] / expected[rows, events],
        )


def _poisson(rate: float) -> np.ndarray:
    """The chances of 0, 1, 2, … events, until the rest is below rounding."""
    if not rate:
        return np.ones(1)
    counts = np.arange(int(rate + 9 * math.sqrt(rate)) + 9)
    return np.exp(counts * math.log(rate) - rate - gammaln(counts + 1))


def _normalise(states: np.ndarray) -> np.ndarray:
    """Scale the rows to the norm 1, and return the squared norms that they had."""
    # In stretches, as one long sum in single precision would lose its digits.
    stretches = states.reshape(len(states), -1, min(states.shape[1], 1 << 16))
    squares = np.vecdot(stretches, stretches).sum(axis=1, dtype=float)
    squares[squares < _NOTHING_LEFT[states.dtype]] = 0
    states *= (1 / np.sqrt(np.where(squares > 0, squares, np.inf))).astype(states.dtype)[:, None]
    return squares
