"""A setting as Estimator observables, and an Estimator's answer as a tally.

After the basis change every operator is a sum of Z strings: one Pauli group, read from one set
of shots. No Estimator reports covariances, and its own error bars are wrong for so many
correlated strings. So we also ask for the products of weight and value, which come from the same
shots at no cost and give the covariance exactly.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BitArray
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit.result import Counts

from qiskit_d3.circuits.elementary import walsh_transform
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.methods.pubs.answers import Answer
from qiskit_d3.methods.setting import MeasurementSetting, Shots
from qiskit_d3.tallies.estimates import GRAM_SHAPE, Moments, gram

#: A projector on n qubits has up to 2^n Z strings, and Estimators handle them one by one.
MAX_QUBITS = 18

#: How many observables `moment_observables` gives, and the places of the first three.
NUM_MOMENTS = 6
IDENTITY, WEIGHT, VALUE = range(3)

_UPPER_TRIANGLE = np.triu_indices(3)

_ROUNDING = 1e-12


def moment_observables(setting: MeasurementSetting) -> list[SparsePauliOp]:
    """1, w, v, w², wv and v², on the qubits of the setting's circuit."""
    if len(setting.qubits) > MAX_QUBITS:
        raise TooLargeError(
            f"this projector spans {len(setting.qubits)} qubits, and so up to "
            f"2^{len(setting.qubits)} Pauli terms; the limit for an Estimator is {MAX_QUBITS} "
            "qubits. Run the same settings through a Sampler, which has no limit."
        )
    width = len(setting.qubits)
    scores = setting.all_scores({qubit: bit for bit, qubit in enumerate(setting.qubits)}, width)
    weights, values = (np.broadcast_to(part, (2,) * width).ravel() for part in scores)
    features = (np.ones_like(weights), weights, values)
    return [
        _z_strings(features[row] * features[column], setting)
        for row, column in zip(*_UPPER_TRIANGLE, strict=True)
    ]


def _z_strings(diagonal: np.ndarray, setting: MeasurementSetting) -> SparsePauliOp:
    coefficients = walsh_transform(diagonal)
    masks = np.flatnonzero(np.abs(coefficients) > 1e-14 * np.abs(coefficients).max())
    z = np.zeros((len(masks), setting.circuit.num_qubits), dtype=bool)
    z[:, setting.qubits] = masks[:, None] >> np.arange(len(setting.qubits)) & 1
    return SparsePauliOp(PauliList.from_symplectic(z, np.zeros_like(z)), coefficients[masks])


def moments_from_tally(tally: np.ndarray) -> np.ndarray:
    """What an Estimator would answer for the shots of `tally`."""
    return tally[_UPPER_TRIANGLE] / tally[0, 0]


def tally_from_moments(values: np.ndarray, shots: int) -> np.ndarray:
    """The Gram matrix of the `shots` that gave these `values` of `moment_observables`."""
    tally = np.zeros(GRAM_SHAPE)
    rows, columns = _UPPER_TRIANGLE
    tally[rows, columns] = tally[columns, rows] = values
    tally[0, 0] = 1
    return tally * shots


class ZStringEstimator(BackendEstimatorV2):
    """Qiskit's Estimator, spared the search for groups among strings that all commute.

    That search is quadratic in the strings. It also runs on rustworkx's threads, which a forked
    process lacks and would wait for forever.
    """

    def latest_shots(self, wires: Sequence[int]) -> Shots:
        """Those behind the last result, with qubit q from ``wires[q]``. One not measured is 0."""
        measured = np.flatnonzero(self._strings.z.any(axis=0))
        # Its own register was added last, and so comes first.
        readings = [text.split()[0] for text, n in self._counts.items() for _ in range(n)]
        bits = np.zeros((len(readings), 1 + max(*wires, *measured)), dtype=np.uint8)
        bits[:, measured] = BitArray.from_samples(readings, len(measured)).to_bool_array("little")
        return Shots.of(bits[:, wires])

    def _calc_expval_map(self, counts: list[Counts], metadata: list[dict]) -> dict:
        self._counts, self._strings = counts[-1], metadata[-1]["orig_paulis"]
        return super()._calc_expval_map(counts, metadata)

    def _create_measurement_circuits(
        self, circuit: QuantumCircuit, observable: PauliList, param_index: tuple[int, ...]
    ) -> list[QuantumCircuit]:
        return super()._create_measurement_circuits(circuit, _OneGroup(observable), param_index)


