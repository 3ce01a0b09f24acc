"""Scores under which misread bits cancel, their slopes, and circuits that measure the misreads.

A score is a table over outcomes. With each qubit's inverse confusion matrix applied to that table,
its mean over what is read is the old score's mean over what was there. So an estimate stays a ratio
of sums. *Misreads* are an array of (qubit, its true bit).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.errors import InputError
from qiskit_d3.methods.readout import MOST_CORRECTED_QUBITS
from qiskit_d3.methods.setting import Bits, Calibrated, MeasurementSetting, Scores, Shots
from qiskit_d3.tallies.sums import Marginal

#: A qubit that tells less of its state would need over a hundred times the shots.
_LEAST_CONTRAST = 0.1

#: Slopes only give the size of an error, so a sample will do. Twelve qubits have no more outcomes.
MOST_OUTCOMES = 4096


def to_correct(setting: MeasurementSetting) -> MeasurementSetting:
    """`setting`, marked to be `corrected` once its misreads are known.

    Raises:
        InputError: If that would take too large a table.
    """
    size = max(len(part.qubits) for part in setting.parts or [setting])
    if size > MOST_CORRECTED_QUBITS:
        raise InputError(
            f"+readout corrects up to {MOST_CORRECTED_QUBITS} qubits together, and one score here "
            f"reads {size}. Verify within a radius, or measure a smaller observable."
        )
    return replace(setting, corrects_readout=True)


def calibration_settings(settings: Sequence[MeasurementSetting]) -> list[MeasurementSetting]:
    """Number 2i puts the qubits of setting i in 0, and the next one in 1. They only count shots."""
    return [
        MeasurementSetting(
            f"{setting.name}-in-{bit}",
            all_in(bit, setting.circuit.num_qubits),
            qubits=(),
            score=lambda bits: (np.ones(1), np.zeros(1)),
            calibrates=Calibrated(setting, bit),
        )
        for setting in settings
        for bit in (0, 1)
    ]


def all_in(bit: int, width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    if bit:
        circuit.x(range(width))
    return circuit


def confusion_matrices(misreads: np.ndarray) -> np.ndarray:
    """The chances of (qubit, true bit, reading)."""
    of_zero, of_one = misreads.T
    return np.array([[1 - of_zero, of_zero], [of_one, 1 - of_one]]).transpose(2, 0, 1)


def corrected(setting: MeasurementSetting, misreads: np.ndarray) -> MeasurementSetting:
    """The setting whose scores undo these `misreads`.

    Raises:
        InputError: If a qubit reads nearly at random, or worse.
    """
    if setting.parts:
        return setting.with_parts([corrected(part, misreads) for part in setting.parts])
    qubits = setting.qubits
    for qubit in qubits:
        if (contrast := 1 - misreads[qubit].sum()) < _LEAST_CONTRAST:
            how = "nearly at random" if contrast > -_LEAST_CONTRAST else "wrongly in most shots"
            raise InputError(f"bit {qubit} reads {how}, which +readout cannot undo")

    @cache
    def tables() -> list[np.ndarray]:
        inverses = np.linalg.inv(confusion_matrices(misreads[list(qubits)]))
        plain = setting.all_scores({qubit: bit for bit, qubit in enumerate(qubits)}, len(qubits))
        found = []
        for table in plain:
            table = np.broadcast_to(table, (2,) * len(qubits))
            for inverse in inverses:  # each acts on the last axis, and makes that the first
                table = inverse @ table.reshape(-1, 2).T
            found.append(table.ravel())
        return found

    def score(bits: Bits) -> Scores:
        outcome = sum(bits[qubit].astype(np.int32) << bit for bit, qubit in enumerate(qubits))
        weights, values = tables()
        return weights[outcome], values[outcome]

    table_only = replace(setting, score=score)
    return table_only.heeding(setting.heeds) if setting.reads_syndrome else table_only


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
