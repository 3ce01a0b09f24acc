"""The setting `initial`: a state's name, or a user's circuit or vector, which is kept as text."""

import base64
import importlib
import sys
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qiskit_d3.errors import InputError, TooLargeError, shown
from qiskit_d3.storage.memory import require_memory, usable_memory
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import (
    PHYSICAL_VECTOR,
    VECTOR,
    GroundState,
    InitialState,
    OwnCircuit,
    OwnVector,
    PhysicalVector,
    SetState,
    Unnamed,
    parse_state,
)

_MAX_CHECKED_QUBITS = 24
#: Marks the text of a ``Statevector``, until the model is known.
_ON_QUBITS = "qubits-"
#: A smaller weight outside a subspace is rounding.
TOLERANCE = 1e-9


def initial_text(value: object) -> str:
    """The value as text."""
    # Whoever holds a circuit has imported Qiskit; no one else should pay for that import.
    if (qiskit := sys.modules.get("qiskit")) and isinstance(value, qiskit.QuantumCircuit):
        from qiskit_d3.circuits.own import to_text

        return to_text(value)
    if qiskit and isinstance(value, importlib.import_module("qiskit.quantum_info").Statevector):
        return (_ON_QUBITS if value.num_qubits else "") + _to_text(value.data)
    if isinstance(value, np.ndarray):
        return _to_text(value)
    if not isinstance(value, str):
        raise InputError(
            f"expected a state's name, a QuantumCircuit or a vector, not {shown(value)}"
        )
    return value


def checked_initial(text: str, model: Model) -> str:
    """The text to store. A user's state that is not gauge invariant draws a warning."""
    if text.startswith(_ON_QUBITS):
        text = _to_text(_decoded(text.removeprefix(_ON_QUBITS), model))
    state = parse_state(text, model)
    if isinstance(state, OwnVector | PhysicalVector):
        sizes = [model.physical_dimension] + [model.dimension] * isinstance(state, OwnVector)
        if len(_from_text(text, *sizes)) == model.physical_dimension:
            state = PhysicalVector(PHYSICAL_VECTOR + text.rpartition(":")[2])
    if isinstance(state, OwnCircuit):
        from qiskit_d3.circuits.own import from_text

        from_text(state.qasm, model)
    for note in _doubts(state, model):
        warnings.warn(note, stacklevel=1)
    return str(state)


@lru_cache(maxsize=2)
def own_vector(state: Unnamed, model: Model) -> np.ndarray:
    """The state on the qudit path. A circuit's has a norm below 1 if it has leaked."""
    if isinstance(state, OwnCircuit):
        from qiskit_d3.circuits.own import valid_amplitudes

        vector = valid_amplitudes(state.qasm, model)
    elif isinstance(state, GroundState):
        vector = _ground_state(state, model, whole=True)
    elif isinstance(state, PhysicalVector):
        from qiskit_d3.qudit.sector.basis import Basis  # SciPy is slow to import

        require_memory(100 * model.dimension, "a state of all links and sites")
        vector = Basis(model).in_whole_space(_from_text(state.text, model.physical_dimension))
    else:
        vector = _from_text(str(state), model.dimension)
    vector.flags.writeable = False
    return vector


@lru_cache(maxsize=2)
def for_sector(state: InitialState, model: Model) -> InitialState | np.ndarray:
    """A gauge-invariant state, as `Sector.vector` takes it."""
    if isinstance(state, GroundState):
        return _ground_state(state, model, whole=False)
    if isinstance(state, PhysicalVector):
        return _from_text(state.text, model.physical_dimension)
    return own_vector(state, model) if isinstance(state, Unnamed) else state


def _ground_state(state: GroundState, model: Model, whole: bool) -> np.ndarray:
    from qiskit_d3.qudit.sector.spectrum import ground_state  # SciPy is slow to import

    return ground_state(replace(model, coupling=state.coupling), whole)


def _to_text(vector: np.ndarray) -> str:
    if vector.ndim != 1 or vector.dtype.kind not in "ifc":
        raise InputError(f"an initial vector is one row of numbers, not {shown(vector)}")
    if not abs((norm := np.linalg.norm(vector)) - 1) < 1e-6:
        raise InputError(f"the initial vector has the norm {norm:.6g}; normalise it")
    amplitudes = vector.astype("<c16")
    amplitudes /= np.linalg.norm(amplitudes)
    return VECTOR + base64.b64encode(zlib.compress(amplitudes.tobytes())).decode()


def _decoded(text: str, model: Model) -> np.ndarray:
    """The qudit path's vector, from the amplitudes of the data qubits."""
    from qiskit_d3.circuits.groups import code_indices

    like = f"a Statevector of its {model.num_qubits} qubits"
    vector = _from_text(text, 2**model.num_qubits, like=like)[code_indices(model)]
    if (leaked := 1 - np.vdot(vector, vector).real) > 1e-6:
        raise InputError(
            f"the initial Statevector has a weight of {leaked:.3g} on codes that are no group "
            "element; give the circuit that makes it"
        )
    return vector


def _from_text(
    text: str, *sizes: int, like: str = "those of PhysicalSpace or Spectrum"
) -> np.ndarray:
    """The vector, which must have one of these `sizes`."""
    with suppress(ValueError, zlib.error):
        packed = base64.b64decode(text.rpartition(":")[2])
        most = min(16 * max(sizes) + 16, usable_memory() // 6)
        vector = np.frombuffer(zlib.decompressobj().decompress(packed, most // 16 * 16), "<c16")
        if len(vector) in sizes and abs(np.linalg.norm(vector) - 1) < TOLERANCE:
            return vector
    counts = " or ".join(f"{size:,}" for size in sizes)
    raise InputError(f"the initial vector must hold {counts} amplitudes, like {like}")


@lru_cache(maxsize=8)
def physical_weight(state: InitialState, model: Model) -> float:
    """``<Π>``: the state's weight on valid codes that obey every Gauss law."""
    if not isinstance(state, OwnCircuit | OwnVector):
        return 1.0
    from qiskit_d3.qudit.system import QuditSystem

    kept = QuditSystem(model, dt=0.0).project(own_vector(state, model))
    return float(np.vdot(kept, kept).real)


def is_gauge_invariant(state: InitialState, model: Model) -> bool:
    return physical_weight(state, model) > 1 - TOLERANCE


def initial_notes(state: InitialState, model: Model) -> list[str]:
    """What a result must say of its start."""
    was_set = ["The initial state was set with no gates, and so with no noise. No device can."]
    return _doubts(state, model) + was_set * isinstance(state, SetState)


def _doubts(state: InitialState, model: Model) -> list[str]:
    """That a user's state is not gauge invariant, or may not be."""
    if not isinstance(state, OwnCircuit | OwnVector):
        return []
    what = "circuit" if isinstance(state, OwnCircuit) else "vector"
    unchecked = [f"the initial {what} is too large to check that its state is gauge invariant."]
    if model.num_qubits > _MAX_CHECKED_QUBITS:
        return unchecked
    try:
        weight = physical_weight(state, model)
    except TooLargeError:
        return unchecked
    if weight > 1 - TOLERANCE:
        return []
    return [
        f"the initial {what}'s state is not gauge invariant: a weight of {1 - weight:.3g} breaks "
        "a Gauss law or holds an unused code. DPS and PSV remove that part as if it were noise, "
        "so they will differ from the ideal curve."
    ]
