"""How far noiseless circuits are from continuous time, and where fitted layers fall short."""

import math

from qiskit_d3.experiment.quench import Quench, steps_on_stand_ins
from qiskit_d3.results.data import Curves, Values
from qiskit_d3.theory.layers import FittedPoint
from qiskit_d3.theory.observables import Observable


def step_errors(
    quench: Quench, observable: Observable, ideal: Curves, continuous: Curves
) -> Values | None:
    """As they are, or else estimated from small lattices. None where neither can be had."""
    if not quench.points[-1]:
        return [0.0]
    if ideal and continuous:
        pairs = zip(ideal[str(observable)], continuous[str(observable)], strict=True)
        return [abs(layered - exact) for layered, exact in pairs]
    points = quench.fit.points if quench.fit else steps_on_stand_ins(quench)
    return [_estimate(point, observable) for point in points] or None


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
