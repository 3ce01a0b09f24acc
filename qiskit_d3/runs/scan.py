"""Running an experiment for many values of its settings."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_d3.engines.choosing import engine_for
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.settings import OPEN_SETTINGS
from qiskit_d3.records import folder as folders
from qiskit_d3.results.data import RESULT_FILE
from qiskit_d3.results.result import Result
from qiskit_d3.results.rows import settings_row
from qiskit_d3.results.scan import SCAN_FILE, Scan
from qiskit_d3.runs.analysing import calibration_record
from qiskit_d3.runs.run import Progress, checked_options, run
from qiskit_d3.runs.scan_points import plan_points
from qiskit_d3.runs.settling import left_open, with_choices_of
from qiskit_d3.runs.workers import count_workers, spread
from qiskit_d3.storage import migrations

SCAN_FILES = (SCAN_FILE, "scan.csv", "scan.png")
#: With a scheduler, this many local processes feed it, one point each. They mostly wait.
_FEEDERS = 8
#: A folder's scan may go on with other values of these; each point's own run checks them.
FREE_KEYS = ("seed", "shots", "total_shots", "target_stderr")


class _ScanPoint(NamedTuple):
    number: int
    experiment: Experiment
    folder: Path | None


def scan(
    experiment: Experiment | Mapping[str, Any],
    vary: Mapping[str, object],
    *,
    together: str | Sequence[str] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Scan:
    """Run `experiment` for every combination of the values in `vary`.

    Each point gives what `run` would. With a `seed`, all points share it, and their sampling errors
    are correlated; with none, each draws its own.

    Args:
        experiment: The settings that stay fixed, as an `Experiment` or a dict.
        vary: For each setting, its values: any iterable, or text such as ``"0.3,0.5"`` or
            ``"0.1..0.3:0.05"``. A bare number for `noise` is a strength, of the kind before it.
        together: Keys whose lists are gone through side by side, and not in all combinations, such
            as ``"dt,steps"`` for a continuum limit at a fixed time.
        out: A folder for ``scan.json``, ``scan.csv`` and ``scan.png``, and a run's folder for each
            point. Scanning again resumes, and may add values or shots; the files then hold the
            earlier points too.
        workers: The number of local processes. The default is one per core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the finished share of the points, from 0 to 1.

    Returns:
        The results of the values in `vary`, with their table and plot.

    Raises:
        InputError: If any point has bad settings, or `out` belongs to another scan.
        TooLargeError: If any point would not fit this machine. Nothing has started then.
    """
    varied, experiments = plan_points(experiment, vary, together)
    folder, workers = checked_options(out, workers, scheduler, progress)
    if folder and any(folder.glob(f"*_{8 * '[0-9a-f]'}/{folders.LEDGER_FILE}")):  # a point's folder
        raise InputError(f"{folder} holds a scan on a backend. Pick another folder.")
    if folder:
        _require_no_loss(folder, varied, experiments)
    points = [
        _ScanPoint(number, entry, folder and folder / folder_name(entry.stored(), varied))
        for number, entry in enumerate(experiments)
    ]
    results = {point.number: result for point in points if (result := _finished(point))}
    waiting = [point for point in points if point.number not in results]
    memory = max((engine_for(resolve(point.experiment))[1].memory for point in waiting), default=0)

    def report(share_of_point: float = 0.0) -> None:
        if progress:
            progress((len(results) + share_of_point) / len(points))

    with folders.claim(folder) if folder else nullcontext():
        report()
        for number, result in _execute(waiting, memory, workers, scheduler, report):
            results[number] = result
            report()
        done = Scan(varied=varied, results=[results[point.number] for point in points])
        if folder:
            # Read again under the lock, as another scan may have added points meanwhile.
            every = [*_earlier_results(folder, varied, experiments[0]), *done.results]
            latest = {folder_name(result.experiment, varied): result for result in every}
            for name in SCAN_FILES:
                Scan(varied=varied, results=[*latest.values()]).save(folder / name)
    return done


def _execute(
    points: list[_ScanPoint],
    memory: int,
    workers: int | None,
    scheduler: str | None,
    report: Progress,
) -> Iterator[tuple[int, Result]]:
    """Many points run side by side. A few run in turn, and each spreads over the cores itself."""
    processes = count_workers(_FEEDERS, 0) if scheduler else count_workers(workers, memory)
    if not scheduler and len(points) < processes:
        processes = 0
    here = partial(_run_point, workers=workers, scheduler=scheduler, report=report)
    in_worker = partial(_run_point, workers=None if scheduler else 1, scheduler=scheduler)
    return spread(points, here, in_worker, processes, at_once=bool(workers))


def _run_point(
    point: _ScanPoint, workers: int | None, scheduler: str | None, report: Progress | None = None
) -> tuple[int, Result]:
    result = run(
        point.experiment, out=point.folder, workers=workers, scheduler=scheduler, progress=report
    )
    return point.number, result


def folder_name(stored: dict[str, Any], varied: list[str]) -> str:
    """The values, as far as any file system takes them, and a digest that keeps points apart."""
    values = {key: stored[key] for key in sorted(varied)}
    words = "_".join(f"{key}-{value}" for key, value in settings_row(values).items())
    digest = hashlib.sha256(json.dumps(values).encode()).hexdigest()[:8]
    return f"{re.sub(r'[^a-z0-9._-]+', '-', words)[:80]}_{digest}"


def _finished(point: _ScanPoint) -> Result | None:
    """The stored result, if it is that of exactly this point."""
    if point.folder is None or not (point.folder / RESULT_FILE).exists():
        return None
    result = Result.load(point.folder)
    same = migrations.settings(result.experiment) == _settings_as(point.experiment, result)
    # A result of another calibration gets its note from `run`.
    return (
        result
        if same and result.calibration == calibration_record(resolve(point.experiment, result.fit))
        else None
    )


def _settings_as(experiment: Experiment, result: Result) -> dict[str, Any]:
    """Those of `experiment`, with the result's where it leaves them open."""
    return with_choices_of(experiment, result.experiment, result.versions).stored()


def _require_no_loss(folder: Path, varied: list[str], experiments: list[Experiment]) -> None:
    """Where a point's own folder is gone, only the very same run may replace its result."""
    earlier = _earlier_results(folder, varied, experiments[0])
    by_name = {folder_name(result.experiment, varied): result for result in earlier}
    for experiment in experiments:
        name = folder_name(experiment.stored(), varied)
        if (result := by_name.get(name)) and not (folder / name / RESULT_FILE).exists():
            folders.require_same(folder, result.experiment, _settings_as(experiment, result))


def _earlier_results(folder: Path, varied: list[str], first: Experiment) -> list[Result]:
    """The points of the scan that the folder holds. A scan of other settings is refused."""
    if not (folder / SCAN_FILE).exists():
        for name in SCAN_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder / name} is from no known scan and would be overwritten")
        return []
    stored = Scan.load(folder)
    if set(stored.varied) != set(varied):
        raise InputError(
            f"{folder} holds a scan of {', '.join(stored.varied)}. Pick another folder."
        )
    # Open settings may follow the varied ones, and so differ from point to point.
    free = {*varied, *FREE_KEYS, *left_open(first, stored.versions, OPEN_SETTINGS)}
    if free & {"lattice", "boundary"}:  # plaquette:all is spelt out for each lattice
        free.add("observables")
    fixed = {key: value for key, value in first.stored().items() if key not in free}
    folders.require_same(folder, stored.results[0].experiment, fixed)
    return stored.results
