"""Complex states and matrices as real ones: one more bit tells the imaginary parts."""

from collections.abc import Iterable

import numpy as np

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


def probabilities(states: np.ndarray) -> np.ndarray:
    """An array of (state, basis state)."""
    parts = states.reshape(len(states), 2, states.shape[1] // 2)
    return np.einsum("spi,spi->si", parts, parts)
