"""The qudit path against Cirq, on one thread."""

import cirq
import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits
from timing import best_time, print_table

from qiskit_d3 import Lattice, Model
from qiskit_d3.qudit import averaged
from qiskit_d3.qudit.readout import Probe, ProbeReader
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import default_observable, parse_observable

DT, STEPS = 0.25, 100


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
        theirs, ours = against_cirq()
    print_table(
        ["Cirq", "qudit", "ratio"],
        [[f"{theirs * 1e3:.0f} ms", f"{ours * 1e3:.0f} ms", f"{theirs / ours:.1f}"]],
    )
