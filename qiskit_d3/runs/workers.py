"""Executing chunks: in this process, on all local cores, or on a Dask cluster."""

import logging
import math
import multiprocessing
import os
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from functools import partial
from itertools import islice
from types import ModuleType
from typing import TypeVar

import joblib
import psutil

from qiskit_d3.engines import Chunk, Engine, execute, make_engine
from qiskit_d3.errors import InputError, WorkLostError, import_extra, shown
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.storage.memory import usable_memory
from qiskit_d3.tallies.sums import Tallies

#: A worker takes up to half of this to start, so less work is done sooner without any.
_SECONDS_WORTH_SHARING = 15.0
_WORKER_BYTES = 400 << 20

T = TypeVar("T")
Work = TypeVar("Work")
Finished = Iterator[tuple[Chunk, bytes]]

_latest = threading.local()
#: The process that has started workers, which after a fork is not this one.
_pool_owners: set[int] = set()


def _execute(engine: Engine, chunk: Chunk, threads: int = 1) -> tuple[Chunk, bytes]:
    return chunk, execute(engine, chunk, threads).to_bytes()


def _execute_remotely(
    setup: Setup, job: str, fingerprint: str, chunk: Chunk
) -> tuple[Chunk, bytes]:
    """A worker builds the engine once, and keeps it for the other chunks of the same `job`."""
    if getattr(_latest, "job", None) != job:
        engine = make_engine(setup)
        if engine.fingerprint() != fingerprint:
            raise InputError(
                "a worker compiles other circuits than this machine; install the same versions "
                "of qiskit-d3 and Qiskit on all of them"
            )
        _latest.job, _latest.engine = job, engine
    return _execute(_latest.engine, chunk)


def _exit_with(parent: int) -> None:
    """Workers of a killed run would otherwise compute on for no one."""

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _may_start_workers() -> bool:
    """A daemon, as in ``multiprocessing.Pool``, may have no children.

    A forked process inherits loky's pool without the threads that feed it, and would wait forever.
    """
    pool_is_inherited = any(owner != os.getpid() for owner in _pool_owners)
    return not (multiprocessing.current_process().daemon or pool_is_inherited)


def count_workers(wanted: int | None, memory: int) -> int:
    """How many to start: those `wanted`, or one a core, if `memory` bytes fit for each."""
    if not _may_start_workers():
        return 0
    return min(wanted or joblib.cpu_count(), usable_memory() // (memory + _WORKER_BYTES))


def _in_processes(jobs: Iterable[Callable[[], T]], processes: int) -> Iterator[T]:
    """Do `jobs` in workers that end with this process. Results arrive as they finish."""
    _pool_owners.add(os.getpid())
    # Loky replaces a worker whose memory has grown, as an engine's does. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    # Loky's workers do not import the main script, so it needs no __main__ guard.
    pool = joblib.Parallel(
        processes,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        initializer=_exit_with,
        initargs=(os.getpid(),),
    )
    try:
        yield from pool(joblib.delayed(job)() for job in jobs)
    except BrokenExecutor:
        raise WorkLostError("a worker was killed, perhaps for lack of memory") from None


def spread(
    jobs: Sequence[Work],
    here: Callable[[Work], T],
    in_worker: Callable[[Work], T],
    workers: int,
    at_once: bool,
) -> Iterator[T]:
    """Do `jobs` `here`, until the rest look long enough to start `workers`, or do so `at_once`."""
    seconds = math.inf if at_once else 0.0
    for done, job in enumerate(jobs):
        left = len(jobs) - done
        if min(workers, left) > 1 and seconds * left > _SECONDS_WORTH_SHARING:
            rest = (partial(in_worker, later) for later in jobs[done:])
            yield from _in_processes(rest, min(workers, left))
            return
        start = time.monotonic()
        yield here(job)
        seconds = time.monotonic() - start


def locally(setup: Setup, engine: Engine, chunks: list[Chunk], workers: int | None) -> Finished:
    """Use `workers` processes; by default, as many as there are cores and memory for."""
    processes = 0 if engine.sequential else min(count_workers(workers, engine.memory), len(chunks))
    # Until workers start, their cores are free.
    threads = processes if processes > 1 else workers or joblib.cpu_count()
    fingerprint = engine.fingerprint() if processes > 1 else ""
    in_worker = partial(_execute_remotely, setup, secrets.token_hex(), fingerprint)
    here = partial(_execute, engine, threads=threads)
    return spread(chunks, here, in_worker, processes, at_once=bool(workers))


def in_order(setup: Setup, engine: Engine, chunks: list[Chunk]) -> Iterator[tuple[Chunk, Tallies]]:
    """On all cores. Whichever finishes first, a seed must always give the same numbers."""
    arrivals, early = locally(setup, engine, chunks, workers=None), dict[Chunk, bytes]()
    for chunk in chunks:
        while chunk not in early:
            early.update([next(arrivals)])
        yield chunk, Tallies.from_bytes(early.pop(chunk))
    next(arrivals, None)  # lets the workers go


def on_cluster(setup: Setup, engine: Engine, chunks: list[Chunk], scheduler: str) -> Finished:
    """Use the Dask scheduler at this address. It reruns the chunks of a worker that dies."""
    if not isinstance(scheduler, str) and not hasattr(scheduler, "scheduler_address"):
        raise InputError(f"scheduler must be an address or a Dask cluster, not {shown(scheduler)}")
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with _losses_explained(distributed), client:
        job, fingerprint = secrets.token_hex(), engine.fingerprint()
        futures = (
            client.submit(_execute_remotely, setup, job, fingerprint, chunk, pure=False)
            for chunk in chunks
        )
        # A bounded window, so that the scheduler's memory does not grow with the run.
        window = max(256, 4 * sum(client.nthreads().values()))
        running = distributed.as_completed(list(islice(futures, window)), loop=client.loop)
        for future in running:
            yield future.result()
            running.update(list(islice(futures, 1)))


@contextmanager
def _losses_explained(distributed: ModuleType) -> Iterator[None]:
    """In one line, and without the tracebacks that Dask's client would log."""
    logs = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    muted = [log for log in logs if not log.disabled]
    for log in muted:
        log.disabled = True
    try:
        yield
    except distributed.KilledWorker:
        raise WorkLostError("a chunk killed each worker that tried it, perhaps by memory") from None
    except (CancelledError, distributed.client.ClosedClientError, distributed.comm.CommClosedError):
        raise WorkLostError("the connection to the Dask scheduler was lost") from None
    except RuntimeError as error:
        if "deserialization" not in str(error):
            raise
        raise InputError("the Dask scheduler needs this version of qiskit-d3 too") from None
    finally:
        for log in muted:
            log.disabled = False
