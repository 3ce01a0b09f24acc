"""Complex states and matrices as real ones: one more bit tells the imaginary parts."""

from collections.abc import Iterable

import numpy as np

from qiskit_d3.engines.kernel import empty_vectors
from qiskit_d3.storage.compiled import compiled

#: The label of that bit, which is higher than any wire.
IMAGINARY = 1 << 20


def bits_of(wires: Iterable[int]) -> list[int]:
    return [*wires, IMAGINARY]


def as_real(matrices: np.ndarray) -> np.ndarray:
    upper = np.concatenate([matrices.real, -matrices.imag], axis=-1)
    lower = np.concatenate([matrices.imag, matrices.real], axis=-1)
    return np.concatenate([upper, lower], axis=-2)


def amplitudes(state: np.ndarray) -> np.ndarray:
    real, imaginary = state.reshape(2, -1)
    return real + 1j * imaginary


def probabilities(states: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
    """An array of (state, basis state), for the `chosen` states or for all."""
    chosen = np.arange(len(states)) if chosen is None else chosen
    found = empty_vectors(len(chosen), states.shape[1] // 2, states.dtype)
    _add_squares(states, chosen, found)
    return found


@compiled(nogil=True)
def _add_squares(states: np.ndarray, chosen: np.ndarray, found: np.ndarray) -> None:
    size = found.shape[1]
    for index in range(len(chosen)):
        real, imaginary = states[chosen[index], :size], states[chosen[index], size:]
        for i in range(size):
            found[index, i] = real[i] * real[i] + imaginary[i] * imaginary[i]
