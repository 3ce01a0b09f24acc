"""Finding the bond that a run needs, by trying a few trajectories with larger and larger ones."""

import math
from dataclasses import replace

import numpy as np

from qiskit_d3.engines.mps import MatrixProductStates
from qiskit_d3.engines.mps.accuracy import MOST_WORK, Accuracy, range_of, real_share
from qiskit_d3.engines.mps.ideal import ideal_values
from qiskit_d3.errors import TooLargeError
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.machine.phases import announce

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
    bond, earlier = accuracy.truncation.max_bond, None
    while True:
        announce(f"trying a bond of {bond}")
        trial = replace(setup, engine=setup.engine._replace(max_bond=bond))
        if engine.trajectories:
            errors = engine.errors_of_the_bond(Accuracy.of(trial, noisy=True))
        else:
            errors, earlier = _noiseless_errors(trial, earlier)
        allowed = _allowed_errors(setup, is_sampled=bool(engine.trajectories))
        excess = [error for name, error in errors.items() if error > allowed[name]]
        if not excess:
            return trial
        _require_affordable(setup, bond, max(excess))
        bond *= 2


def _allowed_errors(setup: Setup, is_sampled: bool) -> dict[str, float]:
    allowed = {}
    for observable in setup.measurements.measured:
        samples = setup.budget.shots * len(observable.translates) if is_sampled else math.inf
        share = max(_NEGLIGIBLE, _BESIDE_ONE_TRAJECTORY / math.sqrt(samples))
        allowed[str(observable)] = share * range_of(observable)
    return allowed


def _noiseless_errors(
    setup: Setup, earlier: np.ndarray | None
) -> tuple[dict[str, float], np.ndarray]:
    """Each observable's largest; and the means and stated errors, by observable and time.

    Stated errors are often far too large, which the `earlier` values of half the bond show.
    """
    found = ideal_values(setup)
    means, stated = own = np.array([[*values.values()] for _, values in found]).T
    errors = stated
    if earlier is not None:
        errors = stated * real_share(abs(means - earlier[0]), earlier[1], stated)
    return dict(zip(found[0][1], errors.max(axis=1).tolist(), strict=True)), own


def _require_affordable(setup: Setup, bond: int, error: float) -> None:
    """That twice the `bond` is."""
    doubled = replace(setup, engine=setup.engine._replace(max_bond=2 * bond))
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
