"""The engine ``qudit-trajectories``."""

from collections.abc import Iterator

import numpy as np

from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qudit import QuditExact
from qiskit_d3.qudit import trajectories
from qiskit_d3.tallies.sums import Tallies

_BATCH_AMPLITUDES = 1 << 15


class QuditTrajectories(QuditExact):
    """The paper's random unitaries, drawn anew for each step of each trajectory."""

    def _check_size(self) -> None:
        """A batch never outgrows one state by much, so there is no further limit."""

    def chunks(self) -> Iterator[Chunk]:
        work = self.experiment.model.dimension * self.experiment.steps
        for evolution in self._curves:
            samples = 1 if evolution == "noiseless" else max(2, self.experiment.shots)
            yield from split(evolution, samples, block=int(np.clip((1 << 25) // work, 1, 4096)))

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        if chunk.task == "noiseless":
            return super().execute(chunk, threads)
        experiment, readout = self.experiment, self._readout(chunk.task)
        rng, tallies = chunk.rng(experiment.seed), Tallies(experiment.steps)
        size = max(1, _BATCH_AMPLITUDES // experiment.model.dimension)
        for batch in split(chunk.task, chunk.size, size):
            history = trajectories.evolve(
                self._system,
                experiment.noise_kind,
                experiment.steps,
                batch.size,
                rng,
                self._checks_after(chunk.task),
            )
            values = np.array([readout.of_states(states) for states in history])
            self._tally(chunk.task, "trajectories", values, tallies)
        return tallies


ENGINE = QuditTrajectories
