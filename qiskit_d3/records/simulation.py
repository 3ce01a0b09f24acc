"""The record of a run on an engine: its tallies, and with `keep_shots` its single shots."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.records.chunks import AMOUNTS, STORE_FILE, Contents, open_store
from qiskit_d3.records.folder import require_same
from qiskit_d3.records.record import Record, Scored, stored_experiment
from qiskit_d3.results.raw import circuit_name
from qiskit_d3.results.result import Result
from qiskit_d3.storage import migrations
from qiskit_d3.tallies.estimates import sample_counts
from qiskit_d3.tallies.sums import Shares, Tallies

if TYPE_CHECKING:
    from qiskit_d3.programs.tasks import Task


def record_of(settings: Mapping[str, Any], setup: Setup, total: Tallies, shots: Shares) -> Record:
    def score(tasks: Sequence["Task"] | None) -> Scored:
        if tasks is not None:
            return _from_shots(setup, tasks, total)._replace(shots=shots)
        calibrates = any(each.evolution.calibrates for _, each in setup.measurements.requests)
        if not (calibrates and total.raw):
            return Scored(total, shots)
        later = _from_shots(setup, _tasks(setup), total, only_later=True)
        later.tallies.add(total)
        return later._replace(shots=shots)

    has_all_shots = total.raw and setup.budget.keep_shots
    return Record(
        settings, setup, "shots" if has_all_shots else "tallies", score, lambda: _tasks(setup)
    )


def read_record(folder: Path, stored: Result) -> Record:
    """That of just those chunks which the `stored` result is of."""
    if not (folder / STORE_FILE).exists():
        raise InputError(f"{folder} has no {STORE_FILE}, which holds a simulation's outcomes")
    settings = migrations.settings(stored.experiment)
    setup = resolve(stored_experiment(settings), stored.fit)
    total = Tallies(setup.quench.steps)
    with open_store(folder, read_only=True) as store:
        if not (header := store.header()):
            raise InputError(f"{store.path} is empty")
        free = {*AMOUNTS, *migrations.ignored_settings(header.experiment)}
        require_same(
            store.path, header.experiment, {k: settings[k] for k in settings.keys() - free}
        )
        contents = store.contents(settings)
        contents = contents or Contents(chunks=migrations.chunks_of_result(store.finished()))
        for name in contents.chunks:
            total.add(store.get(name))
    shots = {(task, step): count for task, step, count in contents.shots}
    if not shots and setup.budget.is_shared and setup.engine.kind.takes_shots:
        shots = _shots_taken(setup, total)
    record = record_of(settings, setup, total, shots)
    return replace(record, stated={"keep_shots": False}, facts={"calibration": stored.calibration})


def _tasks(setup: Setup) -> list["Task"]:
    from qiskit_d3.programs.tasks import plan_tasks  # the qudit engines need no Qiskit

    return plan_tasks(setup)


def _shots_taken(setup: Setup, total: Tallies) -> Shares:
    tasks = _tasks(setup)
    foldings = Counter(key for task in tasks for key in task.settings)
    return {
        (task.name, point): round(sample_counts(total[key])[point] / foldings[key])
        for task in tasks
        for key in task.settings
        for point in setup.quench.points
    }


def _from_shots(
    setup: Setup, asked: Sequence["Task"], stored: Tallies, only_later: bool = False
) -> Scored:
    """With `only_later`, just the tallies that had to wait for a calibration of the readout."""
    from qiskit_d3.methods.setting import Shots  # the qudit engines need no Qiskit
    from qiskit_d3.programs.scoring import ShotScorer

    raw, total, found = stored.raw_arrays(), Tallies(setup.quench.steps), []
    for ran, task in zip(_tasks(setup), asked, strict=True):
        if only_later:
            later = {k: s for k, s in task.settings.items() if s.corrects_readout or s.calibrates}
            task = replace(task, settings=later)
        if (
            ran.evolution.folds.folding or not task.settings
        ):  # the first folding has the shots of all
            continue
        for step in setup.quench.points:
            name = circuit_name(next(iter(ran.settings)), step)
            found.append((task, step, Shots.of(raw[f"{name}/readout"], raw[f"{name}/syndrome"])))
    scorer = ShotScorer(each for each in found if each[0].evolution.calibrates)
    for task, step, shots in found:
        scorer.score(task, step, shots, total)
    return Scored(total, {}, notes=scorer.notes)
