"""Running an experiment."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from itertools import islice
from pathlib import Path

from qiskit_d3.engines import Chunk, Engine
from qiskit_d3.engines.protocol import TakesShots
from qiskit_d3.errors import InputError, TooLargeError, shown, whole_number
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.reading import settings_to_repeat
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.phases import announce
from qiskit_d3.records import folder as folders
from qiskit_d3.records.chunks import STORE_FILE, ChunkStore, Contents, DamagedChunkError, open_store
from qiskit_d3.records.record import record_of
from qiskit_d3.results.result import Result
from qiskit_d3.runs import resuming
from qiskit_d3.runs.analysing import calibration_record, result_of, stated_faults
from qiskit_d3.runs.settling import settled
from qiskit_d3.runs.workers import Finished, locally, on_cluster
from qiskit_d3.storage.saving import as_path, check_output_folder
from qiskit_d3.tallies.sums import Shares, Tallies

MAX_CHUNKS = 2_000_000

Progress = Callable[[float], None]


def run(
    experiment: Experiment | Result,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run `experiment`. The result depends on its settings alone, not on where it ran.

    It needs no ``__main__`` guard, and in a worker of your own pool it uses one process. The logger
    ``qiskit_d3.progress`` gets the phases of the work.

    Args:
        experiment: What to run, or a result to repeat. Without a seed, one is drawn and recorded.
        out: A folder for the result, its table and plot, and the finished chunks. Running again
            resumes from those, and more shots add to them.
        workers: The number of local processes. The default is one per core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the finished share of the work, from 0 to 1.

    Returns:
        Each method's curve of each observable, with error bars.

    Raises:
        InputError: If `out` belongs to another experiment, or is in use.
        TooLargeError: If the run would not fit this machine. Nothing has started then.
    """
    if isinstance(experiment, Result):
        experiment = Experiment(**settings_to_repeat(experiment.experiment))
    if not isinstance(experiment, Experiment):
        raise InputError(f"run takes an Experiment or a Result, not {shown(experiment)}")
    folder, workers = checked_options(out, workers, scheduler, progress)
    settings, setup, engine = settled(experiment, folder)
    chunks, shares = _plan(setup, engine)
    calibration = calibration_record(setup)
    report = progress or (lambda share: None)
    with folders.claim(folder) if folder else nullcontext():
        if folder and not (folder / STORE_FILE).exists():
            resuming.require_free(folder, settings)
        with open_store(folder) as store:
            digest = calibration.digest if calibration else None
            if folder and (done := resuming.begin(folder, store, settings, engine, chunks, digest)):
                report(1.0)
                return done
            finished = store.finished()
            missing = [chunk for chunk in chunks if chunk.name not in finished]
            if scheduler and missing:
                arrivals = on_cluster(setup, engine, missing, scheduler)
            else:
                arrivals = locally(setup, engine, missing, workers)
            _keep(arrivals, store, chunks, missing, report)
            announce("analysing")
            total = _total(store, chunks, setup.quench.steps)
            shots = [(*circuit, count) for circuit, count in shares.items()]
            contents = Contents(chunks=[chunk.name for chunk in chunks], shots=shots)
            store.finish(settings, contents)
        record = record_of(settings, setup, total, shares)
        facts, faults = {"calibration": calibration}, stated_faults(setup)
        result = result_of(replace(record, notes=engine.notes, facts=facts, faults=faults), {})
        if folder:
            announce("writing the result")
            folders.write_result(folder, result)
    return result


def checked_options(
    out: str | Path | None, workers: int | None, scheduler: str | None, progress: Progress | None
) -> tuple[Path | None, int | None]:
    """Refuse bad arguments of `run`. Returns the folder and the number of workers."""
    if workers is not None:
        workers = whole_number("workers", workers, 1)
    if workers and scheduler:
        raise InputError("workers counts local processes, and has no meaning with a scheduler")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one number, not {shown(progress)}")
    if folder := None if out is None else as_path("out", out):
        check_output_folder(folder)
    return folder, workers


def _plan(setup: Setup, engine: Engine) -> tuple[list[Chunk], Shares]:
    """The chunks; and the shots of each circuit, where the result should name them."""
    chunks, shares = engine.chunks(), {}
    if setup.budget.is_shared or setup.engine.kind.predicts_shots:
        from qiskit_d3.runs.budget import share_shots  # it needs Qiskit

        announce("sharing the shots")
        shares = share_shots(setup)
        if isinstance(engine, TakesShots):
            chunks = engine.chunks_for(shares)
    listed = list(islice(chunks, MAX_CHUNKS + 1))
    if len(listed) > MAX_CHUNKS:
        raise TooLargeError(
            f"this run has over {MAX_CHUNKS:,} chunks of work; take fewer shots or steps"
        )
    return listed, shares


def _total(store: ChunkStore, chunks: list[Chunk], steps: int) -> Tallies:
    """Added in the plan's order, so that rounding does not depend on who finished first."""
    total, damage = Tallies(steps), None
    for chunk in chunks:
        try:
            total.add(store.get(chunk.name))
        except DamagedChunkError as error:
            store.drop(chunk.name)  # so that the next run does it again
            damage = error
    if damage:
        raise damage
    return total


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
