"""What the runner needs from an engine."""

import hashlib
import re
from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from qiskit_d3.tallies.sums import Shares, Tallies


class Chunk(NamedTuple):
    """`size` samples of `task` at time point `step`, from sample number `start` on.

    A chunk's outcome depends on these and the experiment alone. `cost` only paces the progress.
    """

    task: str
    step: int = 0
    start: int = 0
    size: int = 1
    cost: float = 1.0
    #: Asks ``density`` and ``mps`` for the chances of outcomes too.
    with_marginals: bool = False

    @property
    def name(self) -> str:
        return f"{self.task}@{self.step}:{self.start}+{self.size}"

    @classmethod
    def named(cls, name: str) -> "Chunk":
        task, _, place = name.rpartition("@")
        step, start, size = map(int, re.split("[:+]", place))
        return cls(task, step, start, size)

    def seed(self, experiment_seed: int | None) -> int:
        """A seed far from every other: Aer gives shot i the seed + i, so near ones overlap."""
        digest = hashlib.sha256(f"{experiment_seed}/{self.name}".encode()).digest()
        return int.from_bytes(digest[:8]) >> 2

    def rng(self, experiment_seed: int | None) -> np.random.Generator:
        return np.random.default_rng(self.seed(experiment_seed))


def split(task: str, samples: int, block: int, step: int = 0, cost: float = 1.0) -> Iterator[Chunk]:
    """Chunks of `block` samples, each of `cost`. More samples leave the full chunks as they are."""
    for start in range(0, samples, block):
        size = min(block, samples - start)
        yield Chunk(task, step, start, size, cost * size)


class Engine(Protocol):
    #: Bytes that one worker needs.
    memory: int
    #: What the user should know about the result, such as an approximation.
    notes: list[str]
    #: Whether each chunk goes on from the one before, so that they are best run in one process.
    sequential: bool

    def fingerprint(self) -> str:
        """Differs when equal settings would no longer sample the same distribution."""

    def chunks(self) -> Iterator[Chunk]:
        """All the work, in the order in which its tallies are added."""

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        """Do one chunk, on at most so many threads."""


@runtime_checkable
class TakesShots(Protocol):
    """An engine whose samples are a device's shots."""

    def chunks_for(self, shares: Shares) -> Iterator[Chunk]:
        """As `Engine.chunks`, with these shots for the circuits."""
