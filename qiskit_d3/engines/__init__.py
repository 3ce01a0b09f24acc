"""The engines, behind one small protocol. Each is imported only when it is asked for."""

import importlib

from qiskit_d3.engines.protocol import Chunk, Engine
from qiskit_d3.experiment import Experiment

__all__ = ["Chunk", "Engine", "make_engine"]

_ENGINES = {
    "aer": ("aer_shots", "AerShots"),
    "aer-trajectories": ("aer_trajectories", "AerTrajectories"),
    "qudit": ("qudit", "QuditExact"),
    "qudit-trajectories": ("qudit", "QuditTrajectories"),
}


def make_engine(experiment: Experiment) -> Engine:
    """The experiment's engine. A job that would not fit is refused here, before it starts."""
    module, name = _ENGINES[experiment.engine]
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)(experiment)
