"""The qudit path against dense matrices and against Cirq, on one thread."""

from collections import deque

import cirq
import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits
from timing import best_time, print_table

from qiskit_d3 import Lattice, Model
from qiskit_d3.qudit import averaged, trajectories
from qiskit_d3.qudit.readout import Probe, ProbeReader
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.noise import Noise
from qiskit_d3.theory.observables import default_observable, parse_observable

DT, STEPS, GAMMA, BATCH = 0.25, 100, 0.2, 25


def against_dense_matrices() -> tuple[float, float]:
    """Seconds per noisy step of one 2x1 trajectory."""
    system, rng = QuditSystem(Model(Lattice(2, 1)), DT), np.random.default_rng(1)
    size, noise = system.model.dimension, Noise("random-unitary", GAMMA)
    step, state = system.step(np.eye(size, dtype=complex)).T.copy(), system.initial_state()

    def dense() -> np.ndarray:
        vector = rng.normal(size=size) + 1j * rng.normal(size=size)
        vector /= np.linalg.norm(vector)
        householder = np.eye(size) - 2 * np.outer(vector, vector.conj())
        unitary = np.exp(1j * GAMMA * rng.normal(size=size))[:, None] * householder
        return unitary @ (step @ state)

    def ours() -> None:
        deque(
            trajectories.evolve(system, noise, [system.trotter_step] * STEPS, BATCH, rng), maxlen=0
        )

    return best_time(dense, 20), best_time(ours) / STEPS / BATCH


class Diagonal(cirq.Gate):
    """A diagonal on all links, applied in place: the fastest form that Cirq allows."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = entries

    def _qid_shape_(self) -> tuple[int, ...]:
        return self.entries.shape

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray:
        args.target_tensor *= self.entries.transpose(np.argsort(args.axes))
        return args.target_tensor


def against_cirq() -> tuple[float, float]:
    """Seconds for the plaquette at each of 100 ideal steps of 3x1, our set-up included."""
    model = Model(Lattice(3, 1))
    system, plaquette = QuditSystem(model, DT), default_observable(model)
    links, values = cirq.LineQid.range(6, dimension=6), system.diagonal(plaquette.terms)
    energies = system.diagonal(parse_observable("magnetic_energy", model).terms)
    magnetic = Diagonal(np.exp(-1j * DT * energies).reshape(system.shape)).on(*links)
    link_factor = expm(-1j * DT * model.link_hamiltonian())
    electric = cirq.MatrixGate(link_factor, qid_shape=(6,)).on_each(links)
    circuit = cirq.Circuit([magnetic, *electric] * STEPS)
    simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)

    def theirs() -> list[float]:
        moments = simulator.simulate_moment_steps(circuit, initial_state=system.initial_state())
        return [np.abs(m.state_vector()) ** 2 @ values for i, m in enumerate(moments) if i % 2]

    def ours() -> np.ndarray:
        fresh = QuditSystem(model, DT)
        return averaged.noiseless(
            ProbeReader(fresh, [Probe(plaquette)]), [fresh.trotter_step] * STEPS
        )

    np.testing.assert_allclose(theirs(), ours()[1:, 0, 1].real, atol=1e-9)
    return best_time(theirs, 3), best_time(ours)


if __name__ == "__main__":
    with threadpool_limits(1):
        cases = {
            "noisy 2x1 step, against dense matrices": against_dense_matrices(),
            "ideal 3x1, 100 steps, against Cirq": against_cirq(),
        }
    print_table(
        ["case", "theirs", "ours", "ratio"],
        [
            [name, f"{a * 1e3:.4g} ms", f"{b * 1e3:.3g} ms", f"{a / b:.3g}"]
            for name, (a, b) in cases.items()
        ],
    )
