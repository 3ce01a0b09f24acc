"""Evolution in continuous time, by the Chebyshev series of ``exp(−i H t)``.

SciPy's ``expm_multiply`` estimates norms with unseeded random vectors, and its cost is not known
beforehand. This series gives the same digits on every run, for a known number of products.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy.linalg.blas import zgemm
from scipy.special import jv

Operator = Callable[[np.ndarray], np.ndarray]
Bounds = tuple[float, float]

#: One series serves several times, as far as their states fit into so many amplitudes.
_MOST_TIMES, _MOST_AMPLITUDES = 64, 42_000_000


def series_length(bounds: Bounds, time: float) -> int:
    """The products with H that one series takes. Later terms are below 1e-14."""
    argument = (bounds[1] - bounds[0]) / 2 * time
    return int(argument + 11 * argument ** (1 / 3)) + 5


def _batches(marks: Sequence[int], dimension: int) -> Iterator[tuple[int, ...]]:
    """The marks of each series, counted from the last of the one before."""
    count = min(max(_MOST_AMPLITUDES // dimension, 1), _MOST_TIMES)
    for first in range(0, len(marks), count):
        reached = marks[first - 1] if first else 0
        yield tuple(mark - reached for mark in marks[first : first + count])


def count_products(bounds: Bounds, dimension: int, dt: float, marks: Sequence[int]) -> int:
    """Those with H that `evolve` takes."""
    return sum(series_length(bounds, dt * batch[-1]) for batch in _batches(marks, dimension))


@lru_cache(maxsize=4)
def _weights(centre: float, radius: float, dt: float, marks: tuple[int, ...]) -> np.ndarray:
    """By order and mark."""
    times = dt * np.array(marks)
    orders = np.arange(series_length((-radius, radius), times[-1]))[:, None]
    weights = np.array([2, -2j, -2, 2j])[orders % 4] * jv(orders, radius * times)
    weights[0] /= 2
    return np.asarray(weights * np.exp(-1j * centre * times))


def evolve(
    hamiltonian: Operator, bounds: Bounds, state: np.ndarray, dt: float, marks: Sequence[int]
) -> Iterator[np.ndarray]:
    """Yield ``exp(−i H n dt) state`` for the ascending `marks` n. H's levels lie in `bounds`."""
    centre, radius = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2 or 1.0

    def twice_scaled(vector: np.ndarray) -> np.ndarray:
        product = hamiltonian(vector)
        product -= centre * vector
        product *= 2 / radius
        return product

    def polynomials(previous: np.ndarray) -> Iterator[np.ndarray]:
        yield previous
        current = twice_scaled(previous) / 2
        while True:
            yield current
            previous, current = current, twice_scaled(current) - previous

    for batch in _batches(marks, len(state)):
        weights = _weights(centre, radius, dt, batch)
        terms = polynomials(state if state.imag.any() else state.real.copy())
        sums, at_once = np.zeros((len(state), len(batch)), complex, "F"), 1 + len(batch) // 4
        for first in range(0, len(weights), at_once):
            own = weights[first : first + at_once]
            vectors = np.array([*islice(terms, len(own))])
            sums = zgemm(1, vectors.T, own, beta=1, c=sums, overwrite_c=True)
        for column in sums.T:
            yield (state := column.copy())  # a view would keep all the sums
        del sums, column, terms
