"""The engine ``mps``: long ladders, chains and narrow planes, as matrix product states.

It runs the circuits and noise of the other qubit engines. Gates are sorted into blocks on a few
links (`blocks`), and the state is truncated only between those (`state`, and in a plane
`spanning`). A noiseless run is one state, read by expectation values (`ideal`). A noisy run is many
`trajectories`, each read by a batch of outcomes (`sampling`), or under local verification place by
place (`places`). The time is linear in the lattice's length. `bonds` finds the bond dimension.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, cached_property

import numpy as np

from qiskit_d3.engines.mps.accuracy import Accuracy
from qiskit_d3.engines.mps.ideal import IdealQuench, Value, ideal_values, require_gauge_invariant
from qiskit_d3.engines.mps.trajectories import MpsTrajectories
from qiskit_d3.engines.noiseless import ideal_curves
from qiskit_d3.engines.protocol import Chunk, split
from qiskit_d3.engines.qubit_base import QubitEngine
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import Variant
from qiskit_d3.methods.rescaling import Twin, known_value
from qiskit_d3.tallies.estimates import gram, sample_counts
from qiskit_d3.tallies.sums import Tallies

#: Changes with what the tallies mean, so that old chunks are not added to.
_SAMPLING = 4
_NOISELESS = "noiseless"
_COST_OF_NOISELESS = 20  # in trajectories, which have smaller bonds
_ENOUGH_FAULTS = 10
_CHUNK_QUBIT_STEPS = 2000  # of all a chunk's trajectories: some seconds of work


class MatrixProductStates(QubitEngine):
    """One chunk for all that is noiseless, and `shots` trajectories for each noisy evolution.

    Raises:
        InputError: If the lattice is too wide, or its matter does not follow the row.
    """

    def __init__(self, setup: Setup) -> None:
        self._ideal = IdealQuench(setup)
        self._accuracy = Accuracy.of(setup, noisy=setup.noise.acts)
        super().__init__(setup)
        tasks = [task for task in self.program.tasks if not task.evolution.calibrates]
        self.trajectories = {
            name: MpsTrajectories(setup, timeline, self._accuracy)
            for name, timeline in self.timelines(only_noisy=True).items()
        }
        self._noiseless_estimates = {
            key.estimate for task in tasks if not task.evolution.noisy for key in task.settings
        }
        self._start = cache(self._find_start)
        self.notes += self._notes_on_rare_faults()
        if not setup.noise.on_gates:
            for name, measurement in setup.measurements.requests:
                if measurement.verification.verifies:
                    require_gauge_invariant(setup, f"{name} with no noise on the gates")

    def _notes_on_rare_faults(self) -> list[str]:
        """Scatter says nothing about a fault that no trajectory has drawn."""
        rates = (trajectories.faults_per_step for trajectories in self.trajectories.values())
        expected = self.setup.budget.shots * min(filter(None, rates), default=math.inf)
        if expected >= _ENOUGH_FAULTS:
            return []
        return [
            f"All trajectories together meet about {expected:.2g} faults a step near the "
            "observable, so early error bars may be too small. Take more shots."
        ]

    def errors_of_the_bond(self, accuracy: Accuracy) -> dict[str, float]:
        """By observable, the largest that trajectories of this `accuracy` would have."""
        # Of circuits that differ only in their folds, the noisiest is the most entangled.
        by_scale = sorted(self.evolutions, key=lambda each: each.noise_scale)
        noisiest = {(each.checked, each.variants): str(each) for each in by_scale if each.noisy}
        found = [self.trajectories[name].errors_of_the_bond(accuracy) for name in noisiest.values()]
        return {name: max(errors[name] for errors in found) for name in found[0]}

    def require_qubits(self, num_qubits: int) -> None:
        """The memory follows from the bond dimension, and not from the number of qubits."""
        self.memory = max(self._ideal.accuracy.memory, self._accuracy.memory)

    def fingerprint(self) -> str:
        truncations = self._ideal.accuracy.truncation, self._accuracy.truncation
        return f"{super().fingerprint()}-{truncations}-{_SAMPLING}"

    def chunks(self) -> Iterator[Chunk]:
        setup = self.setup
        if self._noiseless_estimates:
            yield Chunk(_NOISELESS, cost=_COST_OF_NOISELESS)
        block = max(
            _CHUNK_QUBIT_STEPS // (setup.model.num_qubits * max(self.setup.quench.layers, 1)), 1
        )
        if self._accuracy.row.snakes:  # there, one trajectory takes seconds
            block = 1
        for name, trajectories in self.trajectories.items():
            yield from split(name, trajectories.count, block)

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        if chunk.task == _NOISELESS:
            return self._run_noiseless()
        tallies = self.trajectories[chunk.task].run(chunk)
        if self.setup.noise.per_step and 0 in self.setup.quench.points:
            # That noise has not acted at the start, where the analysis expects an exact value.
            for key, grams in tallies.grams.items():
                if key.kind == "trajectories":
                    start = self._start(self.setup.measurements.behind(key).evolution.other_states)
                    grams[0] = sample_counts(grams[0]) * _tally_of(start[key.observable].mean)
        return tallies

    def _find_start(self, variants: tuple[Variant, ...]) -> dict[str, Value]:
        values = self._values(variants) if variants else self._ideal.values()
        _, start = next(iter(values))
        return start

    def _values(self, variants: tuple[Variant, ...]) -> Iterable[tuple[int, dict[str, Value]]]:
        """Each time point's noiseless values, under `variants` that change the state."""
        measured = self.setup.measurements.measured
        if twins := [variant for variant in variants if isinstance(variant, Twin)]:
            known = {str(each): Value(known_value(each, twins[0].state), 0.0) for each in measured}
            return [(point, known) for point in self.setup.quench.points]
        return self._ideal.values(variants) if variants else self._noiseless_values

    @cached_property
    def _noiseless_values(self) -> list[tuple[int, dict[str, Value]]]:
        """Beside noisy trajectories they are only a reference, and so exact where that is cheap."""
        setup = self.setup
        if not (exact := ideal_curves(setup) if setup.noise.acts else {}):
            return ideal_values(setup)
        found = []
        for index, point in enumerate(setup.quench.points):
            measured = setup.measurements.measured
            means = {str(o): 1.0 if o.is_violation else exact[str(o)][index] for o in measured}
            found.append((point, {name: Value(mean, 0.0) for name, mean in means.items()}))
        return found

    def _run_noiseless(self) -> Tallies:
        """A noiseless state passes every check, so all methods find its expectation values."""
        tallies = Tallies(self.setup.quench.steps)
        for key in self._noiseless_estimates:
            evolution = self.setup.measurements.behind(key).evolution
            for point, values in self._values(evolution.other_states):
                mean, error, _ = values[key.observable]
                tallies[key._replace(kind="exact")][point] = _tally_of(mean)
                tallies[key._replace(kind="truncation")][point] = _tally_of(error)
        return tallies


def _tally_of(value: float) -> np.ndarray:
    return gram(np.ones(1), np.array([value]))


ENGINE = MatrixProductStates
