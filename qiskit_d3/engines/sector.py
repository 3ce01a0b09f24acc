"""The engine ``sector``: no noise, and so only the gauge-invariant states."""

from collections.abc import Iterator

import numpy as np

from qiskit_d3.engines.noiseless import layered_curves
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.initial import is_gauge_invariant
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.qudit.sector.system import require_room
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Tallies


class InTheSector:
    """Such a state passes every check and projector, so all methods find the ideal curve."""

    sequential = True

    def __init__(self, setup: Setup) -> None:
        self.setup, self.notes, model = setup, list[str](), setup.model
        self.memory = require_room(model, f"the engine sector on the {model.lattice} lattice")
        if not is_gauge_invariant(setup.quench.start, model):
            raise InputError(
                "the engine sector holds only gauge-invariant states, and the initial state is "
                "not one. Use the engine auto."
            )

    def fingerprint(self) -> str:
        return f"sector{self.setup.quench.digest}"

    def chunks(self) -> Iterator[Chunk]:
        yield Chunk("noiseless")

    def execute(self, chunk: Chunk, threads: int) -> Tallies:
        setup = self.setup
        tallies, curves = Tallies(setup.quench.steps), layered_curves(setup, threads)
        for observable in setup.measurements.measured:
            for point, value in zip(setup.quench.points, curves[str(observable)], strict=True):
                # The tally of a violation holds <Θ>.
                tally = gram(np.ones(1), np.array([1.0 if observable.is_violation else value]))
                for method in setup.measurements.names:
                    tallies[Key(method, str(observable), "exact")][point] = tally
        return tallies


ENGINE = InTheSector
