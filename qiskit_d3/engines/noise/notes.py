"""Whether a user's noise acts. Aer skips an error that finds no gate without a word."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qiskit_aer.noise import NoiseModel

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines.noise.gates import DeviceNoise, GateNoise
from qiskit_d3.errors import InputError
from qiskit_d3.programs.program import Program
from qiskit_d3.targets.suppression import NO_SUPPRESSION
from qiskit_d3.targets.synthesis.native import ENTANGLERS

_MOST_LISTED = 4
#: A machine may have more of these than the circuits need.
_NATIVE = {*ENTANGLERS, "id", "u", "u1", "u2", "u3", "p", "r", "rx", "ry", "rz", "sx", "x", "reset"}
_PAIRS = "gates on several qubits"

#: For each instruction, the qubits on which the circuits have it.
QubitsByInstruction = defaultdict[str, set[tuple[int, ...]]]


class _Error(NamedTuple):
    """One entry of a noise model. With no `qubits`, it is on all."""

    instruction: str
    qubits: tuple[int, ...] | None
    size: int
    channel: object

    @property
    def kind(self) -> str:
        named = {"measure": "measurements", "reset": "resets", "delay": "waits"}
        return named.get(self.instruction, "one-qubit gates" if self.size == 1 else _PAIRS)

    def acts_on(self, places: QubitsByInstruction) -> bool:
        found = places[self.instruction]
        if self.qubits and self.instruction == "measure":
            return all((qubit,) in found for qubit in self.qubits)
        return self.qubits in found if self.qubits else bool(found)


def notes_on_noise(noise: GateNoise, program: Program) -> list[str]:
    """Worked out from all the noisy circuits of the program.

    Raises:
        InputError: As `require_errors_act` does.
    """
    evolutions = {task.evolution for task in program.tasks if task.evolution.noisy}
    asked = program.setup.noise
    if not evolutions:
        return []
    if isinstance(noise, DeviceNoise):
        chip = noise.compiler.chip
        return [] if isinstance(asked.source, str) else chip.notes_on_gaps(noise.compiler.physical)
    notes = []
    if asked.qubits or asked.suppression(checked=False) != NO_SUPPRESSION:
        notes.append(
            "qubits, decoupling and twirling act only with a snapshot or backend as noise."
        )
    if isinstance(asked.source, NoiseModel):
        _require_lone_ancillas(asked.source, program)
        acting = require_errors_act(asked.source, program)
        if any(evolution.noise_scale != 1 for evolution in evolutions):
            notes += _not_amplified(acting)
    return notes


def require_errors_act(model: NoiseModel, program: Program) -> set[str]:
    """The instructions on which `model` acts in the circuits of `program`.

    Raises:
        InputError: If the circuits would escape some of its noise. Errors on qubits that they do
            not use, or on a machine's spare native gates, are not that.
    """
    if model._custom_noise_passes:
        raise InputError(
            "this NoiseModel lets waiting qubits relax, which needs a backend's durations. Give "
            "the backend itself in its place."
        )
    places, errors = _places(program), list(_errors(model))
    acting = [error for error in errors if error.acts_on(places)]
    in_use = {qubit for (qubit,) in places["measure"]}
    covered = {(error.kind, error.qubits and frozenset(error.qubits)) for error in acting}
    pairs = {frozenset(own) for found in places.values() for own in found if len(own) == 2}
    has_clean_pairs = (_PAIRS, None) not in covered and any(
        (_PAIRS, pair) not in covered for pair in pairs
    )

    def is_escaped(error: _Error) -> bool:
        if error.kind == "resets":  # only checks have any
            return not acting
        if all(error.kind != kind for kind, _ in covered):
            return True
        if error.qubits and (error.kind, frozenset(error.qubits)) not in covered:
            return has_clean_pairs if error.kind == _PAIRS else bool(in_use & {*error.qubits})
        is_spare = error.instruction in _NATIVE or error.qubits is not None
        return not is_spare and all(error.channel != each.channel for each in acting)

    if escaped := [error for error in errors if error not in acting and is_escaped(error)]:
        gates = sorted(name for name, found in places.items() if found)
        raise InputError(
            f"the NoiseModel's errors on {_listed(escaped)} would never act. The circuits have "
            f"{', '.join(gates)} on {len(in_use)} qubits, and are not routed. Put the errors on "
            "those, or give a backend in its place."
        )
    return {error.instruction for error in acting}


def _errors(model: NoiseModel) -> Iterator[_Error]:
    """Aer has no public list of them."""
    for name, error in model._default_quantum_errors.items():
        yield _Error(name, None, error.num_qubits, error)
    for name, by_qubits in model._local_quantum_errors.items():
        yield from (_Error(name, qubits, len(qubits), each) for qubits, each in by_qubits.items())
    if model._default_readout_error is not None:
        yield _Error("measure", None, 1, model._default_readout_error)
    for qubits, error in model._local_readout_errors.items():
        yield _Error("measure", tuple(qubits), len(qubits), error)


def _places(program: Program) -> QubitsByInstruction:
    places, qubits_of = QubitsByInstruction(set), program.compiler.qubits_of
    for piece in program.pieces(noisy_only=program.setup.noise.kind == "custom"):
        for operation in operations_of(piece):
            places[operation.action.name].add(tuple(qubits_of(operation.wires)))
    delayed = [wire for entry in program.rounds for wire in entry.delayed]
    places["measure"] |= {
        (qubit,) for qubit in qubits_of([*range(program.readout_width), *delayed])
    }
    return places


def _require_lone_ancillas(model: NoiseModel, program: Program) -> None:
    """Refuse a readout error of several qubits that takes in an ancilla of the checks."""
    checked = {wire for entry in program.rounds for wire in entry.ancillas}
    for group in model._local_readout_errors:
        if len(group) > 1 and checked & set(group):
            raise InputError(
                f"the readout error of the qubits {list(group)} takes in an ancilla of the "
                "checks, which is measured alone; give that qubit an error of its own"
            )


def _not_amplified(noisy: set[str]) -> list[str]:
    if not noisy - {"measure", "reset"}:
        return ["No gate has an error, so folding amplifies nothing and ZNE removes no bias."]
    if noisy & {"measure", "reset"}:
        return [
            "Folding does not amplify errors of measurement and reset, so ZNE leaves their bias, "
            "unless +readout takes out that of the final readout."
        ]
    return []


def _listed(errors: Iterable[_Error]) -> str:
    names = [f"{each.instruction} {list(each.qubits or ()) or ''}".strip() for each in errors]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
