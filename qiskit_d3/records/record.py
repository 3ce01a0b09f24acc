"""The one record of outcomes, and that of a run on an engine. `backend_run` has a backend's."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.records.chunks import AMOUNTS, STORE_FILE, Contents, open_store
from qiskit_d3.records.folder import require_same
from qiskit_d3.results.raw import circuit_name
from qiskit_d3.results.result import Result
from qiskit_d3.storage import migrations
from qiskit_d3.tallies.estimates import sample_counts
from qiskit_d3.tallies.sums import Batches, Shares, Tallies

if TYPE_CHECKING:
    from qiskit_d3.programs.tasks import Task

#: Tallies are scored already, and shots can be scored anew. Shots that a rehearsal has drawn from
#: an engine only say whether all checks passed. ``drawn places`` have only the scored qubits.
Holds = Literal["tallies", "shots", "drawn", "drawn places"]


class Scored(NamedTuple):
    """A record's outcomes, under some scores.

    Attributes:
        shots: Those of each circuit, where they are known.
        orders: The same tallies in batches, in each order in which they may have run.
        notes: What a result must say of them.
    """

    tallies: Tallies
    shots: Shares
    orders: Sequence[Batches] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Record:
    """What a run has measured. Reading it changes nothing.

    Attributes:
        settings: Those of its experiment.
        setup: What ran. On a backend, that has no method ``ideal``.
        holds: What its outcomes are.
        score: Gives them under the scores of some tasks, or with None under those that ran.
        tasks: Gives those that ran.
        notes: What a result must say about how it ran.
        stated: Settings that a result states otherwise, such as a backend for the engine.
        facts: Further keys of a result, such as ``calibration``.
        faults: Those that were stated for the circuits, if any were.
    """

    settings: Mapping[str, Any]
    setup: Setup
    holds: Holds
    score: Callable[[Sequence["Task"] | None], Scored]
    tasks: Callable[[], Sequence["Task"]]
    notes: Sequence[str] = ()
    stated: Mapping[str, Any] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    faults: StatedFaults | None = None


def stored_experiment(settings: Mapping[str, Any]) -> Experiment:
    """A stored run names a user's own noise by a digest. Any noise on gates is analysed alike."""
    settings = migrations.settings_to_analyse(settings)
    if has_own_noise(settings):
        settings["noise"] = "device:unknown"
    return Experiment(**settings)


def has_own_noise(settings: Mapping[str, Any]) -> bool:
    return settings["noise"].startswith(("custom:", "backend:"))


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
    return replace(
        record,
        stated={"keep_shots": False},
        facts={"calibration": stored.calibration},
        faults=stored.faults,
    )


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
