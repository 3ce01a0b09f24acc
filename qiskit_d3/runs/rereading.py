"""Reading a finished run's outcomes for other methods, radii, observables or noise scales."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment import Experiment
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.tasks import Task, plan_tasks
from qiskit_d3.results.analysis import analyse
from qiskit_d3.results.raw import circuit_name
from qiskit_d3.results.result import Result
from qiskit_d3.runs.budget import share_shots, shots_by_tally
from qiskit_d3.runs.reference import reference_curves
from qiskit_d3.runs.store import STORE_FILE, open_store
from qiskit_d3.tallies.sums import Tallies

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
    """The tasks that `ran`, by name, each with those of the `wanted` scores that it can give."""
    tasks = {task.name: replace(task, settings={}) for task in ran}
    circuits = {task.name: _circuit(task) for task in ran}
    for task in plan_tasks(wanted):
        for key, setting in task.settings.items():
            # An Estimator has returned the means of one observable, and no shots.
            serving = [
                own
                for name, own in tasks.items()
                if circuits[name] == _circuit(task)
                and (not own.by_estimator or name.endswith(f"/{key.observable}"))
            ]
            if not serving:
                raise _not_run(key.method, key.observable, key.noise_scale, "no circuit that gives")
            for own in serving:
                own.settings[key] = setting
    return tasks


def _circuit(task: Task) -> tuple:
    return task.evolution._replace(folding=0), task.setting.name


def _not_run(method: str, observable: str, scale: float, lacks: str) -> InputError:
    where = f" at the noise scale {scale:g}" if scale > 1 else ""
    return InputError(f"the run has {lacks} {method} of {observable}{where} in that way")


def reread_simulation(folder: Path, changes: Mapping[str, Any]) -> Result:
    """From the folder's single shots if it has them, and else from its tallies."""
    stored = Result.load(folder)
    settings = Experiment().stored() | stored.experiment
    if settings["noise"].startswith(("custom:", "backend:")):  # any noise on gates reads alike
        settings |= {"noise": "device:unknown"}
    ran = Experiment(**settings).with_fit(stored.fit)
    wanted, tallies = changed(ran, changes), _stored_tallies(folder, ran)
    own_notes = analyse(ran, tallies).notes
    tallies = _from_shots(ran, wanted, tallies) if tallies.raw else _renamed(ran, wanted, tallies)
    references = stored.exact, stored.continuous
    if set(wanted.observables) - set(ran.observables):
        references = reference_curves(wanted)
    shots = None
    if ran.engine_kind.predicts_shots:
        shots = shots_by_tally(wanted, share_shots(wanted, tallies))
    notes = [note for note in stored.notes if note not in own_notes]
    result = analyse(wanted, tallies, notes, *references, shots)
    result.experiment |= {"noise": stored.experiment["noise"], "keep_shots": False}
    return result


def _stored_tallies(folder: Path, ran: Experiment) -> Tallies:
    """A run that was given more shots has also kept the short chunks that it outgrew."""
    if not (folder / STORE_FILE).exists():
        raise InputError(f"{folder} has no {STORE_FILE}, which holds a simulation's outcomes")
    total = Tallies(ran.steps)
    with open_store(folder) as store:
        places = sorted(
            (task, int(step), int(start), int(size), name)
            for name in store.finished()
            for task, step, start, size in re.findall(r"^(.*)@(\d+):(\d+)\+(\d+)$", name)
        )
        for name in {place[:3]: place[-1] for place in places}.values():
            total.add(store.get(name))
    return total


def _from_shots(ran: Experiment, wanted: Experiment, stored: Tallies) -> Tallies:
    tasks, raw, total = plan_tasks(ran), stored.raw_arrays(), Tallies(ran.steps)
    asked = rescored(tasks, wanted)
    for task in (task for task in tasks if not task.evolution.folding):  # foldings share a name
        old = next(iter(task.settings))
        for step in ran.points:
            name = circuit_name(old.method, old.observable, old.noise_scale, old.setting, step)
            bits, syndrome = raw[f"{name}/readout"], raw[f"{name}/syndrome"]
            shots = Shots(bits, np.count_nonzero(syndrome, axis=1) == 0, syndrome)
            for key, setting in asked[task.name].settings.items():
                total[key][step] += setting.tally(shots)
    return total


def _renamed(ran: Experiment, wanted: Experiment, stored: Tallies) -> Tallies:
    """Tallies are scored already. A method has those that its extrapolation had, and back."""
    if any(getattr(ran, key) != getattr(wanted, key) for key in _RADII):
        raise InputError(
            "another radius needs the single shots, which a device keeps, and the engine aer with "
            "keep_shots"
        )
    total = Tallies(ran.steps)
    for method in map(wanted.method, wanted.methods):
        plain = method.name.removesuffix("+zne")
        for name, scale in ((str(o), s) for o in wanted.measured for s in method.noise_scales):
            own = [k for k in stored.grams if (k.observable, k.noise_scale) == (name, scale)]
            sources = (
                m for m in (method.name, plain, f"{plain}+zne") for k in own if k.method == m
            )
            if (source := next(sources, None)) is None:
                raise _not_run(method.name, name, scale, "no single shots, and has not tallied")
            for key in (key for key in own if key.method == source):
                total.grams[key._replace(method=method.name)] = stored.grams[key]
    return total
