"""The noiseless quench of a long ladder or chain."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.engines.mps.accuracy import Accuracy, TruncationError, range_of
from qiskit_d3.engines.mps.expectations import expectations
from qiskit_d3.engines.mps.operators import operator_of
from qiskit_d3.engines.mps.pieces import CircuitPiece
from qiskit_d3.engines.mps.state import State
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.noise.channels import Channel, operators_of_gate
from qiskit_d3.noise.timeline import Piece
from qiskit_d3.programs.program import Program
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.states import OwnCircuit

#: The truncation error that a reference curve may have, as a share of the observable's range.
_GOOD_ENOUGH = 0.01
_MOST_WORK = 1e9  # for a reference curve: a few minutes


class Value(NamedTuple):
    """An expectation value, and its truncation error. For a gauge violation, it is ``<Θ>``."""

    mean: float
    error: float


class IdealQuench:
    """The experiment's circuits with no noise, no routing and no checks.

    Raises:
        InputError: If the lattice, the initial state or an observable does not suit the engine.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, model = experiment, experiment.model
        initial_state(model, experiment.initial_state)  # refuses one that has no circuit
        self.accuracy = Accuracy.of(experiment, noisy=False)
        if any(observable.is_violation for observable in experiment.measured):
            require_gauge_invariant(experiment, "a gauge violation")
        self._operators = {
            observable: [operator_of(term, model, self.accuracy.row) for term in observable.terms]
            for observable in experiment.measured
            if not observable.is_violation
        }

    def values(self) -> Iterator[tuple[int, dict[str, Value]]]:
        """Each time point, with its values."""
        experiment = self._experiment.model_copy(update={"noise": "none", "methods": ("ideal",)})
        program = Program(experiment, Compiler(experiment.model))
        piece = cache(lambda layer: self._piece(program.layer(layer)))
        rng, start = np.random.default_rng(0), State.zeros(self.accuracy.row)  # no fault is drawn
        self._piece(program.preparation()).apply(start, rng)

        def after(state: State, layer: Layer) -> State:
            later = state.copy()
            piece(layer).apply(later, rng)
            return later

        for stack in program.stacks:
            state, done = start, 0
            for point, depth in stack.depths.items():
                own_last = bool(depth and stack.last_electric)
                while done < (depth - 1 if own_last else depth):
                    state, done = after(state, stack.layer(done)), done + 1
                ending = after(state, stack.layer(done, last=True)) if own_last else state
                yield point, self._read(ending)

    def _piece(self, circuit: QuantumCircuit) -> CircuitPiece:
        gates = [Channel(op.wires, operators_of_gate(op.action)) for op in operations_of(circuit)]
        return CircuitPiece(Piece(gates, {}, {}), self.accuracy.row, self.accuracy.truncation)

    def _read(self, state: State) -> dict[str, Value]:
        operators = [operator for terms in self._operators.values() for operator in terms]
        means = iter(expectations(state, operators))
        # Every initial state that has a name is gauge invariant, and stays so.
        values = dict.fromkeys(map(str, self._experiment.measured), Value(1.0, 0.0))
        for observable, terms in self._operators.items():
            mean = float(sum(next(means) for _ in terms))
            values[str(observable)] = Value(mean, TruncationError(observable, state.row)(state))
        return values


def require_gauge_invariant(experiment: Experiment, wanted: str) -> None:
    """Refuse a user's initial circuit, for what takes a noiseless state to obey the Gauss laws."""
    if isinstance(experiment.initial_state, OwnCircuit):
        raise InputError(
            f"the engine mps gives {wanted} only from an initial state that has a name, as it "
            "cannot tell whether a circuit's state is gauge invariant"
        )


def long_lattice_curves(experiment: Experiment) -> dict[str, list[float]]:
    """The noiseless curve of each observable, for lattices too long for a state vector.

    Args:
        experiment: Any experiment. Its `max_bond` and `truncation_tolerance` count only if they are
            finer than the defaults, as they may be meant for noisy trajectories.

    Returns:
        The values at each time point, by the observable's name. It is empty if the engine ``mps``
        is not installed or cannot run this quench within minutes, or if the truncation error grows
        past 1% of an observable's range.
    """
    curves: dict[str, list[float]] = {str(each): [] for each in experiment.measured}
    try:
        quench = IdealQuench(_at_least_as_fine_as_the_default(experiment))
        if quench.accuracy.work * sum(s.depth for s in experiment.stacks) > _MOST_WORK:
            return {}
        for _, values in quench.values():
            for observable in experiment.measured:
                mean, error = values[str(observable)]
                if error > _GOOD_ENOUGH * range_of(observable):
                    return {}
                curves[str(observable)].append(0.0 if observable.is_violation else mean)
    except InputError:
        return {}
    return curves


def _at_least_as_fine_as_the_default(experiment: Experiment) -> Experiment:
    unset = experiment.model_copy(update={"max_bond": None, "truncation_tolerance": None})
    asked, default = (Accuracy.of(each, noisy=False).truncation for each in (experiment, unset))
    finer = {
        "max_bond": max(asked.max_bond, default.max_bond),
        "truncation_tolerance": min(asked.tolerance, default.tolerance),
    }
    return experiment.model_copy(update=finer)
