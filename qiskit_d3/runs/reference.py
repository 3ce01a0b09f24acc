"""The noiseless curves that a result is judged by, for simulations and devices alike."""

import numpy as np

from qiskit_d3.engines.qudit import Curves, continuous_curves, ideal_curves
from qiskit_d3.experiment import Experiment


def reference_curves(experiment: Experiment) -> tuple[Curves, Curves]:
    """The ideal curves and those of continuous time, where they can be had quickly."""
    ideal = ideal_curves(experiment)
    has_own_ideal = experiment.engine_kind.has_long_ideal and "ideal" in experiment.methods
    if not ideal and experiment.on_qubits and not has_own_ideal:
        from qiskit_d3.engines.mps.ideal import long_lattice_curves  # it needs Qiskit

        ideal = long_lattice_curves(experiment)
    return _reported(experiment, ideal), _reported(experiment, continuous_curves(experiment))


def _reported(experiment: Experiment, measured: Curves) -> Curves:
    return {
        str(each): each.from_scored(
            [np.array(measured[str(part)]) for part in each.scored]
        ).tolist()
        for each in (experiment.reported if measured else ())
    }
