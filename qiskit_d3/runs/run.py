"""Running an experiment."""

import secrets
from collections.abc import Callable
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

from qiskit_d3.engines import Chunk, make_engine
from qiskit_d3.engines.qudit import exact_curves
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.analysis import analyse
from qiskit_d3.results.result import Result
from qiskit_d3.runs import folder as folders
from qiskit_d3.runs.store import STORE_FILE, ChunkStore, open_store
from qiskit_d3.runs.workers import Finished, locally, on_cluster
from qiskit_d3.tallies.sums import Tallies

MAX_CHUNKS = 2_000_000

Progress = Callable[[float], None]


def run(
    experiment: Experiment,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run `experiment`. The result depends on its settings alone, not on where it ran.

    Args:
        experiment: What to run. Without a seed, one is drawn and recorded.
        out: A folder for the result, its table and plot, and the finished chunks. Running again
            resumes from those, and a larger `shots` adds to them.
        workers: The number of local processes. The default is one per core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the finished share of the work, from 0 to 1.
    """
    if not isinstance(experiment, Experiment):
        raise InputError(f"run takes an Experiment, not {type(experiment).__name__}")
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
    if workers and scheduler:
        raise InputError("workers counts local processes, and has no meaning with a scheduler")
    folder = None if out is None else Path(out).expanduser()
    if experiment.seed is None:
        experiment = experiment.replace(seed=_stored_seed(folder))
    engine = make_engine(experiment)
    chunks = list(islice(engine.chunks(), MAX_CHUNKS + 1))
    if len(chunks) > MAX_CHUNKS:
        raise TooLargeError(
            f"this run has over {MAX_CHUNKS:,} chunks of work; take fewer shots or steps"
        )
    with folders.claim(folder) if folder else nullcontext():
        if folder and not (folder / STORE_FILE).exists():
            _require_own_result(folder, experiment)
        with open_store(folder) as store:
            if folder:
                _begin(folder, store, experiment, engine.fingerprint())
            finished = store.finished()
            missing = [chunk for chunk in chunks if chunk.name not in finished]
            if scheduler and missing:
                arrivals = on_cluster(experiment, engine, missing, scheduler)
            else:
                arrivals = locally(experiment, engine, missing, workers)
            _keep(arrivals, store, chunks, missing, progress or (lambda share: None))
            # Added in the plan's order, so that rounding does not depend on who finished first.
            total = Tallies(experiment.steps)
            for chunk in chunks:
                total.add(store.get(chunk.name))
        result = analyse(experiment, total, engine.notes, exact_curves(experiment))
        if folder:
            folders.write_result(folder, result)
    return result


def _keep(
    arrivals: Finished,
    store: ChunkStore,
    chunks: list[Chunk],
    missing: list[Chunk],
    report: Progress,
) -> None:
    whole, left = (sum(chunk.cost for chunk in part) for part in (chunks, missing))
    report(1 - left / whole)
    for chunk, tally in arrivals:
        store.put(chunk.name, tally)
        left -= chunk.cost
        report(min(1.0, 1 - left / whole))


def _stored_seed(folder: Path | None) -> int:
    """The seed of the run that is being resumed, or a new one."""
    if folder and (folder / STORE_FILE).exists():
        with open_store(folder) as store:
            if header := store.header():
                return header["experiment"]["seed"]
    return secrets.randbelow(2**32)


def _require_own_result(folder: Path, experiment: Experiment) -> None:
    """With no chunks to go by, only the very same run may replace a result."""
    if stored := folders.settings_of_result(folder):
        folders.require_same(folder, stored, experiment.stored())


def _begin(folder: Path, store: ChunkStore, experiment: Experiment, fingerprint: str) -> None:
    settings = experiment.stored()
    if header := store.header():
        stored = header["experiment"]
        folders.require_same(folder, stored, {**settings, "shots": stored["shots"]})
        if header["fingerprint"] != fingerprint:
            raise InputError(
                f"the chunks in {folder} come from other circuits than these versions of "
                "qiskit-d3 and Qiskit compile, and cannot be added to. Pick another folder."
            )
        if experiment.shots < stored["shots"] and (folder / folders.RESULT_FILE).exists():
            shown = Result.load(folder).experiment["shots"]
            if experiment.shots < shown:
                raise InputError(
                    f"{folder} holds a result of {shown} shots, which one of {experiment.shots} "
                    "would replace. Ask for at least as many, or pick another folder."
                )
    store.begin(settings, fingerprint)
