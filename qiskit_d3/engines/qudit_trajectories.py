"""The engine ``qudit-trajectories``."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from qiskit_d3.engines.noiseless import at_points
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qudit import QuditExact
from qiskit_d3.qudit import trajectories
from qiskit_d3.tallies.sums import Tallies
from qiskit_d3.theory.layers import Layer

_BATCH_AMPLITUDES = 1 << 15


class QuditTrajectories(QuditExact):
    """The paper's random unitaries, drawn anew for each step of each trajectory."""

    def _check_size(self) -> None:
        """A batch never outgrows one state by much, so there is no further limit."""

    def chunks(self) -> Iterator[Chunk]:
        work = self.setup.model.dimension * max(self.setup.quench.steps, 1)
        for evolution in self._curves:
            samples = 1 if evolution == "noiseless" else max(2, self.setup.budget.shots)
            yield from split(evolution, samples, block=int(np.clip((1 << 25) // work, 1, 4096)))

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        if chunk.task == "noiseless":
            return super().execute(chunk, threads)
        setup, readout = self.setup, self._readout(chunk.task)
        rng, tallies = chunk.rng(setup.budget.seed), Tallies(setup.quench.steps)
        size = max(1, _BATCH_AMPLITUDES // setup.model.dimension)
        noise, checks = setup.noise, self._checks_after(chunk.task)

        def evolve(count: int, layers: list[Layer]) -> np.ndarray:
            history = trajectories.evolve(self._system, noise, layers, count, rng, checks)
            return np.array([readout.of_states(states) for states in history])

        for batch in split(chunk.task, chunk.size, size):
            values = at_points(setup, partial(evolve, batch.size))
            self._tally(chunk.task, "trajectories", values, tallies)
        return tallies


ENGINE = QuditTrajectories
