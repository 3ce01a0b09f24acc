"""The plaquette states of an open lattice, and the one of them that has the lowest energy.

Such a state is the product over plaquettes of f(class of U_p). On an open lattice the U_p are
independent, so its energy has a closed form. With ``c(g) = Σ_h f(h) f(gh)``, a link's
multiplication by g has the mean c(g), once for each plaquette beside that link.
"""

from functools import lru_cache

import numpy as np

from qiskit_d3.theory.model import Model

#: Digits that are kept of an amplitude, so that every machine builds the same circuit.
_DIGITS = 7


class PlaquetteEnergy:
    """``<H_E + H_B>``, for an array of (plaquette, class) of amplitudes whose rows have norm 1."""

    def __init__(self, model: Model) -> None:
        group, lattice = model.group, model.lattice
        #: From the amplitudes of the classes to those of the elements.
        self.spread = np.array([group.in_class_of(c[0]) / np.sqrt(len(c)) for c in group.classes])
        moved = self.spread[:, group.product]
        #: For each g, c(g) as a quadratic form.
        self._overlaps = np.einsum("ah,bgh->gab", self.spread, moved)
        #: H_E of a link is the sum of its multiplications, with these shares.
        shares = model.link_hamiltonian()[0]
        self._electric = np.outer(model.link_weights or np.ones(lattice.num_links), shares)
        weights = model.plaquette_weights or np.ones(lattice.num_plaquettes)
        self._magnetic = -model.coupling * np.outer(weights, self.spread**2 @ group.trace)
        #: The two plaquettes beside each link. The outside counts as one more, whose c is 1.
        self._beside = np.full((2, lattice.num_links), lattice.num_plaquettes)
        for number, (bottom, right, top, left) in enumerate(lattice.plaquettes):
            self._beside[0, [bottom, right]] = self._beside[1, [top, left]] = number

    def with_gradient(self, amplitudes: np.ndarray) -> tuple[float, np.ndarray]:
        halves = np.einsum("gab,pb->pga", self._overlaps, amplitudes)
        c = np.vstack([np.einsum("pga,pa->pg", halves, amplitudes), np.ones(len(self._overlaps))])
        one, other = c[self._beside]
        by_c = np.zeros_like(c)
        np.add.at(by_c, self._beside, [self._electric * other, self._electric * one])
        energy = np.sum(self._electric * one * other) + np.sum(self._magnetic * amplitudes**2)
        return energy, 2 * (
            np.einsum("pg,pga->pa", by_c[:-1], halves) + self._magnetic * amplitudes
        )


@lru_cache(maxsize=32)
def best_amplitudes(model: Model) -> np.ndarray:
    """f, as an array of (plaquette, element). All plaquettes share one, unless weights differ."""
    energy, count = PlaquetteEnergy(model), model.lattice.num_plaquettes
    if not count:
        return np.zeros((0, model.group.order))
    # There are several local minima. These starts are the states of one class or representation.
    characters = model.group.characters @ energy.spread.T
    starts = [*(np.eye(len(characters)) + 0.1), *(characters + 0.1)]
    found = [_minimum(energy, start[None], count) for start in starts]
    if any(len(set(own or ())) > 1 for own in (model.link_weights, model.plaquette_weights)):
        found = [_minimum(energy, shared, count) for _, shared in found]
    _, best = min(found, key=lambda pair: round(pair[0], _DIGITS))
    best = best.round(_DIGITS) * np.where(best[:, :1] < 0, -1, 1)
    return best / np.linalg.norm(best, axis=1, keepdims=True) @ energy.spread


def _minimum(energy: PlaquetteEnergy, start: np.ndarray, count: int) -> tuple[float, np.ndarray]:
    """The energy for each plaquette, and the amplitudes. A `start` of one row is shared by all."""
    from scipy.optimize import minimize  # SciPy is slow to import

    def normalised(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.repeat(flat.reshape(start.shape), count // len(start), axis=0)
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / norms, norms

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        rows, norms = normalised(flat)
        value, gradient = energy.with_gradient(rows)
        tangent = (gradient - rows * np.sum(rows * gradient, axis=1, keepdims=True)) / norms
        return value / count, tangent.reshape(-1, flat.size).sum(axis=0) / count

    options = {"ftol": 0, "gtol": 1e-12}
    found = minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return found.fun, normalised(found.x)[0]
