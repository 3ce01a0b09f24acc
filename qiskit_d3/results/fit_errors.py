"""What a result must say of fitted layers: their error, and where they fall short."""

import math

from qiskit_d3.experiment.quench import Quench
from qiskit_d3.results.data import Curves, Values
from qiskit_d3.theory.layers import Fit, FittedPoint
from qiskit_d3.theory.observables import Observable


def fit_errors(
    fit: Fit | None, observable: Observable, ideal: Curves, continuous: Curves
) -> Values | None:
    """How far the noiseless circuits are from continuous time: as it is, or else estimated."""
    if fit is None:
        return None
    if ideal and continuous:
        pairs = zip(ideal[str(observable)], continuous[str(observable)], strict=True)
        return [abs(fitted - exact) for fitted, exact in pairs]
    return [_estimate(point, observable) for point in fit.points]


def _estimate(point: FittedPoint, observable: Observable) -> float:
    """Each term is as far off as the worst of its kind was on the small lattices."""
    total = 0.0
    for term in [] if observable.is_violation else observable.scored[0].terms:
        bound = term.span(observable.model) * math.sqrt(point.infidelity)
        total += abs(term.factor) * point.errors.get(term.kind, bound)
    return total


def fit_notes(quench: Quench) -> list[str]:
    if (fit := quench.fit) is None:
        return []
    notes = [
        f"The angles come from solving the {fit.lattice} lattice on this computer. "
        + (
            f"They were checked on the {fit.checked_on} lattice."
            if fit.checked_on
            else "That is the whole problem, so the circuits test the method and add nothing new."
        )
    ]
    if short := [point for point in fit.points if not point.reached]:
        times = ", ".join(f"{point.step * quench.dt:.4g}" for point in short)
        notes.append(
            f"fitted_layers = {quench.fitted_layers} cannot reach t = {times}: the state's "
            f"infidelity is up to {max(point.infidelity for point in short):.2g} there. Heed the "
            "fit's error, or allow more layers."
        )
    return notes
