"""The setting `initial`: a state's name, or a user's circuit, which is stored as its text."""

import sys
import warnings
from functools import lru_cache

import numpy as np

from qiskit_d3.errors import InputError, TooLargeError, shown
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState, OwnCircuit, parse_state

_MAX_CHECKED_QUBITS = 24
#: A smaller weight outside a subspace is rounding.
TOLERANCE = 1e-9


def initial_text(value: object) -> str:
    """The value as text."""
    # Whoever holds a circuit has imported Qiskit; no one else should pay for that import.
    if (qiskit := sys.modules.get("qiskit")) and isinstance(value, qiskit.QuantumCircuit):
        from qiskit_d3.circuits.own import to_text

        return to_text(value)
    if not isinstance(value, str):
        raise InputError(f"expected a state's name or a QuantumCircuit, not {shown(value)}")
    return value


def checked_initial(text: str, model: Model) -> str:
    """The text to store. A circuit that is not gauge invariant draws a warning."""
    state = parse_state(text, model)
    if isinstance(state, OwnCircuit):
        from qiskit_d3.circuits.own import from_text

        from_text(state.qasm, model)
    for note in initial_notes(state, model):
        warnings.warn(note, stacklevel=1)
    return str(state)


@lru_cache(maxsize=2)
def own_vector(state: OwnCircuit, model: Model) -> np.ndarray:
    """The state of a user's circuit on the qudit path. Its norm is below 1 if it has leaked."""
    from qiskit_d3.circuits.own import valid_amplitudes

    vector = valid_amplitudes(state.qasm, model)
    vector.flags.writeable = False
    return vector


@lru_cache(maxsize=8)
def physical_weight(state: InitialState, model: Model) -> float:
    """``<Π>``: the state's weight on valid codes that obey every Gauss law."""
    if not isinstance(state, OwnCircuit):
        return 1.0
    from qiskit_d3.qudit.system import QuditSystem

    kept = QuditSystem(model, dt=0.0).project(own_vector(state, model))
    return float(np.vdot(kept, kept).real)


def initial_notes(state: InitialState, model: Model) -> list[str]:
    """What a user must be told of their circuit: that it is not gauge invariant, or may not be."""
    if not isinstance(state, OwnCircuit):
        return []
    unchecked = ["the initial circuit is too large to check that its state is gauge invariant."]
    if model.num_qubits > _MAX_CHECKED_QUBITS:
        return unchecked
    try:
        weight = physical_weight(state, model)
    except TooLargeError:
        return unchecked
    if weight > 1 - TOLERANCE:
        return []
    return [
        f"the initial circuit's state is not gauge invariant: a weight of {1 - weight:.3g} breaks "
        "a Gauss law or holds an unused code. DPS and PSV remove that part as if it were noise, "
        "so they will differ from the ideal curve."
    ]
