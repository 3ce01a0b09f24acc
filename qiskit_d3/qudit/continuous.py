"""Evolution in continuous time, by the Chebyshev series of ``exp(−i H dt)``.

SciPy's ``expm_multiply`` estimates norms with unseeded random vectors, and its cost is not known
beforehand. This series gives the same digits on every run, for a known number of products.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import jv

Operator = Callable[[np.ndarray], np.ndarray]


def series_length(bounds: tuple[float, float], dt: float) -> int:
    """The products with H that one step takes. Later terms are below 1e-14."""
    argument = (bounds[1] - bounds[0]) / 2 * dt
    return int(argument + 11 * argument ** (1 / 3)) + 5


def evolve(
    hamiltonian: Operator, bounds: tuple[float, float], state: np.ndarray, dt: float, steps: int
) -> Iterator[np.ndarray]:
    """Yield ``exp(−i H n dt) state`` for n from 0 to `steps`. H's spectrum lies within `bounds`."""
    centre, radius = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2 or 1.0
    orders = np.arange(series_length((-radius, radius), dt))
    weights = 2 * (-1j) ** orders * jv(orders, radius * dt) * np.exp(-1j * centre * dt)

    def scaled(vector: np.ndarray) -> np.ndarray:
        return (hamiltonian(vector) - centre * vector) / radius

    yield state
    for _ in range(steps):
        previous, current = state, scaled(state)
        state = weights[0] / 2 * previous + weights[1] * current
        for weight in weights[2:]:
            previous, current = current, 2 * scaled(current) - previous
            state += weight * current
        yield state
