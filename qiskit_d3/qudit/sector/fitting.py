"""Fitting the angles of a few layers to the exact state at each time point.

Only the state is fitted. An observable could be hit by luck, and would be all that the circuit is
good for. The search is BFGS from the angles of second-order Trotter steps, and draws nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from qiskit_d3.errors import TooLargeError
from qiskit_d3.qudit.continuous import series_length
from qiskit_d3.qudit.sector import evolution
from qiskit_d3.qudit.sector.evolution import ELECTRIC, HOPPING, MASS, magnetic_shapes
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.layers import Fit, FittedPoint, Layer, Stack
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState
from qiskit_d3.theory.terms import Occupation, hamiltonian_terms

#: Infidelities for each link. No layer is added below the first, which moves a plaquette by
#: about 0.01. Above the second, the layers have not reached their time.
GOOD_ENOUGH, OUT_OF_REACH = 0.001, 0.004
#: Each neighbour adds to a plaquette's error, and a wider plane has more. The spread between the
#: small lattices' terms shows what one neighbour adds; twice that allows for those further off.
_SPREADS_FOR_A_WIDER_PLANE = 2
_MOST_LAYERS_TRIED = 2000  # over all time points: a few minutes
_MOST_PRODUCTS = 100_000  # with H, for one exact state


def fit_layers(
    quenches: Sequence[tuple[Model, InitialState | np.ndarray]],
    order: int,
    dt: float,
    points: Sequence[int],
    most: int,
    for_wider_plane: bool = False,
) -> Fit:
    """For each time point, the fewest layers, up to `most`, that are good enough; or the best.

    Args:
        quenches: The model and start to fit, and any to check on.
        order: That of the product of the matter factors.
        dt: Time point n is at ``n × dt``.
        points: Those n.
        most: The most layers of one time point.
        for_wider_plane: Whether the angles are for a plane that is larger than all of these.

    Raises:
        TooLargeError: If that would take more than minutes.
    """
    model, start = quenches[0]
    if len(points) * most * (most + 1) / 2 > _MOST_LAYERS_TRIED:
        raise TooLargeError(
            f"fitting up to {most} layers at {len(points)} time points takes too long; take fewer "
            "fitted_layers, or name fewer time_points"
        )
    if series_length(model.energy_bounds(), dt * max(points)) > _MOST_PRODUCTS:
        raise TooLargeError(f"the exact state at t = {dt * max(points):g} is too late to compute")
    # To an eigenstate of H_E, an electric factor before the layers would give only a phase.
    with_before = isinstance(start, np.ndarray) or not start.is_electric_eigenstate
    with threadpool_limits(1):  # or the last digits would follow the number of cores
        solved = [_Solved(*quench, order) for quench in quenches]
        fit_at = partial(_fit_point, solved, most, order, with_before, for_wider_plane)
        fitted = tuple(fit_at(n, n * dt) for n in points)
    checked_on = str(quenches[1][0].lattice) if quenches[1:] else None
    return Fit(str(model.lattice), checked_on, fitted)


class _Solved(evolution.SectorQuench):
    """A quench that also tells how far two states' terms are apart."""

    def __init__(self, model: Model, start: InitialState | np.ndarray, order: int) -> None:
        super().__init__(model, start, order)
        terms = [*hamiltonian_terms(model), *map(Occupation, range(model.num_sites))]
        self._terms = [(t.kind, self.sector.observable([t.without_factor()])) for t in terms]

    def errors(self, layered: np.ndarray, exact: np.ndarray) -> Iterator[tuple[str, float]]:
        """For each term, its kind and how far its values in the two states are apart."""
        for kind, mean in self._terms:
            yield kind, mean(layered) - mean(exact)


def _worst_by_kind(errors: Iterable[tuple[str, float]], for_wider_plane: bool) -> dict[str, float]:
    by_kind = defaultdict(list)
    for kind, error in errors:
        by_kind[kind].append(error)
    spreads = _SPREADS_FOR_A_WIDER_PLANE * for_wider_plane
    return {kind: float(np.abs(own).max() + spreads * np.ptp(own)) for kind, own in by_kind.items()}


