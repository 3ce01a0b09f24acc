"""The named initial states, from their definitions."""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_d3.qudit.fermions import ANNIHILATE
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.paths import Path, product_along
from qiskit_d3.theory.states import (
    ElectricVacuum,
    FluxLoop,
    FluxString,
    InitialState,
    MagneticVacuum,
    PlaquetteState,
)

_EMPTY, _FULL = 0, 3


def amplitudes(model: Model, state: InitialState, digits: Sequence[np.ndarray]) -> np.ndarray:
    """The amplitudes of `state` on the basis states that have these digits, links first."""
    lattice, group = model.lattice, model.group
    links, sites = digits[: lattice.num_links], dict(enumerate(digits[lattice.num_links :]))
    uniform = np.array(group.order ** (-lattice.num_links / 2))
    match state:
        case ElectricVacuum():
            values = uniform
        case MagneticVacuum():
            values = _is_pure_gauge(model, links) / group.order ** ((lattice.num_vertices - 1) / 2)
        case PlaquetteState():
            values = uniform
            for plaquette, f in enumerate(state.amplitudes(model) * math.sqrt(group.order)):
                moves = Path.round_plaquette(lattice, plaquette).moves
                values = values * f[product_along(group, moves, links)]
        case FluxLoop(path):
            values = uniform * group.trace[product_along(group, path.moves, links)]
        case FluxString(path):
            ends = sites.pop(path.start), sites.pop(path.end)
            values = uniform * _string(group, path, links, *ends)
        case _:
            raise TypeError(f"{type(state).__name__} has no formula; pass its vector")
    for vertex, site in sites.items():
        values = values * (site == (_FULL if lattice.is_odd(vertex) else _EMPTY))
    return values


def _is_pure_gauge(model: Model, links: Sequence[np.ndarray]) -> np.ndarray:
    """Whether there are elements g, one per vertex, with ``U = g_source^-1 g_target``."""
    elements, pure = {0: np.zeros((), dtype=int)}, np.ones((), dtype=bool)
    for vertex in range(model.lattice.num_vertices):  # each has a link from an earlier one
        for link, (source, target) in enumerate(model.lattice.links):
            if source == vertex:
                carried = model.group.product[elements[source], links[link]]
                pure = pure & (elements.setdefault(target, carried) == carried)
    return pure


def _string(
    group: Group, path: Path, links: Sequence[np.ndarray], start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """``Σ ψ†_a(start) U_ab ψ_b(end) / √2`` on an empty start and a full end."""
    created, removed = ANNIHILATE[:, _EMPTY, :], ANNIHILATE[:, :, _FULL]
    table = np.einsum("as,gab,be->gse", created, group.tau, removed) / math.sqrt(2)
    # All other sites hold 0 or 2 fermions, so only the end can be in ψ†'s Jordan–Wigner string.
    sign = -1 if path.end < path.start else 1
    return sign * table[product_along(group, path.moves, links), start, end]
