"""The pieces of a trajectory. Each draws its faults first, and then acts on a state."""

from collections import defaultdict
from functools import cache
from typing import Any, Protocol

import numpy as np
from qiskit.quantum_info import Chi, Operator, Pauli, pauli_basis
from qiskit_aer.noise.errors.base_quantum_error import BaseQuantumError

from qiskit_d3.circuits.operations import Operation, reuse_ancillas
from qiskit_d3.engines.aer_trajectories.fusion import Matrix, apply_blocks, fuse
from qiskit_d3.errors import InputError
from qiskit_d3.theory.noise import Noise

_Z = Pauli("Z").to_matrix()


class Stage(Protocol):
    #: The chance of a fault; where there are unlike kinds, of the rarest.
    fault_chance: float

    def draw(self, rng: np.random.Generator, count: int) -> dict[int, Any]:
        """The faults of those among `count` trajectories that have any, by their position."""

    def apply(self, state: np.ndarray, faults: Any, threads: int) -> np.ndarray:
        """The new state. `faults` is None for a trajectory that has none."""


class PauliChances:
    """Errors as chances of Paulis. That is exact for Pauli errors, and a twirl for others."""

    def __init__(self, may_twirl: bool) -> None:
        self._may_twirl, self._known = may_twirl, dict[str, np.ndarray]()

    def __call__(self, error: BaseQuantumError) -> np.ndarray:
        if error.id not in self._known:
            process = Chi(error.to_quantumchannel()).data / 2**error.num_qubits
            chances = process.diagonal().real
            if not self._may_twirl and np.abs(process - np.diag(chances)).max() > 1e-12:
                raise InputError(
                    "aer-trajectories draws Pauli errors, and this NoiseModel has others, such "
                    "as relaxation or a coherent error. Use the engine aer."
                )
            self._known[error.id] = np.maximum(chances, 0)
        return self._known[error.id]


@cache
def _paulis(num_qubits: int) -> list[np.ndarray]:
    return [pauli.to_matrix() for pauli in pauli_basis(num_qubits)]


class CircuitStage:
    """A noisy circuit on `width` kept wires. Wires past those are ancillas that must read 0.

    A measurement projects and never samples, so the state's squared norm becomes the chance to
    have passed. A reading of 0 from an ancilla in 1 is a fault like any other.
    """

    def __init__(self, operations: list[Operation], width: int, chances: PauliChances) -> None:
        ancillas = {wire for operation in operations for wire in operation.wires if wire >= width}
        gates: list[Matrix] = []
        #: Where a fault can come: the gate before it, its wires, and the chance of each Pauli.
        self._sites: list[tuple[int, tuple[int, ...], np.ndarray]] = []

        def add_site(wires: tuple[int, ...], site_chances: np.ndarray) -> None:
            taken = self._sites and self._sites[-1][0] == len(gates) - 1
            if taken or not gates or gates[-1].wires != wires:
                gates.append(Matrix(np.eye(2 ** len(wires)), wires))
            self._sites.append((len(gates) - 1, wires, site_chances))

        for action, wires, clbits, readout in reuse_ancillas(operations, ancillas, width):
            if hasattr(action, "for_aer"):
                action = action.for_aer()
            if isinstance(action, BaseQuantumError):
                add_site(wires, chances(action))
            elif clbits:
                reads_zero = np.array([1.0, 0.0]) if readout is None else readout[:, 0]
                if reads_zero[1]:
                    add_site(wires, np.array([*reads_zero, 0, 0]) / reads_zero.sum())
                gates.append(Matrix(np.diag([np.sqrt(reads_zero.sum()), 0]), wires))
            elif action.name != "reset":
                gates.append(Matrix(Operator(action).data, wires))
        self._kept = 2**width
        self.num_qubits = max([width, *(wire + 1 for gate in gates for wire in gate.wires)])
        self._blocks = fuse(gates)
        self._fault_chances = np.array([site[2][1:].sum() for site in self._sites])
        self.fault_chance = float(1 - np.prod(1 - self._fault_chances))

    def draw(self, rng: np.random.Generator, count: int) -> dict[int, Any]:
        faults: defaultdict[int, dict[int, Matrix]] = defaultdict(dict)
        for position, site in np.argwhere(
            rng.random((count, len(self._sites))) < self._fault_chances
        ):
            gate, wires, chances = self._sites[site]
            pauli = 1 + rng.choice(len(chances) - 1, p=chances[1:] / self._fault_chances[site])
            faults[int(position)][gate] = Matrix(_paulis(len(wires))[pauli], wires)
        return faults

    def apply(self, state: np.ndarray, faults: Any, threads: int) -> np.ndarray:
        if len(state) < 2**self.num_qubits:
            state = np.concatenate([state, np.zeros(2**self.num_qubits - len(state), complex)])
        if not self._blocks:
            return state
        return apply_blocks(state, self._blocks, faults or {}, threads)[: self._kept]


class StepNoiseStage:
    """The paper's noise of one step. A random Z on each qubit averages to complete dephasing."""

    def __init__(self, noise: Noise, dimension: int, uniform: CircuitStage) -> None:
        self._chances, self._uniform = noise.step_channel(dimension), uniform
        self.fault_chance = min(filter(None, self._chances[1:]), default=0.0)

    def draw(self, rng: np.random.Generator, count: int) -> dict[int, Any]:
        events = rng.choice(3, size=count, p=self._chances)
        return {
            int(position): (events[position] == 2, rng.integers(2, size=self._uniform.num_qubits))
            for position in np.flatnonzero(events)
        }

    def apply(self, state: np.ndarray, faults: Any, threads: int) -> np.ndarray:
        if faults is None:
            return state
        mixed, flipped = faults
        if mixed:
            state = self._uniform.apply(np.array([np.linalg.norm(state) + 0j]), None, threads)
        flips = [Matrix(_Z, (int(wire),)) for wire in np.flatnonzero(flipped)]
        return apply_blocks(state, fuse(flips), {}, threads)