def errors_of_steps(
    model: Model, start: InitialState | np.ndarray, steps: Stack, dt: float, for_wider_plane: bool
) -> list[FittedPoint]:
    """What a fit says of its layers, for these Trotter `steps`.

    Raises:
        TooLargeError: If that would take more than seconds.
    """
    bounds, points = model.energy_bounds(), list(steps.depths)
    if len(points) * series_length(bounds, dt * steps.depth) > _MOST_PRODUCTS:
        raise TooLargeError("these exact states are too late to compute")
    with threadpool_limits(1):
        quench, found = _Solved(model, start, order=1), []
        state, done = quench.exact_at(0), 0
        for point in points:
            state = reduce(quench.sector.step, map(steps.layer, range(done, point)), state)
            exact, done = quench.exact_at(point * dt), point
            infidelity = max(1 - abs(np.vdot(exact, state)) ** 2, 0.0)
            errors = _worst_by_kind(quench.errors(state, exact), for_wider_plane)
            found.append(FittedPoint(point, (), infidelity, True, errors))
    return found


def _fit_point(
    solved: list[_Solved],
    most: int,
    order: int,
    with_before: bool,
    for_wider_plane: bool,
    step: int,
    time: float,
) -> FittedPoint:
    if not step:
        return FittedPoint(step, layers=(), infidelity=0.0, reached=True, errors={})
    quench, tried = solved[0], []
    target, links = quench.exact_at(time), _links_that_count(quench.model.lattice)
    for depth in range(1, most + 1):
        tried.append(_best_angles(quench, target, _trotter_angles(quench, time, depth)))
        if tried[-1][0] <= GOOD_ENOUGH * links:
            break
    infidelity, angles = min(tried, key=lambda pair: pair[0])
    found = (each.errors(each.layered(angles), each.exact_at(time)) for each in solved)
    errors = _worst_by_kind(chain.from_iterable(found), for_wider_plane)
    layers = _as_layers(quench, angles, order, with_before)
    return FittedPoint(
        step, layers, max(infidelity, 0.0), infidelity <= OUT_OF_REACH * links, errors
    )


def _links_that_count(lattice: Lattice) -> int:
    """In a plane, those between two plaquettes. Plaquettes that share none are easy to fit."""
    if not lattice.is_plane:
        return lattice.num_links
    return 4 * lattice.num_plaquettes - lattice.num_links


def _best_angles(
    quench: _Solved, target: np.ndarray, first_guess: np.ndarray
) -> tuple[float, np.ndarray]:
    def infidelity(flat: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = quench.infidelity(flat.reshape(first_guess.shape), target)
        return value, gradient.ravel()

    found = minimize(infidelity, first_guess.ravel(), jac=True, method="BFGS")
    return float(found.fun), found.x.reshape(first_guess.shape)


def _trotter_angles(quench: _Solved, time: float, depth: int) -> np.ndarray:
    """Those of `depth` second-order steps."""
    step, shapes = Layer.trotter(quench.model, time / depth), magnetic_shapes(quench.model)
    angles = np.zeros((depth + 1, quench.magnetic + len(shapes)))
    angles[:, ELECTRIC : quench.magnetic] = np.subtract(step.electric[1:], step.electric[0])
    angles[[0, -1]] /= 2
    angles[1:, quench.magnetic :] = shapes @ step.magnetic / np.abs(shapes).sum(axis=1)
    angles[1:, [MASS, HOPPING]] = step.mass, step.hopping
    return step.time * angles


def _as_layers(
    quench: _Solved, angles: np.ndarray, order: int, with_before: bool
) -> tuple[Layer, ...]:
    before, *electric = ((0.0, *row) for row in angles[:, ELECTRIC : quench.magnetic].tolist())
    magnetic = (angles[1:, quench.magnetic :] @ magnetic_shapes(quench.model) + 0.0).tolist()
    matter = angles[1:, [MASS, HOPPING]].tolist()
    first, *rest = (
        Layer(tuple(plaquette), link, mass, hopping, order).weighted_as(quench.model)
        for plaquette, link, (mass, hopping) in zip(magnetic, electric, matter, strict=True)
    )
    return replace(first, before=before if with_before else None), *rest
