"""The states from which a quench can start. `circuits.states` and `qudit.states` build them."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qiskit_d3.errors import InputError, shown
from qiskit_d3.theory.model import MAX_SCALE, Model
from qiskit_d3.theory.names import Arguments, clipped, split_name
from qiskit_d3.theory.paths import Move, Path, from_single_link, without_backtracks
from qiskit_d3.theory.variational import best_amplitudes

DEFAULT = "electric-vacuum"
VECTOR = "vector:"
PHYSICAL_VECTOR = VECTOR + "physical:"
FORMS = {
    DEFAULT: [DEFAULT],
    "magnetic-vacuum": ["magnetic-vacuum"],
    "loop": ["loop:V:PATH"],
    "string": ["string:V:PATH"],
    "ground-state": ["ground-state:B"],
    "variational": ["variational", "variational:B"],
    "fluxes": ["fluxes:P=G,P=G"],
}


class InitialState:
    """Its ``str`` is the text that `parse_state` reads, and that result files store."""

    @property
    def is_electric_eigenstate(self) -> bool:
        """If so, a second-order circuit needs no first half step."""
        return False


@dataclass(frozen=True)
class ElectricVacuum(InitialState):
    """Every link trivial; with matter, odd sites full and even ones empty."""

    is_electric_eigenstate = True

    def __str__(self) -> str:
        return DEFAULT


@dataclass(frozen=True)
class MagneticVacuum(InitialState):
    """The gauge projection of all links in the identity. The matter is the electric vacuum's."""

    def __str__(self) -> str:
        return "magnetic-vacuum"


@dataclass(frozen=True)
class PlaquetteState(InitialState):
    """The best one at this `coupling`, but for the plaquettes that hold the class of an element.

    Its matter is the electric vacuum's.
    """

    text: str
    coupling: float
    fluxes: tuple[tuple[int, int], ...] = ()

    def __str__(self) -> str:
        return self.text

    def amplitudes(self, model: Model) -> np.ndarray:
        """f, as an array of (plaquette, element)."""
        found = best_amplitudes(replace(model, coupling=self.coupling)).copy()
        for plaquette, element in self.fluxes:
            members = model.group.in_class_of(element)
            found[plaquette] = members / np.linalg.norm(members)
        return found


@dataclass(frozen=True)
class FluxLine(InitialState):
    """Electric flux in the representation τ along `path`."""

    path: Path

    @property
    def moves(self) -> list[Move]:
        """The path, less what it retraces."""
        return without_backtracks(self.path.moves, closed=self.path.start == self.path.end)

    @property
    def is_electric_eigenstate(self) -> bool:
        # A link that is passed twice carries τ ⊗ τ, which holds several representations.
        return len({move.link for move in self.moves}) == len(self.moves)


@dataclass(frozen=True)
class FluxLoop(FluxLine):
    """``Tr U(path)`` times the electric vacuum."""

    def __str__(self) -> str:
        return f"loop:{self.path}"


@dataclass(frozen=True)
class FluxString(FluxLine):
    """``Σ ψ†_a(start) U(path)_ab ψ_b(end) / √2`` on the electric vacuum."""

    def __str__(self) -> str:
        return f"string:{self.path}"


class Unnamed(InitialState):
    """A state with no formula. `experiment.initial.own_vector` has its amplitudes."""


class SetState(Unnamed):
    """A state with no circuit either, which only a simulator can set."""


@dataclass(frozen=True)
class GroundState(SetState):
    """The lowest level at this `coupling`. With matter, it has the electric vacuum's fermions."""

    coupling: float

    def __str__(self) -> str:
        return f"ground-state:{self.coupling!r}"


@dataclass(frozen=True)
class OwnVector(SetState):
    """A user's amplitudes, kept as `text` that begins with `VECTOR`."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class PhysicalVector(SetState):
    """The same among the gauge-invariant states. Its `text` begins with `PHYSICAL_VECTOR`."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class OwnCircuit(Unnamed):
    """What a user's circuit, kept as OpenQASM 2, makes of all qubits in 0."""

    qasm: str

    def __str__(self) -> str:
        return self.qasm


