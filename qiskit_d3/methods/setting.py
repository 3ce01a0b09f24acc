"""A measurement setting: a basis change, and the score of each outcome that follows it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import SamplerPubResult

from qiskit_d3.circuits.elementary import without_inverse_pairs
from qiskit_d3.circuits.groups.bases import LocalBasis
from qiskit_d3.tallies.estimates import gram

#: For each qubit, its measured bit in every sample. The arrays need only broadcast together.
Bits = Mapping[int, np.ndarray]
Scores = tuple[np.ndarray, np.ndarray]

READOUT, SYNDROME = "d3_readout", "d3_syndrome"


def syndrome_key(index: int) -> int:
    """Where `Bits` holds syndrome bit number `index`, for a setting that reads the syndrome."""
    return -1 - index


@dataclass(frozen=True)
class Register:
    """A link or site, read in `basis`."""

    qubits: tuple[int, ...]
    basis: LocalBasis

    def outcome(self, bits: Bits) -> np.ndarray:
        return np.asarray(sum(bits[qubit] << bit for bit, qubit in enumerate(self.qubits)))

    def valid(self, bits: Bits) -> np.ndarray:
        return self.basis.valid[self.outcome(bits)]

    def reading(self, bits: Bits) -> np.ndarray:
        return self.basis.reading[self.outcome(bits)]

    def eigenvalue(self, bits: Bits, index: int = 0) -> np.ndarray:
        return self.basis.eigenvalues[index][self.outcome(bits)]


def with_basis_changes(circuit: QuantumCircuit, registers: Iterable[Register]) -> QuantumCircuit:
    """A copy of `circuit`, followed by each register's basis change."""
    circuit = circuit.copy()
    for register in registers:
        circuit.compose(register.basis.circuit, register.qubits, inplace=True)
    return without_inverse_pairs(circuit)


@dataclass(frozen=True)
class Setting:
    """`circuit` acts on the data qubits and any clean ancillas after them.

    `score` gives each outcome's weight and weighted value, and looks only at `qubits`. Settings
    with one `name` have one circuit, so they can share their shots.
    """

    name: str
    circuit: QuantumCircuit
    qubits: tuple[int, ...]
    score: Callable[[Bits], Scores]
    #: Whether `score` applies the checks itself, and so may heed only some of them.
    reads_syndrome: bool = False
    #: The settings of places that share no qubit, if this one scores their sum times `share`.
    places: tuple["Setting", ...] = ()
    share: float = 1.0

    def all_scores(self, positions: Mapping[int, int], width: int) -> Scores:
        """The scores of all outcomes of `width` bits, where qubit q is bit ``positions[q]``.

        They broadcast to the shape (2, …, 2), the last axis being bit 0.
        """
        axes = np.indices((2,) * width, dtype=np.uint8, sparse=True)
        return self.score({qubit: axes[-1 - positions[qubit]] for qubit in self.qubits})

    def tally(self, shots: "Shots") -> np.ndarray:
        """The Gram matrix of `shots`. A shot that failed a check has weight 0."""
        bits = dict(enumerate(shots.bits.T))
        if self.reads_syndrome:
            bits |= {syndrome_key(index): column for index, column in enumerate(shots.syndrome.T)}
            return gram(*self.score(bits))
        weights, values = self.score(bits)
        return gram(weights * shots.passed, values * shots.passed)


@dataclass(frozen=True)
class Shots:
    """The final bits, as (shot, qubit), and whether each shot passed all its checks."""

    bits: np.ndarray
    passed: np.ndarray
    #: The outcomes of the checks, as (shot, bit), if there were any.
    syndrome: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), dtype=np.uint8))

    @classmethod
    def from_sampler(cls, result: SamplerPubResult) -> "Shots":
        bits = result.data[READOUT].to_bool_array(order="little").astype(np.uint8)
        syndrome = np.zeros((len(bits), 0), dtype=np.uint8)
        if SYNDROME in result.data:
            syndrome = result.data[SYNDROME].to_bool_array(order="little").astype(np.uint8)
        return cls(bits, np.count_nonzero(syndrome, axis=1) == 0, syndrome)
