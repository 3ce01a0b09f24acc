"""The slopes of a setting's mean score against each qubit's misreads, from a sample of outcomes."""

import numpy as np

from qiskit_d3.methods.readout.scores import confusion_matrices
from qiskit_d3.methods.setting import Bits, MeasurementSetting, Shots
from qiskit_d3.tallies.sums import Marginal

#: Slopes only give the size of an error, so a sample will do. Twelve qubits have no more outcomes.
MOST_OUTCOMES = 4096


def slopes_of(
    setting: MeasurementSetting, misreads: np.ndarray, bits: Bits, chances: np.ndarray
) -> np.ndarray:
    """An entry of `Tallies.slopes`, for one sample whose outcomes `bits` have these `chances`."""
    found = np.zeros((*misreads.shape, 5))
    found[..., 0], found[..., 1] = 1, misreads
    inverses = np.linalg.pinv(confusion_matrices(misreads))
    for part in setting.parts or [setting]:
        if not (qubits := [qubit for qubit in part.qubits if qubit in bits]):
            continue
        # Row 0 is as read, and each other row has one bit flipped.
        flips = np.eye(len(qubits) + 1, len(qubits), -1, dtype=np.uint8)
        flipped = {qubit: bits[qubit] ^ flips[:, [n]] for n, qubit in enumerate(qubits)}
        weights, values = part.score({**bits, **flipped})
        features = (weights, values.real, values.imag)
        scores = np.array([np.broadcast_to(f, (len(flips), len(chances))) for f in features])
        for row, qubit in enumerate(qubits, start=1):
            from_zero_to_one = (scores[:, row] - scores[:, 0]) * (1 - 2.0 * bits[qubit])
            by_true_bit = from_zero_to_one @ (chances[:, None] * inverses[qubit][bits[qubit]])
            found[qubit, :, 2:] += setting.share * (by_true_bit * [1, -1]).T
    return found


def slopes_of_marginal(
    setting: MeasurementSetting, misreads: np.ndarray, marginal: Marginal, most: int = MOST_OUTCOMES
) -> np.ndarray:
    """For one that lists all outcomes. It holds the qubits of one place, or of all."""
    outcomes, chances = _thinned(marginal.chances, most)
    bits = {q: (outcomes >> bit & 1).astype(np.uint8) for bit, q in enumerate(marginal.qubits)}
    return slopes_of(setting, misreads, bits, chances)


def slopes_of_shots(setting: MeasurementSetting, misreads: np.ndarray, shots: Shots) -> np.ndarray:
    """The sum over all `shots`."""
    packed = np.packbits(np.hstack([shots.bits, shots.syndrome]), axis=1)
    rows = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
    if not setting.reads_syndrome:
        counts = counts * shots.passed[firsts]
    kept, chances = _thinned(counts / len(rows), MOST_OUTCOMES)
    bits = {key: column[firsts[kept]] for key, column in shots.columns.items()}
    return len(rows) * slopes_of(setting, misreads, bits, chances)


def _thinned(chances: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of at `most` so many outcomes, and the chances that they stand for."""
    if len(chances) <= most:
        return np.arange(len(chances)), chances
    ends = np.cumsum(chances.clip(min=0), dtype=float)
    # Evenly spaced draws would follow the pattern of the bits.
    drawn = (np.arange(most) + np.random.default_rng(0).random(most)) / most * ends[-1]
    outcomes, counts = np.unique(np.searchsorted(ends[:-1], drawn, "right"), return_counts=True)
    return outcomes, counts * ends[-1] / most
