"""Reading a finished run's outcomes for other methods, radii, observables or noise scales."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qiskit_d3.engines.protocol import Shares
from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment import Experiment
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.tasks import Task, plan_tasks, shots_by_tally
from qiskit_d3.results.analysis import References, analyse
from qiskit_d3.results.raw import circuit_name
from qiskit_d3.results.result import RESULT_FILE, Result
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.runs.folder import require_same
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.runs.store import AMOUNTS, STORE_FILE, Contents, open_store
from qiskit_d3.storage import migrations
from qiskit_d3.tallies.estimates import sample_counts
from qiskit_d3.tallies.sums import Key, Tallies

T = TypeVar("T")

_RADII = ("leakage_radius", "dps_radius", "psv_radius")
#: The settings that can change after a run.
CHANGEABLE = ("methods", "observables", "zne_form", "zne_scales", *_RADII)


def changed(ran: Experiment, changes: Mapping[str, Any]) -> Experiment:
    """The experiment that is asked of the outcomes of one that `ran`."""
    for key in changes.keys() - {*CHANGEABLE}:
        raise unknown("setting of an analysis", key, CHANGEABLE)
    wanted = ran.replace(**changes)
    if not any(wanted.method(name).checked for name in wanted.methods):
        return wanted
    rounds = zip(wanted.schedule.rounds, ran.schedule.rounds, strict=True)
    if any(set(needed) - set(done) for needed, done in rounds):
        raise InputError("that needs checks which the run has left out, for its dps_radius")
    return wanted.with_checks_run(ran.schedule)


def rescored(ran: Collection[Task], wanted: Experiment) -> dict[str, Task]:
    """The tasks that `ran`, by name, each with those of the `wanted` scores that it can give.

    A score that the run had keeps its own shots. Any other takes all those of its circuit.
    """
    tasks = {task.name: replace(task, settings={}) for task in ran}
    for task in plan_tasks(wanted):
        for key, setting in task.settings.items():
            # An Estimator has returned the means of one observable, and no shots.
            serving = [
                own
                for own in ran
                if _circuit(own) == _circuit(task)
                and (not own.by_estimator or own.name.endswith(f"/{key.observable}"))
            ]
            if not serving:
                raise _not_run(key.method, key.observable, key.noise_scale, "no circuit that gives")
            for own in [own for own in serving if key in own.settings] or serving:
                tasks[own.name].settings[key] = setting
    return tasks


def _circuit(task: Task) -> tuple:
    return task.evolution._replace(folding=0), task.setting.name


def _not_run(method: str, observable: str, scale: float, lacks: str) -> InputError:
    where = f" at the noise scale {scale:g}" if scale > 1 else ""
    return InputError(f"the run has {lacks} {method} of {observable}{where} in that way")


def reread_simulation(folder: Path, changes: Mapping[str, Any]) -> Result:
    """From the folder's single shots if it has them, and else from its tallies."""
    stored = Result.load(folder)
    settings = migrations.settings(stored.experiment)
    if not (folder / STORE_FILE).exists():
        raise InputError(f"{folder} has no {STORE_FILE}, which holds a simulation's outcomes")
    noise_is_named = not settings["noise"].startswith(("custom:", "backend:"))
    if not noise_is_named:  # any noise on gates reads alike
        settings |= {"noise": "device:unknown"}
    ran = Experiment(**settings).with_fit(stored.fit)
    wanted = changed(ran, changes)
    tallies, shares = _outcomes_of(stored, ran, folder)
    as_it_ran = analyse(ran, tallies)
    _require_values_of(stored, as_it_ran, folder)
    if not shares and (ran.has_budget or ran.engine_kind.predicts_shots):
        shares = _unrecorded_shares(ran, tallies, noise_is_named)
    if tallies.raw:
        asked = rescored(plan_tasks(ran), wanted)
        shots = shots_by_tally(wanted, shares, asked.values()) if shares else None
        rescaled = _from_shots(ran, asked, tallies)
    else:
        sources = _sources(ran, wanted, tallies)
        rescaled = Tallies(ran.steps)
        rescaled.grams = _renamed(tallies.grams, sources)
        shots = _renamed(shots_by_tally(ran, shares), sources) if shares else None
    if ran.engine_kind.predicts_shots and wanted != ran:  # as a run of `wanted` would plan them
        shots = shots_by_tally(wanted, share_shots(wanted, None if noise_is_named else rescaled))
    references = References(stored.exact, stored.continuous, stored.continuous_line)
    if set(wanted.observables) - set(ran.observables):
        references = reference_curves(wanted)
    notes = [note for note in stored.notes if note not in as_it_ran.notes]
    result = analyse(wanted, rescaled, notes, references, shots, stored.calibration)
    result.experiment |= {"noise": stored.experiment["noise"], "keep_shots": False}
    return result


