"""Shared by the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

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


def command(words: str, limit: float = 3600) -> Done:
    """Run ``qiskit-d3`` as a user would, for at most `limit` seconds."""
    arguments = [sys.executable, "-m", "qiskit_d3", *words.split()]
    start = time.monotonic()
    try:
        done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return Done(None, "", limit)
    return Done(done.returncode, done.stdout, time.monotonic() - start)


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
