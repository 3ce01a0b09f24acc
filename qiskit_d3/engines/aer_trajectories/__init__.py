"""The engine ``aer-trajectories``: the circuits and noise of ``aer``, used far more sparingly.

A trajectory is one random history of faults. It gives every time point, for every method that
shares its evolution, and at each it gives expectation values in place of one outcome.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_d3.engines.aer_trajectories.simulation import Simulation
from qiskit_d3.engines.kernel import Spares, batches_on
from qiskit_d3.engines.noise.timeline import Timeline
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import Evolution
from qiskit_d3.tallies.sums import Tallies

#: Changes with the way in which trajectories are drawn, so that old chunks are not added to.
_SAMPLING = 2
_BATCH_AMPLITUDES = 1 << 20  # keeps a chunk's states in the processor's last cache
_CHUNK_AMPLITUDES = 1 << 27  # summed over the steps: some seconds of work
#: Per amplitude of a faulty state: itself, its children on the way, and their probabilities.
_BYTES_PER_FAULTY_AMPLITUDE = 56


class AerTrajectories(QubitEngine):
    bytes_per_amplitude = 96

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        timelines = self.timelines()
        self.bytes_per_amplitude += 2 * sum(len(task.settings) for task in self.program.tasks)
        self._width = max(timeline.width for timeline in timelines.values())
        self.require_qubits(self._width)
        self._simulations = {name: self._simulation(t) for name, t in timelines.items()}
        self._spares = Spares()
        states = max(
            (self._block(s) * s.effort.states for s in self._simulations.values() if not s.exact),
            default=0,
        )
        self.bytes_per_amplitude += _BYTES_PER_FAULTY_AMPLITUDE * states
        self.require_qubits(self._width)

    def _simulation(self, timeline: Timeline) -> Simulation:
        return Simulation(self.setup, timeline)

    def _block(self, simulation: Simulation) -> int:
        """The trajectories of one chunk."""
        amplitudes = simulation.effort.states << self.program.model.num_qubits
        room = min(_BATCH_AMPLITUDES, _CHUNK_AMPLITUDES // max(self.setup.quench.layers, 1))
        return int(np.clip(room // amplitudes, 1 if simulation.huge else 4, 1024))

    def fingerprint(self) -> str:
        huge = any(simulation.huge for simulation in self._simulations.values())
        return f"{super().fingerprint()}-{_SAMPLING}" + "-huge" * huge

    def chunks(self) -> Iterator[Chunk]:
        for name, simulation in self._simulations.items():
            if simulation.exact:
                yield Chunk(name)
                continue
            count = simulation.count_trajectories()
            yield from split(name, count, self._block(simulation), cost=simulation.effort.states)

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        with self._spares.in_use(), batches_on(threads):
            return self._simulations[chunk.task].run(chunk, threads)


class Unfolded(AerTrajectories):
    """For a forecast: no gate is folded, and more frequent faults stand in for each noise scale.

    All scales then share their trajectories, whose errors mostly cancel in an extrapolation.
    """

    def __init__(self, setup: Setup, scales: Sequence[float] = ()) -> None:
        """The `scales` are by default those of the experiment's methods."""
        requests = setup.measurements.requests
        self._scales = scales or sorted({each.evolution.noise_scale for _, each in requests})
        super().__init__(setup)

    @staticmethod
    def can_serve(setup: Setup) -> bool:
        """Relaxation and coherent errors also act between faults, and that part would not grow."""
        noise = setup.noise
        if not noise.is_of_device:
            return noise.kind != "custom"
        return noise.suppression(checked=False).twirled

    @property
    def evolutions(self) -> list[Evolution]:
        return [evolution for evolution in super().evolutions if evolution.noise_scale == 1]

    def _simulation(self, timeline: Timeline) -> Simulation:
        return Simulation(self.setup, timeline, self._scales)


ENGINE = AerTrajectories
