"""Shared by the benchmarks."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from qiskit_d3 import Experiment
from qiskit_d3.experiment.reading import read_settings


def example(name: str) -> Experiment:
    """That of a file in hardware/."""
    settings = read_settings(Path(__file__).parents[1] / f"hardware/{name}.toml", ["backend"])
    del settings["backend"]
    return Experiment(**settings)


def best_time(job: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
