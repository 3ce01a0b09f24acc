"""How finely a run keeps its states, what that costs in memory, and what error it leaves."""

import math
from typing import NamedTuple

from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.engines.mps.row import Row
from qiskit_d3.engines.mps.state import State, Truncation
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.machine.memory import require_memory
from qiskit_d3.theory.observables import Observable

#: Up to so many qubits, gates act on the whole state at once, and by default nothing is dropped.
_WHOLE_NOISELESS, _WHOLE_NOISY = 21, 12
#: The default tolerances. A trajectory need only be more exact than the error bar of many.
_TOLERANCE_NOISELESS, _TOLERANCE_NOISY = 1e-9, 1e-5
#: The default bonds. A chain's tensors are smaller, and its fermions entangle it faster.
_BOND_LADDER, _BOND_CHAIN = 32, 64
_USUAL_ANGLE = 0.125  # coupling × dt, of the paper's step
_NO_LIMIT = 1 << 16
_BYTES_PER_WINDOW_AMPLITUDE = 16 * 4 * 4  # four copies on the way, with two ancillas
_BYTES_PER_STATE_AMPLITUDE = 16 * 3  # the trunk, a last step and a basis change


class Accuracy(NamedTuple):
    """The row and the truncation for one kind of evolution, and what they cost."""

    row: Row
    truncation: Truncation
    #: In bytes.
    memory: int
    #: The most amplitudes in all the windows of one step.
    work: int

    @classmethod
    def of(cls, setup: Setup, noisy: bool) -> "Accuracy":
        """The user's `max_bond` and `truncation_tolerance`, or defaults that suit the lattice.

        Raises:
            InputError: If the lattice is no ladder or chain, or the state would not fit.
        """
        model = setup.model
        whole = model.num_qubits <= (_WHOLE_NOISY if noisy else _WHOLE_NOISELESS)
        row = Row.of(model, whole)
        if whole:
            max_bond, tolerance = _NO_LIMIT, 0.0
        else:
            max_bond = _BOND_LADDER if model.lattice.ny else _BOND_CHAIN
            tolerance = _TOLERANCE_NOISY if noisy else _TOLERANCE_NOISELESS
        if setup.engine.max_bond is not None:
            max_bond = setup.engine.max_bond
        if setup.engine.truncation_tolerance is not None:
            tolerance = setup.engine.truncation_tolerance
        tolerance *= _weight_of_a_step(setup)
        bonds = 1 if whole else max_bond**2
        window, state = bonds << row.window_qubits, sum(bonds << len(wires) for wires in row.wires)
        memory = _BYTES_PER_WINDOW_AMPLITUDE * window + _BYTES_PER_STATE_AMPLITUDE * state
        job = f"a bond dimension of {max_bond} on the {model.lattice} lattice"
        require_memory(memory, job, "Choose a smaller max_bond.")
        return cls(row, Truncation(max_bond, tolerance), memory, window * len(row) // 2)


def _weight_of_a_step(setup: Setup) -> float:
    """The weight that a step gives to new states, over that of a usual step; at most 1.

    It falls as dt². Under a fixed tolerance, short steps would lose it all, and never move.
    """
    model = setup.model
    strengths = [model.coupling * bool(model.lattice.num_plaquettes), abs(model.hopping or 0)]
    steps = min(filter(None, setup.quench.points), default=1) if setup.quench.fitted_layers else 1
    angle = steps * setup.quench.dt * min(filter(None, strengths), default=math.inf)
    return min(angle / _USUAL_ANGLE, 1.0) ** 2


def range_of(observable: Observable) -> float:
    """A bound on the distance between the observable's extreme values."""
    if observable.is_violation:
        return 1.0
    return sum(abs(term.factor) * term.span(observable.model) for term in observable.terms)


class TruncationError:
    """An estimate of how far the truncations so far have moved `observable`.

    Dropping an amplitude a moves it by up to ``range × a``. What short steps drop adds up in phase,
    so the amplitudes are summed over time, and not their squares. Only bonds near the observable
    count, so it is no bound: benchmarks/mps_truncation.py says how often it covers the true error.
    """

    def __init__(self, observable: Observable, row: Row) -> None:
        model, homes = observable.model, row.homes
        self._range = range_of(observable)
        links = (model.lattice.links_at[vertex] for vertex in observable.verified_vertices(1))
        near = {homes[link_qubits(link).k] for at_vertex in links for link in at_vertex}
        self._bonds = sorted({bond for position in near for bond in row.stretch(position, 2)})

    def __call__(self, state: State) -> float:
        return self._range * min(float(state.discarded[self._bonds].mean()), 1.0)
