"""Shared by the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import psutil

from qiskit_d3 import Experiment

ROOT = Path(__file__).parents[1]


def example(name: str) -> Experiment:
    """That of a file in hardware/."""
    return Experiment.load(ROOT / f"hardware/{name}.toml")


class Done(NamedTuple):
    """The `status` is None if the command was stopped."""

    status: int | None
    output: str
    seconds: float
    gigabytes: float


def command(words: str, source: Path = ROOT, limit: float = 3600, **variables: str) -> Done:
    """Run the ``qiskit-d3`` of the folder `source` as a user would, for at most `limit` seconds."""
    arguments, peak = [sys.executable, "-m", "qiskit_d3", *words.split()], 0
    with tempfile.TemporaryFile("w+") as output:
        start = time.monotonic()
        process = psutil.Popen(
            arguments,
            cwd=source,
            env=os.environ | variables,
            stdout=output,
            stderr=subprocess.DEVNULL,
        )
        while (status := process.poll()) is None and time.monotonic() - start < limit:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        seconds = time.monotonic() - start
        for member in [*process.children(recursive=True), process] if status is None else ():
            member.kill()
        output.seek(0)
        return Done(status, output.read(), seconds, peak / 1e9)


def best_time(job: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
