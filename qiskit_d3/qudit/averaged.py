"""Evolutions with the noise averaged in closed form. Each returns (depth, probe, 2)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qiskit_d3.qudit import trajectories
from qiskit_d3.qudit.readout import VALUE, Orbits, ProbeReader
from qiskit_d3.theory.gauss import ChecksAfter
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.noise import Noise

_BATCH_AMPLITUDES = 1 << 16  # keeps a batch of states in the processor's cache


def noiseless(readout: ProbeReader, layers: Sequence[Layer]) -> np.ndarray:
    """One state vector."""
    history = trajectories.evolve(
        readout.system, Noise("none"), layers, 1, np.random.default_rng(0)
    )
    return np.array([readout.of_states(state) for (state,) in history])


def with_checks(
    readout: ProbeReader, layers: Sequence[Layer], noise: Noise, checks_after: ChecksAfter
) -> np.ndarray:
    """The density matrix of the runs that pass every check; its trace is the acceptance."""
    system = readout.system
    dimension = system.model.dimension
    kept, dephased, mixed = noise.step_channel(dimension)
    start = system.initial_state()
    transposed = np.outer(start.conj(), start)

    def sandwich(operator: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray) -> np.ndarray:
        return operator(np.conjugate(operator(matrix).T, order="C"))

    values = [readout.of_density(transposed)]
    for step, layer in enumerate(layers):
        transposed = sandwich(partial(system.step, layer=layer), transposed)
        populations = transposed.diagonal().copy()
        transposed *= kept
        transposed.flat[:: dimension + 1] += dephased * populations + mixed * populations.mean()
        for check in checks_after(step):
            transposed = sandwich(partial(system.passing, *check), transposed)
        values.append(readout.of_density(transposed))
    return np.array(values)


def without_checks(readout: ProbeReader, steps: int, noise: Noise) -> np.ndarray:
    """Trotter steps, as a sum over the time of the last noise event, with no density matrix.

    That event leaves a gauge-invariant mixture of basis states, and the evolution after it is
    noiseless. So it is enough to evolve one basis state of each gauge orbit. If the start is
    not gauge invariant, that still gives all but the gauge violations.
    """
    system = readout.system
    orbits = Orbits(system, range(system.model.lattice.num_vertices))
    kept, dephased, mixed = noise.step_channel(system.model.dimension)
    populations, values = _free_evolutions(readout, orbits, steps)
    # Seed 0 is the initial state. `ages[n, seed]` is the weight of a seed that is n steps old.
    ages = np.zeros((steps + 1, len(orbits.sizes) + 1))
    ages[0, 0] = 1
    averages = [values[0, 0]]
    for step in range(1, steps + 1):
        ages[1 : step + 1] = ages[:step].copy()
        before_noise = np.tensordot(ages[1 : step + 1], populations[1 : step + 1], 2)
        ages *= kept
        ages[0] = [0, *(dephased * before_noise + mixed * orbits.sizes / orbits.sizes.sum())]
        averages.append(np.tensordot(ages[: step + 1], values[: step + 1], 2))
    return np.array(averages)


def _free_evolutions(
    readout: ProbeReader, orbits: Orbits, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """By age and seed: the population of each orbit, and the probes' values."""
    system = readout.system
    dimension, seeds = system.model.dimension, len(orbits.sizes) + 1
    populations = np.empty((steps + 1, seeds, seeds - 1))
    values = np.empty((steps + 1, seeds, len(readout.probes), 2), dtype=complex)
    size = max(1, _BATCH_AMPLITUDES // dimension)
    for batch in np.split(np.arange(seeds), range(1, seeds, size)):
        if batch[0] == 0:
            states = system.initial_state()[None]
        else:
            states = (orbits.representatives[batch - 1, None] == np.arange(dimension)) + 0j
        for age in range(steps + 1):
            populations[age, batch] = orbits.totals(states.real**2 + states.imag**2)
            values[age, batch] = readout.of_states(states).transpose(2, 0, 1)
            states = system.step(states)
    for index, (observable, _) in enumerate(readout.probes):
        if observable.is_violation:
            # Θ differs within an orbit, so one member will not do; but it is conserved.
            sources, phases = system.transformation(*observable.indices)
            diagonal = (sources == np.arange(dimension)) * (1.0 if phases is None else phases)
            values[:, 1:, index, VALUE] = orbits.totals(diagonal) / orbits.sizes
    return populations, values
