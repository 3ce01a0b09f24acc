"""The engine ``density``: the circuits and noise of ``aer`` on a density matrix, with no sampling.

One pass along an evolution gives every time point. The whole distribution of outcomes is at hand,
so it also gives the variance that one shot would have.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from qiskit_d3.engines.aer_trajectories.simulation import Simulation
from qiskit_d3.engines.density import matrix
from qiskit_d3.engines.noise.channels import StepNoise
from qiskit_d3.engines.noise.timeline import NoisyPiece, Timeline
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.engines.scoring import OUTCOMES, Scorer
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.tallies.sums import Tallies

#: Past this, single precision halves the time and memory, and leaves errors near 1e-6.
_MAX_QUBITS_IN_DOUBLE = 10
_COPIES = 4  # the trunk's matrix, one that endings share, and a pass's source and target


class Density(QubitEngine):
    """A chunk is one entry of an evolution's trunk, with the endings that follow it.

    Only tallies are stored, so a resumed run goes along the trunk again, without the endings.
    """

    bytes_per_amplitude = 96
    sequential = True

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        requests = setup.measurements.requests
        if setup.noise.acts and any(measurement.evolution.noisy for _, measurement in requests):
            self._require_matrix(setup.model.num_qubits)
        super().__init__(setup)
        timelines = self.timelines()
        self._mixed = {name: t for name, t in timelines.items() if t.has_faults}
        self._pure = {n: Simulation(setup, t) for n, t in timelines.items() if not t.has_faults}
        self.require_qubits(max(timeline.width for timeline in timelines.values()))
        if self._mixed:
            self._require_matrix(max(timeline.width for timeline in self._mixed.values()))
        self._walk: _Walk | None = None

    @property
    def _precision(self) -> np.dtype:
        small = self.setup.model.num_qubits <= _MAX_QUBITS_IN_DOUBLE
        return np.dtype(np.float64 if small else np.float32)

    def _require_matrix(self, num_qubits: int) -> None:
        self.memory = _COPIES * self._precision.itemsize * 4**num_qubits
        require_memory(self.memory, f"a density matrix of {num_qubits} qubits", advice="")

    def chunks(self) -> Iterator[Chunk]:
        yield from (Chunk(name, cost=0.01) for name in self._pure)
        for name, timeline in self._mixed.items():
            for position, readings in enumerate(timeline.readings):
                if readings:
                    yield Chunk(name, position, cost=1 + len(readings))

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        if chunk.task in self._pure:
            return self._pure[chunk.task].run(chunk, threads)
        timeline, walk = self._mixed[chunk.task], self._walk
        self._walk = None  # so that an interrupt leaves no half-made step
        if walk is None or walk.timeline is not timeline or walk.position > chunk.step:
            walk = _Walk(timeline, self.program.model.num_qubits, self._precision)
        while walk.position < chunk.step:
            walk.advance(threads)
        tallies = Tallies(self.setup.quench.steps)
        walk.read(tallies, threads, chunk.with_marginals)
        self._walk = walk
        return tallies


class _Walk:
    """The density matrix after the first `position` entries of a timeline's trunk."""

    def __init__(self, timeline: Timeline, num_qubits: int, precision: np.dtype) -> None:
        self.timeline, self.position, self._num_qubits = timeline, 0, num_qubits
        self._data = tuple(matrix.all_bits(range(num_qubits)))
        #: The vector has the trace 1, so that single precision never runs out of range.
        self._vector, self._trace = np.ones(1, dtype=precision), 1.0
        self._plan, self._scorer = cache(matrix.plan_piece), cache(Scorer)

    def _through(self, pieces: Sequence[NoisyPiece | StepNoise], threads: int) -> np.ndarray:
        vector = self._vector
        for piece in pieces:
            if isinstance(piece, StepNoise):
                vector = matrix.apply_step_noise(piece, vector)
            else:
                vector = self._run(piece, vector, self._data, threads)
        return vector

    def _run(
        self, piece: NoisyPiece, vector: np.ndarray, wanted: tuple[int, ...], threads: int
    ) -> np.ndarray:
        if piece.sets is not None:
            return matrix.of_state(piece.sets, vector.dtype)
        given = self._data if len(vector) > 1 else ()
        return self._plan(piece, given, wanted).run(vector, threads)

    def advance(self, threads: int) -> None:
        if self.position in self.timeline.starts:
            self._vector, self._trace = np.ones(1, dtype=self._vector.dtype), 1.0
        vector = self._through(self.timeline.trunk[self.position], threads)
        trace = float(vector[matrix.diagonal(self._num_qubits)].sum(dtype=float))
        if trace < 100 * np.finfo(vector.dtype).eps:  # a check has failed for certain
            trace = 0.0
        vector *= 1 / trace if trace else 0
        # This rounds numbers below 1e-27 to 0. Still smaller ones are slow on many processors.
        vector += 1e-20
        vector -= 1e-20
        self._vector, self._trace = vector, self._trace * trace
        self.position += 1

    def read(self, tallies: Tallies, threads: int, with_marginals: bool) -> None:
        """Tally the time points that start from here."""
        shared_pieces, shared = list[NoisyPiece | StepNoise](), self._vector
        for point, ending in self.timeline.readings[self.position]:
            *lead, last = ending.pieces
            assert isinstance(last, NoisyPiece)
            if lead != shared_pieces:
                shared_pieces, shared = lead, self._through(lead, threads)
            wanted = tuple(matrix.diagonal_bits(ending.wires))
            probabilities = self._trace * self._run(last, shared, wanted, threads).astype(float)
            scorer = self._scorer(ending)
            by_key = scorer.with_outcomes.chances(probabilities[None])
            marginal = scorer.marginal(point, *by_key.pop(OUTCOMES))
            for key, slopes in scorer.slopes(marginal).items():
                tallies.add_slopes(key, point, slopes)
            if with_marginals:
                tallies.marginals.append(marginal)
            for key, (chances,) in by_key.items():
                tally = scorer.scores[key].tally(chances)
                tallies[key._replace(kind="exact")][point] = tally
                tallies[key._replace(kind="single_shot")][point] = tally


ENGINE = Density