def is_circuit_text(text: object) -> bool:
    return isinstance(text, str) and "OPENQASM" in text


def short_name(text: str) -> str:
    """A state's name; for a circuit or a vector, a digest that tells it from others."""
    if text.startswith(VECTOR) or is_circuit_text(text):
        kind = VECTOR if text.startswith(VECTOR) else "circuit:"
        return kind + hashlib.sha256(text.encode()).hexdigest()[:8]
    return text


def parse_state(text: str, model: Model) -> InitialState:
    """Read a name such as ``loop:0:ruld`` and check it against `model`."""
    if isinstance(text, str) and text.startswith(VECTOR):
        return PhysicalVector(text) if text.startswith(PHYSICAL_VECTOR) else OwnVector(text)
    if is_circuit_text(text):
        return OwnCircuit(text)
    kind, arguments = split_name(text, "initial state", FORMS)
    if kind == "ground-state":
        return GroundState(_coupling(kind, str(arguments[0])))
    if kind in ("variational", "fluxes"):
        return _plaquette_state(kind, arguments, model)
    if not arguments:
        return ElectricVacuum() if kind == DEFAULT else MagneticVacuum()
    start, letters = arguments
    try:
        path = Path.parse(model.lattice, int(start), str(letters))
        return _loop(path) if kind == "loop" else _string(path, model)
    except InputError as error:
        raise InputError(f"{kind}:{start}:{clipped(str(letters))}: {error}") from None


def _coupling(kind: str, text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= MAX_SCALE:
            return float(text)
    raise InputError(f"in {kind}:B, B is a coupling above 0, not {clipped(text)!r}")


def _plaquette_state(kind: str, arguments: Arguments, model: Model) -> PlaquetteState:
    if model.lattice.periodic:
        raise InputError(
            f"the state {kind} needs the boundary open: on a periodic lattice the plaquettes "
            "depend on one another, so no short circuit prepares it"
        )
    if not arguments:
        return PlaquetteState(kind, model.coupling)
    if kind == "variational":
        coupling = _coupling(kind, str(arguments[0]))
        return PlaquetteState(f"{kind}:{coupling!r}", coupling)
    fluxes: dict[int, int] = {}
    for entry in str(arguments[0]).split(","):
        if not (match := re.fullmatch(r"\s*([0-9]{1,9})\s*=\s*([0-9]{1,9})\s*", entry)):
            raise InputError(f"write each flux as PLAQUETTE=ELEMENT, like 0=3, not {shown(entry)}")
        plaquette, element = map(int, match.groups())
        model.lattice.check_plaquette(plaquette)
        model.group.check_element(element)
        if plaquette in fluxes:
            raise InputError(f"plaquette {plaquette} is given two fluxes")
        fluxes[plaquette] = element
    text = ",".join(f"{plaquette}={element}" for plaquette, element in fluxes.items())
    return PlaquetteState(f"{kind}:{text}", model.coupling, tuple(fluxes.items()))


def _loop(path: Path) -> FluxLoop:
    path.require_closed()
    loop = FluxLoop(path)
    if not loop.moves:
        raise InputError(f"the path only retraces itself, which leaves the {DEFAULT}")
    if from_single_link(loop.moves) is None:
        raise InputError(
            "the path passes each of its links more than once, and the circuit needs one that is "
            "passed just once, to put the flux on"
        )
    return loop


def _string(path: Path, model: Model) -> FluxString:
    if not model.has_matter:
        raise InputError(
            "a string ends on charges, so it needs matter: set mass, and for static charges "
            "also hopping 0"
        )
    if model.lattice.is_odd(path.start) or not model.lattice.is_odd(path.end):
        raise InputError(
            "a string must run from an even site, which starts empty, to an odd one, which "
            f"starts full; this path runs from vertex {path.start} to {path.end}"
        )
    return FluxString(path)
