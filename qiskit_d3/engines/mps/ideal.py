"""The noiseless quench of a long lattice."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.engines.mps.accuracy import MOST_WORK, Accuracy, TruncationError
from qiskit_d3.engines.mps.operators import expectations, operators_of
from qiskit_d3.engines.mps.pieces import BlockedPiece
from qiskit_d3.engines.mps.state import State
from qiskit_d3.engines.noise.channels import Channel, operators_of_gate
from qiskit_d3.engines.noise.timeline import NoisyPiece
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.engines import EngineChoice
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods import IDEAL
from qiskit_d3.methods.base import Evolution, Variant
from qiskit_d3.programs.program import Piece, Program
from qiskit_d3.storage.cache import remembered
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.states import OwnCircuit

#: The truncation error that a reference curve may have, as a share of the observable's range.
_GOOD_ENOUGH = 0.01


class Value(NamedTuple):
    """An expectation value, and its truncation error. For a gauge violation, it is ``<Θ>``."""

    mean: float
    error: float
    #: The part of a bound on that error which a larger bond would remove.
    of_the_bond: float = 0.0


class IdealQuench:
    """The experiment's circuits with no noise, no routing and no checks.

    Raises:
        InputError: If the lattice, the initial state or an observable does not suit the engine.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, model = setup, setup.model
        # Under noise, a coarse truncation is meant for the trajectories.
        asked = _at_least_as_fine_as_the_default(setup) if setup.noise.acts else setup
        self.accuracy = Accuracy.of(asked, noisy=False)
        initial_state(model, setup.quench.start)  # refuses one that has no circuit
        if any(observable.is_violation for observable in setup.measurements.measured):
            require_gauge_invariant(setup, "a gauge violation")
        self._operators = {
            observable: operators_of(observable, self.accuracy.row)
            for observable in setup.measurements.measured
            if not observable.is_violation
        }

    def values(self, variants: tuple[Variant, ...] = ()) -> Iterator[tuple[int, dict[str, Value]]]:
        """Each time point, with its values."""
        setup = self._setup.with_measurements(names=(IDEAL,))
        setup = replace(setup, noise=setup.noise.of_source("none"))
        program = Program(setup, Compiler(setup.model))
        evolution = Evolution(noisy=False, variants=variants)
        prepared: dict[int, BlockedPiece] = {}
        rng = np.random.default_rng(0)  # no fault is drawn

        def after(state: State, pieces: list[Piece]) -> State:
            later = state.copy()
            for piece in pieces:
                if id(piece.circuit) not in prepared:
                    prepared[id(piece.circuit)] = self._piece(piece.circuit)
                prepared[id(piece.circuit)].apply(later, rng)
            return later

        for stack in program.stacks:
            state, done = State.zeros(self.accuracy.row), 0
            for point in stack.depths:
                order = program.order(evolution, point)
                for pieces in order.trunk[done:]:
                    state, done = after(state, pieces), done + 1
                yield point, self._read(after(state, order.last_step))

    def _piece(self, circuit: QuantumCircuit) -> BlockedPiece:
        gates = [Channel(op.wires, operators_of_gate(op.action)) for op in operations_of(circuit)]
        return BlockedPiece(NoisyPiece(gates, {}, {}), self.accuracy.row, self.accuracy.truncation)

    def _read(self, state: State) -> dict[str, Value]:
        operators = [operator for terms in self._operators.values() for operator in terms]
        means = iter(expectations(state, operators))
        # Every initial state that has a name is gauge invariant, and stays so.
        values = dict.fromkeys(map(str, self._setup.measurements.measured), Value(1.0, 0.0))
        for observable, terms in self._operators.items():
            mean = float(sum(next(means) for _ in terms))
            # In a plane, few of the bonds near an observable are large enough to be cut.
            bound = TruncationError(observable, state.row)
            error = bound(state, at_worst=state.row.snakes)
            values[str(observable)] = Value(mean, error, min(bound.of_the_bond(state), error))
        return values


def ideal_values(setup: Setup) -> list[tuple[int, dict[str, Value]]]:
    """Those of `IdealQuench`. The latest are kept, as the search for a bond has made them."""
    key = setup.quench, setup.measurements.measured, setup.engine, setup.noise.acts
    return remembered(("ideal values", key), lambda: list(IdealQuench(setup).values()))


def require_gauge_invariant(setup: Setup, wanted: str) -> None:
    """Refuse a user's initial circuit, for what takes a noiseless state to obey the Gauss laws."""
    if isinstance(setup.quench.start, OwnCircuit):
        raise InputError(
            f"the engine mps gives {wanted} only from an initial state that has a name, as it "
            "cannot tell whether a circuit's state is gauge invariant"
        )


def long_lattice_curves(setup: Setup) -> dict[str, list[float]]:
    """The noiseless curve of each observable, for lattices too long for a state vector.

    Args:
        experiment: Any experiment. Its `max_bond` and `truncation_tolerance` count only if they are
            finer than the defaults, as they may be meant for noisy trajectories.

    Returns:
        The values at each time point, by the observable's name. It is empty if the engine ``mps``
        cannot run this quench within minutes, or if the truncation error grows
        past 1% of an observable's range.
    """
    curves: dict[str, list[float]] = {str(each): [] for each in setup.measurements.measured}
    try:
        quench = IdealQuench(_at_least_as_fine_as_the_default(setup))
        if quench.accuracy.work * setup.quench.layers > MOST_WORK:
            return {}
        for _, values in quench.values():
            for observable in setup.measurements.measured:
                mean, error, _ = values[str(observable)]
                if error > _GOOD_ENOUGH * observable.span:
                    return {}
                curves[str(observable)].append(0.0 if observable.is_violation else mean)
    except InputError:
        return {}
    return curves


def _at_least_as_fine_as_the_default(setup: Setup) -> Setup:
    unset = replace(setup, engine=EngineChoice(setup.engine.name))
    asked, default = (Accuracy.of(each, noisy=False).truncation for each in (setup, unset))
    bond, tolerance = max(asked.max_bond, default.max_bond), min(asked.tolerance, default.tolerance)
    return replace(setup, engine=EngineChoice(setup.engine.name, bond, tolerance))
