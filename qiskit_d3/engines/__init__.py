"""The engines, behind one small protocol. Each is imported only when it is asked for."""

import importlib
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

from qiskit_d3.engines.protocol import Chunk, Engine
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.tallies.sums import Tallies

__all__ = ["Chunk", "Engine", "execute", "make_engine"]


def make_engine(setup: Setup, kind: type | None = None, *more: object) -> Engine:
    """The experiment's engine, or one of this `kind`, which may take `more`.

    A job that would not fit is refused here.
    """
    setup.noise.require_scalable()
    kind = (
        kind or importlib.import_module(f"{__name__}.{setup.engine.name.replace('-', '_')}").ENGINE
    )
    assert kind
    with _one_blas_thread(kind):
        return kind(setup, *more)


def execute(engine: Engine, chunk: Chunk, threads: int = 1) -> Tallies:
    with _one_blas_thread(type(engine)):
        return engine.execute(chunk, threads)


def _one_blas_thread(engine: type) -> AbstractContextManager:
    """The order of BLAS's sums, and so the last digit of a result, follows its thread count."""
    return _libraries_loaded_by(engine).limit(limits=1, user_api="blas")


@cache
def _libraries_loaded_by(engine: type) -> ThreadpoolController:
    """Finding them takes longer than a small chunk does."""
    return ThreadpoolController()
