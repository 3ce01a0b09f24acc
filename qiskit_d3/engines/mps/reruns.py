"""Measuring what truncation does to noisy trajectories, by running two of them again more finely.

`TruncationError` lets all that is dropped push one way. Trajectories are cut often and coarsely,
also inside a step, and there it can be a hundred times the true error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from qiskit_d3.engines.mps.accuracy import Accuracy, TruncationError
from qiskit_d3.engines.mps.expectations import expectations
from qiskit_d3.engines.mps.operators import operator_of
from qiskit_d3.engines.mps.pieces import CircuitPiece, StepNoisePiece, prepare
from qiskit_d3.engines.mps.state import State, Truncation
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.noise.steps import StepNoise
from qiskit_d3.noise.timeline import NoisyPiece, Timeline
from qiskit_d3.theory.observables import Observable

_RERUNS = 2
#: So few reruns may agree by chance.
_MARGIN, _LEAST_SHARE = 3, 0.01
#: Up to this, an error is not worth the reruns' time.
_NEGLIGIBLE = 1e-3
#: A larger bond doubles the memory, which was not allowed for.
_MEMORY_TO_SPARE = 200 << 20

Prepared = Callable[[NoisyPiece | StepNoise], CircuitPiece | StepNoisePiece]


def shares_of_bound(
    setup: Setup, timeline: Timeline, accuracy: Accuracy, prepared: Prepared
) -> dict[str, float]:
    """For each observable, how much of its `TruncationError` is real. 1 if that cannot be told."""
    shares = dict.fromkeys(map(str, setup.measurements.measured), 1.0)
    observables = [each for each in setup.measurements.measured if not each.is_violation]
    if len(accuracy.row) == 1 or not timeline.starts or not observables:
        return shares
    _, ending = timeline.readings[-1][-1]
    pieces = [piece for step in timeline.trunk[timeline.starts[-1] :] for piece in step]
    pieces += ending.pieces[:-1]

    def run(of: Prepared) -> np.ndarray:
        return np.array([_read(state, observables) for state in _states(pieces, of, accuracy)])

    if (own := run(prepared))[..., 1].max() < _NEGLIGIBLE:
        return shares
    reruns = run(cache(partial(prepare, row=accuracy.row, truncation=_finer(accuracy))))
    for observable, (moved, gained) in zip(observables, abs(own - reruns).sum(axis=0), strict=True):
        if gained > _MARGIN * moved:
            shares[str(observable)] = max(_MARGIN * moved / gained, _LEAST_SHARE)
    return shares


def _finer(accuracy: Accuracy) -> Truncation:
    bond, tolerance = accuracy.truncation.max_bond, accuracy.truncation.tolerance
    has_room = accuracy.memory < _MEMORY_TO_SPARE
    return Truncation(math.ceil(1.5 * bond) if has_room else bond, tolerance / 10)


def _states(
    pieces: Sequence[NoisyPiece | StepNoise], prepared: Prepared, accuracy: Accuracy
) -> Iterator[State]:
    """With one seed, the faults are the same whatever the truncation."""
    for seed in range(_RERUNS):
        state, rng = (
            State.zeros(accuracy.row, accuracy.truncation.dtype),
            np.random.default_rng(seed),
        )
        for piece in pieces:
            if state.weight:
                prepared(piece).apply(state, rng)
        yield state


def _read(state: State, observables: Sequence[Observable]) -> list[tuple[float, float]]:
    """Each one's value and `TruncationError`. A state that has failed a check has neither."""
    found = []
    for each in observables if state.weight else ():
        operators = [operator_of(term, each.model, state.row) for term in each.terms]
        found.append(
            (expectations(state, operators).sum(), TruncationError(each, state.row)(state))
        )
    return found or [(0.0, 0.0)] * len(observables)