class _OneGroup(PauliList):
    def group_commuting(self, qubit_wise: bool = False) -> list[PauliList]:
        return [PauliList(self)]


def sweep_shape(answer: Answer) -> tuple[int, ...]:
    """The axes of an answer that follow that of the moments, less those that were spare."""
    shape = np.shape(answer.data.evs)
    if shape[:1] != (NUM_MOMENTS,):
        raise InputError("this is not the result of running PSV.pubs")
    if answer.label and answer.label.sweep is not None:
        return tuple(answer.label.sweep)
    axes = list(shape[1:])
    while axes and axes[0] == 1:
        del axes[0]
    return tuple(axes)


class EstimatorAnswers:
    """Each setting's `answers`, one per batch, at one `point` of a sweep."""

    def __init__(self, answers: Sequence[Sequence[Answer]], point: tuple[int, ...]) -> None:
        if len({len(repeats) for repeats in answers}) > 1:
            raise InputError("some settings were run more often than others")
        self._first = [repeats[0] for repeats in answers]
        shape = (NUM_MOMENTS, *sweep_shape(self._first[0]))
        #: By setting, batch and moment.
        self._values = np.array(
            [[answer.data.evs.reshape(shape)[:, *point] for answer in row] for row in answers]
        )
        # IBM Runtime names the shots for the whole job, other Estimators for each PUB.
        self._shots = [a.metadata.get("shots") or a.job_metadata.get("shots") for a in self._first]
        # Batches that share a seed are copies, and count as one.
        self._batches_differ = np.ptp(self._values, axis=1).max() > _ROUNDING

    @property
    def show_scatter(self) -> bool:
        """Whether they tell how much one run of a circuit differs from the next."""
        return self._batches_differ or all(self._shots)

    @property
    def from_aer(self) -> bool:
        return "simulator_metadata" in self._first[0].metadata

    @property
    def precision(self) -> float:
        """That of an Estimator with no shots, which may add Gaussian noise of this size."""
        return self._first[0].metadata.get("target_precision") or np.max(self._first[0].data.stds)

    def moments(self, random_settings: bool) -> Moments:
        if self._batches_differ:
            scatter = [gram(batches[:, WEIGHT], batches[:, VALUE]) for batches in self._values]
            return Moments.sampled(np.array(scatter), random_settings)
        values, first = self._values[:, 0], self._first[0]
        grams = np.array(
            [tally_from_moments(row, n or 1) for row, n in zip(values, self._shots, strict=True)]
        )
        if random_settings or all(self._shots):
            _warn_if_randomised(first)
            return Moments.sampled(grams, random_settings)
        if "ensemble_standard_error" in first.data:
            raise InputError(
                "IBM Runtime names the shots only in the result of the whole job; pass that, and "
                "not a part of it"
            )
        # A seeded Estimator adds the same noise to every PUB, as the identity's value gives away.
        independent = 1 if np.ptp(values[:, IDENTITY]) < _ROUNDING else len(values)
        noise = np.diag([1.0, 1.0, 0.0]) * self.precision**2 / independent
        exact = Moments.exact(grams)
        return Moments(exact.mean if abs(exact.weight) > _ROUNDING else np.zeros(3), noise)


def _warn_if_randomised(answer: Answer) -> None:
    options = answer.job_metadata.get("options") or {}
    switches = {**options.get("twirling", {}), **options.get("resilience", {})}
    if any(on is True for name, on in switches.items() if "enable" in name or "mitigation" in name):
        warnings.warn(
            "this Estimator twirled or mitigated, which makes the error bar from its shots too "
            "small; pass batches=10 or so to PSV.pubs, or set resilience_level=0",
            stacklevel=9,
        )
