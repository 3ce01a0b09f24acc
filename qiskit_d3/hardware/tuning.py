"""`tune`: the settings that give the least total error within a budget."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, Options

from qiskit_d3.errors import InputError, finite_number
from qiskit_d3.experiment.defaults import PSV_ANCILLAS
from qiskit_d3.experiment.experiment import Experiment, resolve
from qiskit_d3.experiment.noise import NoiseSetup
from qiskit_d3.experiment.setup import MAX_SHOTS, Setup
from qiskit_d3.hardware.backends.base import Backend, noise_name
from qiskit_d3.hardware.backends.choosing import BackendChoice
from qiskit_d3.hardware.backends.ibm import limits
from qiskit_d3.hardware.planning import check_arguments, opened_or_its_snapshot, with_pilot
from qiskit_d3.hardware.plans.candidates import (
    Judge,
    Outlook,
    Remedy,
    judged_points,
    remedies_for,
    stand_in,
)
from qiskit_d3.hardware.plans.layering import best_way, ways_to_layer
from qiskit_d3.hardware.plans.plan import Plan, for_backend, on_backend
from qiskit_d3.hardware.plans.scan import points_of
from qiskit_d3.hardware.plans.tuned import Tuning
from qiskit_d3.methods import IDEAL
from qiskit_d3.methods.readout import MOST_CORRECTED_QUBITS
from qiskit_d3.phases import announce
from qiskit_d3.programs.costs import faults_of_a_layer
from qiskit_d3.results.step_errors import fit_notes
from qiskit_d3.targets.snapshots import has_snapshot, snapshot_name

#: A chip is rarely better than its calibration, and has been seen to be twice as bad.
_FACTORS = (1, 1.5, 2)
#: There is a signal while the total error is under this share of the largest value to be seen.
_SHARE_OF_THE_SIGNAL = 0.5
_SECONDS_OF_A_CIRCUIT = 50e-6  # only for a first guess at the shots
_TRIES_TO_FILL = 5
_TIMES = {"dt", "steps", "time_points"}


def tune(
    experiment: Experiment | Mapping[str, Any],
    backend: str | BackendV2 | None = None,
    *,
    max_qpu_seconds: float | None = None,
    total_shots: int | None = None,
    vary: Mapping[str, object] | None = None,
    together: str | Sequence[str] = (),
    options: Options | None = None,
    pilot: str | Path | None = None,
    account: str | None = None,
    service: Any = None,
) -> Experiment:
    """Choose what `experiment` leaves open, for the least total error. Nothing is sent.

    That is the layers, the method, any radius, ZNE's scales and form, and the shots. The error is
    a root mean square over the times, and over noise factors from 1 to 2. The logger
    ``qiskit_d3.progress`` gets the phases, and what ``qiskit-d3 hardware tune`` notes.

    Args:
        experiment: The physics and the times. Any other setting that it was given stays. With an
            ``order`` it keeps to Trotter steps, and with a ``noise_factor`` to that factor.
        backend: Where it is to run, as for `plan`. For ``files``, the experiment's ``noise``
            stands for the machine.
        max_qpu_seconds: The budget at IBM, which `Plan.cautious_seconds` will fit.
        total_shots: The budget in shots, for any backend. In a scan, it is that of each point.
        vary: The values of a scan, as for `scan`. One choice serves all its points, and they
            share `max_qpu_seconds`.
        together: Those of its keys that go side by side.
        options: As for `plan`.
        pilot: The folder of a `pilot`, whose choices and noise factor are taken.
        account: The name of an account saved with Runtime.
        service: A ``QiskitRuntimeService`` to use instead.

    Returns:
        The experiment with those choices, or a scan's first point. The last of its methods is the
        one to use.

    Raises:
        InputError: If there is no budget or too small a one, or nothing is known of the errors.
        ServiceError: If IBM cannot be asked for the device's calibration.
    """
    varied, points = points_of(experiment, vary, together)
    options = check_arguments(points[0], options)
    if total_shots is not None:
        points = [point.replace(total_shots=total_shots) for point in points]
    choice = BackendChoice(points[0], backend, None, account, service)
    found = tuning(varied, points, choice, max_qpu_seconds, options, pilot)
    for note in found.notes:
        announce(note)
    return found.experiment


def tuning(
    varied: list[str],
    points: list[Experiment],
    choice: BackendChoice,
    seconds: float | None,
    options: Options,
    pilot: str | Path | None,
) -> Tuning:
    (experiment,) = with_pilot(points[:1], pilot, choice)
    changes = [{key: point.as_given()[key] for key in varied} for point in points]
    backend, notes = opened_or_its_snapshot(experiment, choice, options)
    shots = _first_guess_of_shots(experiment, backend, seconds, len(points))
    factors = _FACTORS[:1] if "noise_factor" in experiment.set_keys() else _FACTORS
    chosen = _Choices(experiment)
    if backend.through_runtime and has_snapshot(snapshot_name(backend.name)):
        chosen.set("So that `qiskit-d3 run` predicts the result.", noise=noise_name(backend.name))
    chosen.set("It fixes the twirls, and how the shots are shared.", seed=0)
    if experiment.model.num_qubits + PSV_ANCILLAS > MOST_CORRECTED_QUBITS:
        reason = "On so many qubits, hardly a shot would pass everywhere."
        chosen.set(reason, psv_radius=0, leakage_radius=0)

    def on_machine(each: Experiment) -> Setup:
        if backend.kind == "files":
            return resolve(each.replace(engine="aer")).without_ideal()
        return on_backend(for_backend(each, backend), backend, options)

    announce("routing the circuits")
    noise = _require_errors(on_machine, chosen.experiment, backend)
    remedies = remedies_for(
        for_backend(chosen.experiment, backend), bool(noise.is_of_device or noise.readout)
    )
    if not remedies:
        raise InputError("tune has no method for these observables; name one that can measure them")
    judge = Judge(on_machine, remedies, factors, shots, _judged_changes(points, changes))
    ways = ways_to_layer(chosen.experiment, may_refine=not _TIMES.intersection(varied))
    layers, remedy, outlook = best_way(judge, on_machine, chosen.experiment, ways, shots)
    _choose(chosen, layers, remedy)
    if seconds is not None:
        _fill(chosen, changes, backend, options, seconds, shots)
    notes += _notes(chosen.experiment, on_machine, remedy, outlook, backend, factors)
    return Tuning(chosen.experiment, chosen.reasons, notes)


def _judged_changes(
    points: list[Experiment], changes: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Those of the first, middle and last of the points that share their times and names."""

    def shape(point: Experiment) -> tuple:
        return point.dt, [*point.points], point.observables, point.methods, point.zne_scales

    alike = [
        own for point, own in zip(points, changes, strict=True) if shape(point) == shape(points[0])
    ]
    judged = (alike[n] for n in sorted({0, len(alike) // 2, len(alike) - 1}))
    return [{key: own[key] for key in own.keys() - _TIMES} for own in judged]


class _Choices:
    """An `experiment` that gains the settings which its user has not given, with `reasons`."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.reasons = experiment, dict[str, str]()

    def set(self, reason: str, **settings: Any) -> None:
        given = self.experiment.set_keys()
        self.change(reason, **{key: settings[key] for key in settings if key not in given})

    def change(self, reason: str, **settings: Any) -> None:
        self.experiment = self.experiment.replace(**settings)
        self.reasons |= dict.fromkeys(settings, reason)


def _first_guess_of_shots(
    experiment: Experiment, backend: Backend, seconds: float | None, runs: int
) -> int:
    if experiment.target_stderr:
        raise InputError("tune spends a budget, so it takes no target_stderr")
    if seconds is not None and finite_number("max_qpu_seconds", seconds) <= 0:
        raise InputError(f"max_qpu_seconds must be above 0, not {seconds}")
    if seconds is not None and not backend.through_runtime:
        raise InputError(f"the time that {backend.name} takes is not known; give total_shots")
    if experiment.total_shots:
        return experiment.total_shots
    if seconds is None:
        raise InputError("tune needs a budget: give max_qpu_seconds or total_shots")
    each = limits.MARGIN * (backend.rep_delay + _SECONDS_OF_A_CIRCUIT)
    shots = min(
        limits.shots_within(seconds / runs), int((seconds / runs - backend.job_seconds) / each)
    )
    if shots < len(experiment.points):
        raise InputError(f"{seconds:g} s are too few: a job takes {backend.job_seconds:g} to start")
    return min(shots, MAX_SHOTS)


def _require_errors(
    on_machine: Callable[[Experiment], Setup], experiment: Experiment, backend: Backend
) -> NoiseSetup:
    setup = on_machine(experiment.replace(methods="noisy", fitted_layers=None))
    if not faults_of_a_layer(setup):
        how = "Give" if backend.kind == "files" else "Tune for files, and give"
        raise InputError(
            f"tune needs the errors of the machine, and {backend.name} states none. {how} a noise "
            "that stands for it, such as depolarizing:0.002,0.0001,0.005."
        )
    return setup.noise


def _choose(chosen: _Choices, layers: dict[str, Any], remedy: Remedy) -> None:
    chosen.change(
        "Fewer layers would miss the theory by more, and more would add faults.", **layers
    )
    chosen.set(
        f"{remedy.method} has the least total error. The others are there to compare with.",
        methods=[IDEAL, "noisy", remedy.method],
    )
    for key, value in remedy.settings.items():
        reason = "Closer scales would leave less bias, and wider ones smaller error bars."
        if key == "zne_form":
            reason = "The curve that leaves the least error with those scales."
        chosen.set(reason, **{key: value})
    for name in ("psv", "leakage"):  # a radius of a method that does not run says nothing
        if f"{name}_radius" in chosen.reasons and name not in "".join(chosen.experiment.methods):
            del chosen.reasons[f"{name}_radius"]
            chosen.experiment = chosen.experiment.replace(**{f"{name}_radius": None})


def _fill(
    chosen: _Choices,
    changes: list[dict[str, Any]],
    backend: Backend,
    options: Options,
    seconds: float,
    shots: int,
) -> None:
    """Take the most shots that fit. Packing rounds them up, so only trying can tell."""
    is_given = bool(chosen.experiment.total_shots)
    points = [chosen.experiment.replace(**{"total_shots": shots} | own) for own in changes]
    plans = [Plan(point, backend, options, jobs=[]) for point in points]
    fitting, tries = dict[int, int](), 0
    while not fitting or tries < _TRIES_TO_FILL:
        try:
            needed = sum(_seconds_of(plan, None if is_given else shots) for plan in plans)
        except InputError as error:
            raise InputError(f"{seconds:g} s are too few for this run: {error}") from None
        if is_given:
            if needed > seconds:
                raise InputError(f"total_shots may need {needed} s, and the budget is {seconds:g}")
            return
        if needed <= seconds:
            fitting[shots] = needed
        tries += 1
        shots = min(int(float(f"{0.995**tries * shots * seconds / needed:.3g}")), MAX_SHOTS)
    shots = max(fitting)
    reason = f"They need {fitting[shots]} of the {seconds:g} s, by the cautious estimate."
    chosen.set(reason + " Each point gets as many." * (len(plans) > 1), total_shots=shots)


def _seconds_of(plan: Plan, shots: int | None) -> int:
    """By the cautious estimate, with so many `shots` in place of its own."""
    jobs = plan.jobs_for(shots or plan.experiment.total_shots)
    return sum(map(plan.backend.cautious_seconds, jobs))


def _notes(
    experiment: Experiment,
    on_machine: Callable[[Experiment], Setup],
    remedy: Remedy,
    outlook: Outlook,
    backend: Backend,
    factors: Sequence[float],
) -> list[str]:
    setup, small = on_machine(experiment), stand_in(experiment)
    observable, factor = setup.measurements.reported[0], experiment.noise_factor
    times = [point * experiment.dt for point in judged_points(experiment)]
    visible = _SHARE_OF_THE_SIGNAL * outlook.signal
    notes = [f"Tuned for {observable} on {backend.name}, with {remedy.method}."]
    for place in dict.fromkeys((0, len(factors) - 1)):
        true, stated = outlook.true[place, 0], outlook.stated[place, 0]
        clear = len([*takewhile(bool, np.maximum(true, stated) < visible)])
        until = "no signal"
        if clear:
            until = f"a signal up to t = {times[clear - 1]:.3g}" if times[-1] else "a signal"
        off, total = (observable.span * math.sqrt(np.mean(own**2)) for own in (true, stated))
        notes.append(
            f"At the noise factor {factor * factors[place]:g}, expect {until}. A value will be off "
            f"by about {off:.2g}, and state a total error of {total:.2g}."
        )
    if small.model != experiment.model:
        notes.append(f"The noise was judged on the {small.model.lattice} lattice, as a stand-in.")
    return notes + fit_notes(setup.quench)
