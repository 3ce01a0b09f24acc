"""Finding the bond that a run needs, by trying a few trajectories with larger and larger ones."""

import math
from dataclasses import replace

import numpy as np

from qiskit_d3.engines.mps import MatrixProductStates
from qiskit_d3.engines.mps.accuracy import MOST_WORK, Accuracy, real_share
from qiskit_d3.engines.mps.ideal import ideal_values
from qiskit_d3.errors import TooLargeError
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.phases import announce

#: As shares of an observable's range: an error that never matters, and one that does not beside the
#: scatter of a single trajectory.
_NEGLIGIBLE, _BESIDE_ONE_TRAJECTORY = 1e-3, 0.05


def with_enough_bond(setup: Setup, engine: MatrixProductStates) -> Setup:
    """With a `max_bond` whose truncation is small beside the error bars. `engine` is of `setup`.

    Raises:
        TooLargeError: If that bond would not fit the memory, or take too long.
    """
    accuracy = Accuracy.of(setup, noisy=setup.noise.acts)
    if accuracy.is_whole:
        return setup
    bond = accuracy.truncation.max_bond
    allowed = _allowed_errors(setup, is_sampled=bool(engine.trajectories))
    while True:
        announce(f"trying a bond of {bond}")
        if engine.trajectories:
            errors = engine.errors_of_the_bond(Accuracy.of(_with_bond(setup, bond), noisy=True))
        else:
            errors = _noiseless_errors(setup, bond, allowed)
        excess = [error for name, error in errors.items() if error > allowed[name]]
        if not excess:
            return _with_bond(setup, bond)
        _require_affordable(setup, bond, max(excess))
        bond *= 2


def _with_bond(setup: Setup, bond: int) -> Setup:
    return replace(setup, engine=setup.engine._replace(max_bond=bond))


def _allowed_errors(setup: Setup, is_sampled: bool) -> dict[str, float]:
    allowed = {}
    for observable in setup.measurements.measured:
        samples = setup.budget.shots * len(observable.translates) if is_sampled else math.inf
        share = max(_NEGLIGIBLE, _BESIDE_ONE_TRAJECTORY / math.sqrt(samples))
        allowed[str(observable)] = share * observable.span
    return allowed


def _noiseless_errors(setup: Setup, bond: int, allowed: dict[str, float]) -> dict[str, float]:
    """Each observable's largest. Bounds are often far too large, which half the `bond` shows."""

    def means_and_bounds(bond: int) -> tuple[np.ndarray, np.ndarray]:
        found = ideal_values(_with_bond(setup, bond))
        means, _, bounds = np.array([[values[name] for name in allowed] for _, values in found]).T
        return means, bounds

    means, errors = means_and_bounds(bond)
    if (errors.max(axis=1) > [*allowed.values()]).any():
        coarse_means, coarse_bounds = means_and_bounds(bond // 2)
        errors = errors * real_share(abs(means - coarse_means), coarse_bounds, errors)
    return dict(zip(allowed, errors.max(axis=1).tolist(), strict=True))


def _require_affordable(setup: Setup, bond: int, error: float) -> None:
    """That twice the `bond` is."""
    doubled = _with_bond(setup, 2 * bond)
    try:
        work = Accuracy.of(doubled, noisy=setup.noise.acts).work * max(setup.quench.depth, 1)
        obstacle = "take too long" if work > MOST_WORK else None
    except TooLargeError:
        obstacle = "not fit the memory"
    if obstacle:
        raise TooLargeError(
            f"this run needs a bond dimension of {2 * bond} or more, which would {obstacle}. One "
            f"of {bond} leaves an error of up to {error:.2g}. Take fewer steps, or set max_bond."
        )
