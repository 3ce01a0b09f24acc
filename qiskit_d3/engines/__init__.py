"""The engines, behind one small protocol. Each is imported only when it is asked for."""

import importlib

from threadpoolctl import threadpool_limits

from qiskit_d3.engines.protocol import Chunk, Engine
from qiskit_d3.experiment import Experiment

__all__ = ["Chunk", "Engine", "make_engine"]


def make_engine(experiment: Experiment) -> Engine:
    """The experiment's engine. A job that would not fit is refused here, before it starts."""
    module = importlib.import_module(f"{__name__}.{experiment.engine.replace('-', '_')}")
    with threadpool_limits(1, "blas"):  # as when a chunk runs, for the same last digits everywhere
        return module.ENGINE(experiment)
