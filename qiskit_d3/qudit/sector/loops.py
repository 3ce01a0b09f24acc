"""The compiled loop of a large pure gauge theory. It stores no matrix, and checks no bounds."""

import numpy as np

from qiskit_d3.storage.compiled import compiled

_BLOCK = 1024  # sums that stay in the cache while all moves are added to them


@compiled(nogil=True, _nrt=False)
def add_moved(
    sums: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    of_rows: np.ndarray,
    of_columns: np.ndarray,
    weights: np.ndarray,
    indices: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    """To each sum, add for each move its weight times the amplitude of the entry that it leads to.

    `rows` and `columns` place the sums in the array, and `indices` name each entry's amplitude.
    """
    for first in range(0, len(sums), _BLOCK):
        block = range(np.uintp(first), np.uintp(min(first + _BLOCK, len(sums))))
        for move, weight in enumerate(weights):
            of_row, of_column = of_rows[move], of_columns[move]
            for n in block:
                sums[n] += weight * amplitudes[indices[of_row[rows[n]] + of_column[columns[n]]]]