def _outcomes_of(stored: Result, ran: Experiment, folder: Path) -> tuple[Tallies, Shares]:
    """The tallies of just those chunks that the result is of, and the shots that it planned."""
    total = Tallies(ran.steps)
    with open_store(folder, read_only=True) as store:
        if not (header := store.header()):
            raise InputError(f"{store.path} is empty")
        ran_with = migrations.settings(stored.experiment)
        free = {*AMOUNTS, *migrations.ignored_settings(header.experiment)}
        require_same(
            store.path, header.experiment, {k: ran_with[k] for k in ran_with.keys() - free}
        )
        contents = store.contents(stored.experiment)
        contents = contents or Contents(chunks=migrations.chunks_of_result(store.finished()))
        for name in contents.chunks:
            total.add(store.get(name))
    return total, {(task, step): shots for task, step, shots in contents.shots}


def _require_values_of(stored: Result, again: Result, folder: Path) -> None:
    """The chunks must give the values in the file, but for those that a release got wrong."""
    mended = ["psv+zne"] if migrations.is_oversubtracted(dict(stored)) else []
    for method in stored.series.keys() - mended:
        for name in stored.series[method]:
            ours, theirs = (result.to_numpy(method, name).mean for result in (again, stored))
            if not np.allclose(ours, theirs, rtol=1e-7, atol=1e-9, equal_nan=True):
                raise InputError(
                    f"the chunks in {folder / STORE_FILE} do not give the {method} {name} of "
                    f"{RESULT_FILE}, so they are not just that result's. Run it again to mend that."
                )


def _unrecorded_shares(ran: Experiment, tallies: Tallies, noise_is_named: bool) -> Shares:
    """Where the record does not list them: the shots that were taken, or else a new plan."""
    if not ran.engine_kind.takes_shots:
        return share_shots(ran, None if noise_is_named or not ran.has_budget else tallies)
    tasks = plan_tasks(ran)
    foldings = Counter(key for task in tasks for key in task.settings)
    return {
        (task.name, point): round(sample_counts(tallies[key])[point] / foldings[key])
        for task in tasks
        for key in task.settings
        for point in ran.points
    }


def _from_shots(ran: Experiment, asked: Mapping[str, Task], stored: Tallies) -> Tallies:
    tasks, raw, total = plan_tasks(ran), stored.raw_arrays(), Tallies(ran.steps)
    for task in (task for task in tasks if not task.evolution.folding):  # foldings share a name
        old = next(iter(task.settings))
        for step in ran.points:
            name = circuit_name(old.method, old.observable, old.noise_scale, old.setting, step)
            bits, syndrome = raw[f"{name}/readout"], raw[f"{name}/syndrome"]
            shots = Shots(bits, np.count_nonzero(syndrome, axis=1) == 0, syndrome)
            for key, setting in asked[task.name].settings.items():
                total[key][step] += setting.tally(shots)
    return total


def _renamed(
    stored: Mapping[Key, T], sources: Mapping[tuple[str, str, float], str]
) -> dict[Key, T]:
    return {
        key._replace(method=method): value
        for (method, *place), source in sources.items()
        for key, value in stored.items()
        if [key.method, key.observable, key.noise_scale] == [source, *place]
    }


def _sources(
    ran: Experiment, wanted: Experiment, stored: Tallies
) -> dict[tuple[str, str, float], str]:
    """For each wanted method, observable and scale, the method whose tallies give it.

    Tallies are scored already. A method has those that its extrapolation had, and back.
    """
    if any(getattr(ran, key) != getattr(wanted, key) for key in _RADII):
        raise InputError(
            "another radius needs the single shots, which a device keeps, and the engine aer with "
            "keep_shots"
        )
    found = {}
    for method in map(wanted.method, wanted.methods):
        plain = method.name.removesuffix("+zne")
        for name, scale in ((str(o), s) for o in wanted.measured for s in method.noise_scales):
            own = [k for k in stored.grams if (k.observable, k.noise_scale) == (name, scale)]
            sources = (
                m for m in (method.name, plain, f"{plain}+zne") for k in own if k.method == m
            )
            if (source := next(sources, None)) is None:
                raise _not_run(method.name, name, scale, "no single shots, and has not tallied")
            found[method.name, name, scale] = source
    return found
