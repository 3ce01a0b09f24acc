"""A measurement setting: a basis change, and the score of each outcome that follows it."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import SamplerPubResult

from qiskit_d3.circuits.elementary import without_inverse_pairs
from qiskit_d3.circuits.groups.bases import LocalBasis
from qiskit_d3.circuits.operations import active_wires
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.theory.lattice import parallel_layers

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


class Calibrated(NamedTuple):
    """The qubits that `setting` reads, all put in `bit`."""

    setting: "MeasurementSetting"
    bit: int


@dataclass(frozen=True)
class MeasurementSetting:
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
    #: Those bits of the syndrome, unless it has `parts`.
    heeds: tuple[int, ...] = ()
    #: The settings of single places, if this one scores their sum times `share`.
    parts: tuple["MeasurementSetting", ...] = ()
    share: float = 1.0
    #: Whether `score` is to be corrected by a calibration; and what a calibration's circuit does.
    corrects_readout: bool = False
    calibrates: Calibrated | None = None
    #: If it reads nothing but Gauss laws and a gauge-invariant operator on some links: those.
    observed_links: frozenset[int] = frozenset()

    @property
    def places(self) -> tuple["MeasurementSetting", ...]:
        """The `parts`, if they share no qubit."""
        is_apart = len(self.qubits) == sum(len(part.qubits) for part in self.parts)
        return self.parts if is_apart else ()

    def with_parts(self, parts: Sequence["MeasurementSetting"]) -> "MeasurementSetting":
        def score(bits: Bits) -> Scores:
            weights, values = zip(*(part.score(bits) for part in parts), strict=True)
            return np.asarray(self.share * sum(weights)), np.asarray(self.share * sum(values))

        return replace(
            self,
            qubits=tuple(dict.fromkeys(qubit for part in parts for qubit in part.qubits)),
            score=score,
            reads_syndrome=any(part.reads_syndrome for part in parts),
            parts=tuple(parts),
            observed_links=frozenset().union(*(part.observed_links for part in parts)),
        )

    def heeding(self, syndrome_bits: Sequence[int]) -> "MeasurementSetting":
        """With the weight 0 where one of these bits of the syndrome is 1."""
        keys = [syndrome_key(index) for index in syndrome_bits]

        def score(bits: Bits) -> Scores:
            # The circuit of an early time point has only the first bits.
            failed = np.any([bits[key] for key in keys if key in bits], axis=0)
            weights, values = self.score(bits)
            return np.where(failed, 0, weights), np.where(failed, 0, values)

        return replace(self, score=score, reads_syndrome=True, heeds=tuple(syndrome_bits))

    def all_scores(self, positions: Mapping[int, int], width: int) -> Scores:
        """The scores of all outcomes of `width` bits, where qubit q is bit ``positions[q]``.

        They broadcast to the shape (2, …, 2), the last axis being bit 0.
        """
        axes = np.indices((2,) * width, dtype=np.uint8, sparse=True)
        return self.score({qubit: axes[-1 - positions[qubit]] for qubit in self.qubits})

    def scores_of(self, shots: "Shots") -> Scores:
        """Each one's weight and weighted value. A shot that failed a check has weight 0."""
        weights, values = self.score(shots.columns)
        passed = np.ones(len(shots.passed)) if self.reads_syndrome else shots.passed
        return weights * passed, values * passed

    def tally(self, shots: "Shots") -> np.ndarray:
        return gram(*self.scores_of(shots))


@dataclass(frozen=True)
class Shots:
    """The final bits, as (shot, qubit), and whether each shot passed all its checks."""

    bits: np.ndarray
    passed: np.ndarray
    #: The outcomes of the checks, as (shot, bit), if there were any.
    syndrome: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), dtype=np.uint8))

    @property
    def columns(self) -> Bits:
        checks = {syndrome_key(index): column for index, column in enumerate(self.syndrome.T)}
        return dict(enumerate(self.bits.T)) | checks

    @classmethod
    def of(cls, bits: np.ndarray, syndrome: np.ndarray | None = None) -> "Shots":
        syndrome = (bits[:, :0] if syndrome is None else syndrome).astype(np.uint8)
        return cls(bits.astype(np.uint8), np.count_nonzero(syndrome, axis=1) == 0, syndrome)

    @classmethod
    def from_sampler(cls, result: SamplerPubResult) -> "Shots":
        names = [name for name in (READOUT, SYNDROME) if name in result.data]
        return cls.of(*(result.data[name].to_bool_array(order="little") for name in names))


def mean_settings(by_place: Sequence[list[MeasurementSetting]]) -> list[MeasurementSetting]:
    """The settings of the mean over places.

    The estimate is ``Σ_p <O_p Π_p> / Σ_p <Π_p>``, where Π_p verifies the neighbourhood of the place
    p. A shot's weight and value are those sums, so the error bar holds the correlations between
    places.

    Places share a circuit if they have the same one, or if theirs use different qubits.

    Args:
        by_place: The settings of each place. All have equally many.
    """
    if len(by_place) == 1:
        return by_place[0]
    if len({tuple(setting.name for setting in settings) for settings in by_place}) == 1:
        layers = [list(by_place)]
    else:
        layers = parallel_layers(by_place, uses=_qubits_used)
    # Estimates average over settings, and a place is in only one layer of those.
    share = len(layers) / len(by_place)
    return [_together(parts, share) for layer in layers for parts in zip(*layer, strict=True)]


def _qubits_used(settings: list[MeasurementSetting]) -> set[int]:
    return {q for setting in settings for q in (*setting.qubits, *active_wires(setting.circuit))}


def _together(parts: Sequence[MeasurementSetting], share: float) -> MeasurementSetting:
    """One setting that scores `share` times the sum of `parts`."""
    circuits = {part.name: part.circuit for part in parts}
    name, circuit = parts[0].name, parts[0].circuit
    if len(circuits) > 1:
        name += "-and-" + hashlib.sha256(" ".join(circuits).encode()).hexdigest()[:8]
        circuit = QuantumCircuit(max(own.num_qubits for own in circuits.values()))
        for own in circuits.values():
            circuit.compose(own, range(own.num_qubits), inplace=True)
    return replace(parts[0], name=name, circuit=circuit, share=share).with_parts(parts)
