"""The setting `fitted_layers`: which quenches it can serve, and their fit."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.initial import for_sector, is_gauge_invariant
from qiskit_d3.experiment.setup import Quench
from qiskit_d3.machine.phases import announce
from qiskit_d3.qudit.sector.stand_ins import stand_ins
from qiskit_d3.theory.layers import Fit
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState, Unnamed


def quenches_to_fit(
    model: Model, start: InitialState
) -> Sequence[tuple[Model, InitialState | np.ndarray]]:
    """As `stand_ins`, with a state that has no formula as its vector."""
    quenches = stand_ins(model, start)
    if not isinstance(start, Unnamed):
        return quenches
    if not is_gauge_invariant(start, model):
        raise InputError(
            "fitted_layers works among the gauge-invariant states, and the initial circuit's is not"
        )
    return [(model, for_sector(start, model))]


@lru_cache(maxsize=16)
def fit_of(quench: Quench) -> Fit:
    from qiskit_d3.qudit.sector.fitting import fit_layers  # SciPy is slow to import

    announce("fitting the layers")
    order = quench.order if quench.model.has_matter else 1  # it is that of the matter's factors
    quenches = quenches_to_fit(quench.model, quench.start)
    lattice, largest = quench.model.lattice, quenches[-1][0].lattice
    is_wider = lattice.is_plane and lattice.num_plaquettes > largest.num_plaquettes
    most = quench.fitted_layers or 1
    return fit_layers(quenches, order, quench.dt, quench.points, most, is_wider)
