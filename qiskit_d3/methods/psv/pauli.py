"""A setting as Estimator observables, and an Estimator's answer as a tally.

After the basis change every operator is a sum of Z strings: one Pauli group, read from one set
of shots. No Estimator reports covariances, and its own error bars are wrong for so many
correlated strings. So we also ask for the products of weight and value, which come from the same
shots at no cost and give the covariance exactly.
"""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BitArray
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit.result import Counts

from qiskit_d3.circuits.elementary import walsh_transform
from qiskit_d3.errors import TooLargeError
from qiskit_d3.methods.setting import MeasurementSetting, Shots
from qiskit_d3.tallies.estimates import GRAM_SHAPE

#: A projector on n qubits has up to 2^n Z strings, and Estimators handle them one by one.
MAX_QUBITS = 18

#: How many observables `moment_observables` gives, and the places of the first three.
NUM_MOMENTS = 6
IDENTITY, WEIGHT, VALUE = range(3)

_UPPER_TRIANGLE = np.triu_indices(3)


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
