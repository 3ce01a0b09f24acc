"""Notes on the parts of a user's noise that do not act. Aer skips them without a word."""

from collections import defaultdict
from collections.abc import Iterable

from qiskit_d3.circuits.operations import Operation, operations_of
from qiskit_d3.errors import InputError
from qiskit_d3.noise.device import DeviceNoise
from qiskit_d3.noise.gates import GateNoise
from qiskit_d3.programs.program import Program
from qiskit_d3.targets.suppression import NO_SUPPRESSION

_MOST_LISTED = 4


def notes_on_noise(noise: GateNoise, program: Program) -> list[str]:
    """Worked out from all the noisy circuits of the program."""
    evolutions = {task.evolution for task in program.tasks if task.evolution.noisy}
    given = program.setup.noise.source
    if not evolutions:
        return []
    if isinstance(noise, DeviceNoise):
        gaps = noise.compiler.chip.notes_on_gaps(noise.compiler.physical)
        if not isinstance(given, str):
            return gaps
        if program.rounds and program.setup.noise.decoupling is None:
            return [
                "These checks are simulated with no decoupling, which a device run adds by "
                "default. To predict that run, set decoupling to auto."
            ]
        return []
    notes = []
    if (
        program.setup.noise.qubits
        or program.setup.noise.suppression(checked=False) != NO_SUPPRESSION
    ):
        notes.append(
            "qubits, decoupling and twirling act only with a snapshot or backend as noise."
        )
    if isinstance(given, str):
        return notes
    operations = [op for piece in program.pieces(noisy_only=True) for op in operations_of(piece)]
    gates = [operation for operation in operations if not operation.clbits]
    checked = {op.wires[0] for op in operations if op.clbits}
    checked |= {wire for entry in program.rounds for wire in entry.delayed}
    read = set(range(program.readout_width))
    places: defaultdict[str, set[tuple[int, ...]]] = defaultdict(set)
    for operation in gates:
        places[operation.action.name].add(operation.wires)
    places["measure"] = {(wire,) for wire in read | checked}
    notes += [
        *_absent_gates(noise, places),
        *_absent_qubits(noise, places),
        *_unread_qubits(noise, read, checked),
        *_clean_pairs(noise, operations_of(program.step(0))),
    ]
    if getattr(given, "_custom_noise_passes", None):
        notes.append(
            "The model's relaxation of waiting qubits never acts, as circuits are not scheduled "
            "for a NoiseModel. Give the backend itself as noise to include it."
        )
    if any(evolution.noise_scale != 1 for evolution in evolutions):
        notes += _not_amplified(noise, gates)
    return notes


def _absent_gates(noise: GateNoise, places: dict[str, set[tuple[int, ...]]]) -> list[str]:
    absent = sorted(set(noise.model.noise_instructions) - places.keys())
    return (
        [f"The circuits have no {', '.join(absent)}, so those errors never act."] if absent else []
    )


def _absent_qubits(noise: GateNoise, places: dict[str, set[tuple[int, ...]]]) -> list[str]:
    notes = []
    for name, errors in noise.model._local_quantum_errors.items():
        if name in places and (absent := errors.keys() - places[name]):
            notes.append(
                f"The circuits have no {name} on the qubits {_listed(absent)}, so those errors "
                "never act."
            )
    return notes


def _unread_qubits(noise: GateNoise, read: set[int], checked: set[int]) -> list[str]:
    unread = []
    for group in noise.model._local_readout_errors:
        if len(group) > 1 and checked & set(group):
            raise InputError(
                f"the readout error of the qubits {list(group)} takes in an ancilla of the "
                "checks, which is measured alone; give that qubit an error of its own"
            )
        if not set(group) <= read | checked:
            unread.append(group)
    if not unread:
        return []
    return [f"The qubits {_listed(unread)} are not measured, so their readout errors never act."]


def _clean_pairs(noise: GateNoise, step: list[Operation]) -> list[str]:
    pairs = [operation for operation in step if len(operation.wires) == 2]
    clean = sum(noise.error_of(operation) is None for operation in pairs)
    if not clean or pairs[0].action.name not in noise.model.noise_instructions:
        return []
    return [
        f"{clean} of a step's {len(pairs)} two-qubit gates act on pairs that have no error in "
        "this NoiseModel. Circuits are not routed for it; give the backend as noise to route them."
    ]


def _not_amplified(noise: GateNoise, operations: list[Operation]) -> list[str]:
    noisy = {op.action.name for op in operations if noise.error_of(op) is not None}
    if not noisy - {"reset"}:
        return ["No gate has an error, so folding amplifies nothing and ZNE removes no bias."]
    if {"measure", "reset"} & set(noise.model.noise_instructions):
        return [
            "Folding does not amplify errors of measurement and reset, so ZNE leaves their bias, "
            "unless +readout takes out that of the final readout."
        ]
    return []


def _listed(groups: Iterable[tuple[int, ...]]) -> str:
    names = [str(list(group)) for group in sorted(groups)]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
