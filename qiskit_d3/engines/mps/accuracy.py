"""How finely a run keeps its states, what that costs in memory, and what error it leaves."""

import math
from typing import NamedTuple

import numpy as np

from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.engines.mps.row import TensorRow
from qiskit_d3.engines.mps.state import State, Truncation
from qiskit_d3.errors import TooLargeError
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.terms import hopping_terms, magnetic_terms

#: Up to so many qubits, gates act on the whole state at once, and by default nothing is dropped.
_WHOLE_NOISELESS, _WHOLE_NOISY = 21, 12
#: The default tolerances. A trajectory need only be more exact than the error bar of many.
_TOLERANCE_NOISELESS, _TOLERANCE_NOISY = 1e-9, 1e-5
#: The first bonds to try. A chain's tensors are smaller, and its fermions entangle it faster.
_BOND_LADDER, _BOND_CHAIN = 32, 64
#: A plane's is 4^(n + 1), if a bond cuts n plaquettes. Past this, it is too wide.
_WIDEST_BOND = 256
#: Those of the periodic 2x2, without noise and with it. Its plaquettes are cut twice, so one layer
#: needs 18², and a trajectory with that bond takes minutes.
_BONDS_OF_TORUS = 384, 64
_OPERATOR_BOND = 12  # of a plaquette with a fault
#: The most `Accuracy.work` that is spent unasked on one evolution: a few minutes.
MOST_WORK = 1e9
_USUAL_ANGLE = 0.125  # coupling × dt, of the paper's step
_NO_LIMIT = 1 << 16
_BYTES_PER_WINDOW_AMPLITUDE = 16 * 4 * 4  # four copies on the way, with two ancillas
_BYTES_PER_STATE_AMPLITUDE = 16 * 3  # the trunk, a last step and a basis change


class Accuracy(NamedTuple):
    """The row and the truncation for one kind of evolution, and what they cost."""

    row: TensorRow
    truncation: Truncation
    #: In bytes.
    memory: int
    #: The most amplitudes in all the windows of one step, or as many as take as long.
    work: int

    @property
    def is_whole(self) -> bool:
        """Whether gates act on the whole state at once, so that it needs no limit on its bonds."""
        return self.truncation.max_bond == _NO_LIMIT

    @classmethod
    def of(cls, setup: Setup, noisy: bool) -> "Accuracy":
        """The user's `max_bond` and `truncation_tolerance`, or defaults that suit the lattice.

        Raises:
            InputError: If the lattice has no `TensorRow`.
            TooLargeError: If it is too wide, or the state would not fit.
        """
        model = setup.model
        whole = model.num_qubits <= (_WHOLE_NOISY if noisy else _WHOLE_NOISELESS)
        row = TensorRow.of(model, whole)
        if whole:
            max_bond, tolerance = _NO_LIMIT, 0.0
        else:
            max_bond = setup.engine.max_bond or default_bond(model, row, noisy)
            tolerance = _TOLERANCE_NOISY if noisy else _TOLERANCE_NOISELESS
        if setup.engine.max_bond is not None:
            max_bond = setup.engine.max_bond
        if setup.engine.truncation_tolerance is not None:
            tolerance = setup.engine.truncation_tolerance
        tolerance *= _weight_of_a_step(setup)
        bonds = 1 if whole else max_bond**2
        window, state = row.largest_window(max_bond), sum(bonds << len(own) for own in row.wires)
        work = window * len(row) // 2
        if row.snakes:
            window = (_OPERATOR_BOND * max_bond) ** 2
            work = 10 * max_bond**3 * len(row.plaquettes)
        memory = _BYTES_PER_WINDOW_AMPLITUDE * window + _BYTES_PER_STATE_AMPLITUDE * state
        job = f"a bond dimension of {max_bond} on the {model.lattice} lattice"
        require_memory(memory, job, "Choose a smaller max_bond.")
        return cls(row, Truncation(max_bond, tolerance), memory, work)


def default_bond(model: Model, row: TensorRow, noisy: bool) -> int:
    """One that holds a few layers. Raises `TooLargeError` for a plane that is too wide."""
    if not row.snakes:
        return _BOND_LADDER if model.lattice.num_plaquettes else _BOND_CHAIN
    needed = 4 ** (row.width + 1)
    if needed > _WIDEST_BOND:
        bond = f"{needed:,}" if needed < 10**9 else f"4^{row.width + 1}"
        raise TooLargeError(
            f"the {model.lattice} lattice is too wide for the engine mps: a cut crosses "
            f"{row.width} plaquettes, so two layers would need a bond dimension of about {bond}, "
            f"and the time grows as its cube. It goes up to {_WIDEST_BOND} unless you set max_bond."
        )
    if model.lattice.periodic:
        return _BONDS_OF_TORUS[noisy]
    return needed // 2 if noisy else needed


def _weight_of_a_step(setup: Setup) -> float:
    """The weight that a step gives to new states, over that of a usual step; at most 1.

    It falls as dt². Under a fixed tolerance, short steps would lose it all, and never move.
    """
    model = setup.model
    strengths = [abs(term.factor) for term in (*magnetic_terms(model), *hopping_terms(model))]
    steps = min(filter(None, setup.quench.points), default=1) if setup.quench.restarts else 1
    angle = steps * setup.quench.dt * min(filter(None, strengths), default=math.inf)
    return min(angle / _USUAL_ANGLE, 1.0) ** 2


def real_share(moved: np.ndarray, bound: np.ndarray, finer_bound: np.ndarray) -> np.ndarray:
    """How much of a `bound` on an error is real, if a finer truncation has `moved` the value.

    Two truncations may agree because both drop the same states, and then their bounds agree too.
    """
    gained = bound - finer_bound
    return np.where(gained > moved, moved / np.maximum(gained, 1e-300), 1.0)


class TruncationError:
    """An estimate of how far the truncations so far have moved `observable`.

    Dropping an amplitude a moves it by up to ``range × a``. What short steps drop adds up in phase,
    so the amplitudes are summed over time, and not their squares. Only bonds near the observable
    count, so it is no bound: benchmarks/mps_truncation.py says how often it covers the true error.
    """

    def __init__(self, observable: Observable, row: TensorRow) -> None:
        model, homes = observable.model, row.homes
        self._range = observable.span
        links = (model.lattice.links_at[vertex] for vertex in observable.verified_vertices(1))
        near = {homes[link_qubits(link).k] for at_vertex in links for link in at_vertex}
        self._bonds = sorted({bond for position in near for bond in row.stretch(position, 2)})

    def __call__(self, state: State, at_worst: bool = False) -> float:
        """By the mean of those bonds, or `at_worst` by the one that has lost the most."""
        dropped = state.discarded[self._bonds]
        return self._range * min(float(dropped.max() if at_worst else dropped.mean()), 1.0)

    def of_the_bond(self, state: State, since: State | None = None) -> float:
        """From what `max_bond` alone has dropped, or has dropped `since` an earlier state.

        In a plane, a basis change gathers links from far along the row, so every bond counts.
        """
        dropped = state.overflow - (since.overflow if since else 0)
        near = dropped if state.row.snakes else dropped[self._bonds]
        return self._range * min(float(np.linalg.norm(near)), 1.0)
