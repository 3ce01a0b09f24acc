"""The choice of Trotter steps or fitted layers, between their own error and their faults."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.experiment import Experiment, resolve
from qiskit_d3.experiment.settings import MAX_STEPS
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.plans.candidates import (
    Judge,
    Outlook,
    Remedy,
    relative_step_errors,
)
from qiskit_d3.phases import announce
from qiskit_d3.programs.costs import faults_of_a_layer

_MOST_FITTED_LAYERS = 6
_FINER_STEPS = (2, 4)
#: Layers whose own error is so many times a guess at the best total are not worth simulating.
_HOPELESS = 1.3
#: Of an observable's range: the error to guess for each fault near it, and for a single shot.
_GUESS_PER_FAULT, _GUESS_OF_A_SHOT = 0.015, 1.5


def ways_to_layer(experiment: Experiment, may_refine: bool) -> list[dict[str, Any]]:
    """From the fewest layers to the most. Fitted ones beat as many Trotter steps."""
    if experiment.set_keys() & {"fitted_layers", "order"} or not experiment.points[-1]:
        return [{}]
    ways, depths = list[dict[str, Any]](), None
    with suppress(InputError):  # there is no fit of this quench, or none of so many layers
        for most in range(1, _MOST_FITTED_LAYERS + 1):
            before, depths = depths, resolve(experiment.replace(fitted_layers=most)).quench.depths
            if depths == before:
                return ways
            ways.append({"fitted_layers": most})
    if ways:
        return [*ways, {}] if experiment.points[-1] > len(ways) else ways
    if isinstance(experiment.ramp, tuple) or not may_refine:  # they list the steps
        return [{}]
    return [{}] + [
        {
            "dt": experiment.dt / parts,
            "steps": experiment.steps * parts,
            "time_points": [point * parts for point in experiment.points],
        }
        for parts in _FINER_STEPS
        if experiment.steps * parts <= MAX_STEPS
    ]


def best_way(
    judge: Judge,
    on_machine: Callable[[Experiment], Setup],
    experiment: Experiment,
    ways: list[dict[str, Any]],
    shots: int,
) -> tuple[dict[str, Any], Remedy, Outlook]:
    """More layers are tried for as long as they help."""
    setups = [on_machine(experiment.replace(**way)) for way in ways]
    of_steps = [math.sqrt(np.mean(relative_step_errors(setup) ** 2)) for setup in setups]
    guess = min(
        math.hypot(own, _guess(setup, shots)) for own, setup in zip(of_steps, setups, strict=True)
    )
    best: tuple[dict[str, Any], Remedy, Outlook] | None = None
    for way, own in zip(ways, of_steps, strict=True):
        if own > (best[2].error if best else _HOPELESS * guess):
            continue
        announce(f"trying {_in_words(way, experiment)}")
        outlooks = judge.outlooks(experiment.replace(**way))
        remedy = min(outlooks, key=lambda each: outlooks[each].error)
        if best and outlooks[remedy].error >= best[2].error:
            break
        best = way, remedy, outlooks[remedy]
        if own < best[2].error / 4:  # more layers could gain 3% at most
            break
    assert best
    return best


def _guess(setup: Setup, shots: int) -> float:
    """At the error that noise and shots leave, with no simulation."""
    near = setup.measurements.measured[0].verified_vertices(0)[:4]
    share = len(near) / setup.model.lattice.num_vertices
    faults = share * faults_of_a_layer(setup) * (1 + np.mean([*setup.quench.depths.values()]))
    bar = _GUESS_OF_A_SHOT * math.sqrt(math.exp(min(faults, 20)) * len(setup.quench.points) / shots)
    return math.hypot(_GUESS_PER_FAULT * faults, bar)


def _in_words(way: dict[str, Any], experiment: Experiment) -> str:
    if not experiment.points[-1]:
        return "the methods"
    if most := way.get("fitted_layers", experiment.fitted_layers):
        return f"up to {most} fitted layer{'s' if most > 1 else ''}"
    return f"Trotter steps of {way.get('dt', experiment.dt):.3g}"
