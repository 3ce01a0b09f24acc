"""Measuring what truncation does to noisy trajectories, by running two of them again more finely.

`TruncationError` lets all that is dropped push one way. Trajectories are cut often and coarsely,
also inside a step, and there it can be a hundred times the true error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from qiskit_d3.engines.mps.accuracy import Accuracy, TruncationError, real_share
from qiskit_d3.engines.mps.operators import expectations, operators_of
from qiskit_d3.engines.mps.pieces import BlockedPiece, DephasingPiece, prepare
from qiskit_d3.engines.mps.state import State, Truncation
from qiskit_d3.engines.noise.channels import StepNoise
from qiskit_d3.engines.noise.timeline import Ending, NoisyPiece, Timeline
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.theory.observables import Observable

_RERUNS = 2
#: So few reruns may agree by chance.
_MARGIN, _LEAST_SHARE = 3, 0.01
#: Up to this, an error is not worth the reruns' time.
_NEGLIGIBLE = 1e-3
#: A larger bond doubles the memory, which was not allowed for.
_MEMORY_TO_SPARE = 200 << 20

Preparer = Callable[[NoisyPiece | StepNoise], BlockedPiece | DephasingPiece]


def shares_of_bound(
    setup: Setup, timeline: Timeline, accuracy: Accuracy, prepared: Preparer
) -> dict[str, float]:
    """For each observable, how much of its `TruncationError` is real. 1 if that cannot be told."""
    shares = dict.fromkeys(map(str, setup.measurements.measured), 1.0)
    observables = [each for each in setup.measurements.measured if not each.is_violation]
    if len(accuracy.row) == 1 or not timeline.starts or not observables:
        return shares
    _, ending = timeline.readings[-1][-1]

    def run(of: Preparer) -> np.ndarray:
        states = _states(timeline, ending, of, accuracy)
        return np.array([_read(state, observables) for state in states])

    if (own := run(prepared))[..., 1].max() < _NEGLIGIBLE:
        return shares
    reruns = run(_prepared_with(accuracy, _finer(accuracy)))
    for observable, (moved, gained) in zip(observables, abs(own - reruns).sum(axis=0), strict=True):
        if gained > _MARGIN * moved:
            shares[str(observable)] = max(_MARGIN * moved / gained, _LEAST_SHARE)
    return shares


def errors_of_the_bond(
    setup: Setup, timeline: Timeline, accuracy: Accuracy, read_whole: Sequence[Ending]
) -> dict[str, float]:
    """For each observable, the error at the last time that a larger `max_bond` would remove.

    The basis changes of the endings that are `read_whole` are truncated too.
    """
    measured, prepared = setup.measurements.measured, _prepared_with(accuracy, accuracy.truncation)
    bounds = [TruncationError(observable, accuracy.row) for observable in measured]
    _, last = timeline.readings[-1][-1]
    states = list(_states(timeline, last, prepared, accuracy))

    def overflow(states: list[State]) -> np.ndarray:
        return np.mean([[bound.of_the_bond(each) for bound in bounds] for each in states], axis=0)

    errors = overflow(states)
    plain = [place for place, each in enumerate(measured) if not each.is_violation]
    if plain and errors.max() > _NEGLIGIBLE:  # a rerun shows how much of that bound is real
        larger = replace(accuracy.truncation, max_bond=2 * accuracy.truncation.max_bond)
        reruns = list(_states(timeline, last, _prepared_with(accuracy, larger), accuracy))
        read = [measured[place] for place in plain]
        own, finer = (np.array([_read(s, read) for s in each])[..., 0] for each in (states, reruns))
        moved = abs(own - finer).mean(axis=0)
        errors[plain] *= real_share(moved, errors[plain], overflow(reruns)[plain])
    of_basis_changes = [np.zeros(len(measured))]
    for ending in read_whole:
        own_lead = ending.pieces[:-1] != last.pieces[:-1]
        before = list(_states(timeline, ending, prepared, accuracy)) if own_lead else states
        gained = []
        for state in before:
            final = state.copy()
            if final.weight:
                prepared(ending.pieces[-1]).apply(final, np.random.default_rng(0))
            gained.append([bound.of_the_bond(final, since=state) for bound in bounds])
        of_basis_changes.append(np.mean(gained, axis=0))
    errors += np.max(of_basis_changes, axis=0)
    return dict(zip(map(str, measured), errors.tolist(), strict=True))


def _prepared_with(accuracy: Accuracy, truncation: Truncation) -> Preparer:
    return cache(partial(prepare, row=accuracy.row, truncation=truncation))


def _finer(accuracy: Accuracy) -> Truncation:
    bond, tolerance = accuracy.truncation.max_bond, accuracy.truncation.tolerance
    has_room = accuracy.memory < _MEMORY_TO_SPARE
    return Truncation(math.ceil(1.5 * bond) if has_room else bond, tolerance / 10)


def _states(
    timeline: Timeline, ending: Ending, prepared: Preparer, accuracy: Accuracy
) -> Iterator[State]:
    """Those at the last time, before the basis change. A seed's faults are the same at any bond."""
    steps = timeline.trunk[timeline.starts[-1] :] if timeline.starts else []
    pieces = [*(piece for step in steps for piece in step), *ending.pieces[:-1]]
    for seed in range(_RERUNS):
        state = State.zeros(accuracy.row, accuracy.truncation.dtype)
        rng = np.random.default_rng(seed)
        for piece in pieces:
            if state.weight:
                prepared(piece).apply(state, rng)
        yield state


def _read(state: State, observables: Sequence[Observable]) -> list[tuple[float, float]]:
    """Each one's value and `TruncationError`. A state that has failed a check has neither."""
    found = []
    for each in observables if state.weight else ():
        operators = operators_of(each, state.row)
        found.append(
            (expectations(state, operators).sum(), TruncationError(each, state.row)(state))
        )
    return found or [(0.0, 0.0)] * len(observables)
