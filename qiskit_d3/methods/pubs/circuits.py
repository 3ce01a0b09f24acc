"""A user's circuit: where its data is, which qubits are spare, and how to compile it again."""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import (
    Clbit,
    ControlledGate,
    ForLoopOp,
    Gate,
    Instruction,
    Operation,
    Qubit,
    WhileLoopOp,
)
from qiskit.passmanager import BasePassManager
from qiskit.transpiler import (
    Layout,
    PassManager,
    StagedPassManager,
    Target,
    TranspileLayout,
    TranspilerError,
)
from qiskit.transpiler.passes import ApplyLayout, SetLayout

from qiskit_d3.circuits.own import without_borrowed_names
from qiskit_d3.errors import InputError, require_type, shown, whole_number
from qiskit_d3.methods.setting import SYNDROME
from qiskit_d3.theory.model import Model

_ANCILLAS = "d3_ancilla"
#: What leaves a qubit as it is.
PADDING = ("barrier", "delay", "id")


def inlined(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy with sub-circuits and this package's gates written out.

    Aer's primitives do not transpile, and know neither.
    """
    flat = circuit.copy_empty_like()
    for entry in without_borrowed_names(circuit).data:
        if entry.is_control_flow():
            blocks = [inlined(block) for block in entry.operation.blocks]
            flat.append(entry.replace(operation=entry.operation.replace_blocks(blocks)))
        elif entry.is_standard_gate() or not _is_container(entry.operation, circuit):
            flat.append(entry)
        else:
            body = inlined(entry.operation.definition)
            flat.compose(body, entry.qubits, entry.clbits, inplace=True)
    return flat


def _is_container(operation: Operation, within: QuantumCircuit) -> bool:
    if getattr(operation, "name", "").startswith("d3_"):
        return operation.definition is not None
    # In a transpiled circuit, a gate of no known class is one of the device's own.
    is_plain = type(operation) in (Gate, Instruction, ControlledGate) and within.layout is None
    return is_plain and operation.definition is not None


def data_positions(circuit: QuantumCircuit, model: Model, named: Sequence[int] | None) -> list[int]:
    """The qubits that hold the data at the end: those `named`, or else the first by the layout."""
    size = model.num_qubits
    if named is not None:
        return _named_positions(circuit, size, named)
    qubits = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
    if len(qubits) < size:
        raise InputError(f"the model has {size} data qubits, but the circuit has {len(qubits)}")
    data, used = list(qubits[:size]), last_actions(circuit)
    if len(used) >= size and not any(circuit.qubits[qubit] in used for qubit in data):
        raise InputError(
            f"the circuit leaves its first {size} qubits idle, so the data seems to be elsewhere; "
            "name its qubits with data_qubits"
        )
    return data


def _named_positions(circuit: QuantumCircuit, size: int, named: Sequence[int]) -> list[int]:
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    entries = list(named) if np.iterable(named) else []
    data = [
        whole_number(
            "each of data_qubits",
            index.get(entry) if isinstance(entry, Qubit) else entry,
            most=circuit.num_qubits - 1,
        )
        for entry in entries
    ]
    if len(data) != size or len(set(data)) != size:
        raise InputError(f"data_qubits must list {size} different qubits, not {shown(named)}")
    return data


def last_actions(circuit: QuantumCircuit) -> dict[Qubit, str]:
    """For each qubit in use, the name of what acts on it last: ``measure`` for any measurement."""
    last: dict[Qubit, str] = {}
    for entry in circuit.data:
        if entry.is_control_flow():
            endings = []
            for block in entry.operation.blocks:
                outer = dict(zip(block.qubits, entry.qubits, strict=True))
                endings += [(outer[qubit], name) for qubit, name in last_actions(block).items()]
            # A branch may be skipped, so a reset in it does not leave the qubit in 0.
            last |= {qubit: entry.name for qubit, _ in endings}
            last |= {qubit: name for qubit, name in endings if name == "measure"}
        elif entry.name not in PADDING:
            last |= dict.fromkeys(entry.qubits, "measure" if entry.clbits else entry.name)
    return last


def reads_clbits(circuit: QuantumCircuit) -> bool:
    """Whether it may act on a measurement. An instruction need not list the bits it reads."""
    return any(
        entry.name in ("if_else", "while_loop", "switch_case", "store")
        or (entry.is_control_flow() and any(map(reads_clbits, entry.operation.blocks)))
        for entry in circuit.data
    )


def require_unmeasured(circuit: QuantumCircuit, data: Sequence[int], method: str) -> None:
    last = last_actions(circuit)
    if any(last.get(circuit.qubits[qubit]) == "measure" for qubit in data):
        raise InputError(
            f"the circuit ends by measuring data qubits, which destroys what {method} reads; "
            "leave those measurements out, or call remove_final_measurements() on the circuit or "
            "sub-circuit that holds them"
        )


def spare_qubits(circuit: QuantumCircuit) -> set[int]:
    """Those that are not the user's: the ancillas of checks, and the rest of a device."""
    spare = {
        circuit.find_bit(qubit).index
        for register in circuit.qregs
        if register.name.startswith(_ANCILLAS)
        for qubit in register
    }
    if circuit.layout:
        device = set(range(circuit.num_qubits))
        added = {circuit.find_bit(qubit).index for qubit in circuit.ancillas}
        spare |= device - added - set(circuit.layout.final_index_layout())
    return spare


def take_ancillas(
    circuit: QuantumCircuit, count: int, data: Sequence[int], device: Target | None = None
) -> list[int]:
    """`count` qubits in 0, which are added to `circuit` only if it has too few to spare.

    Given the `device` that the circuit is laid out on, those nearest to the data come first.
    """
    if not count:
        return []
    last, spare = last_actions(circuit), sorted(spare_qubits(circuit) - set(data))
    actions = {qubit: last.get(circuit.qubits[qubit]) for qubit in spare}
    coupling = None if device is None else device.build_coupling_map()

    def preference(qubit: int) -> tuple[bool, bool, float]:
        distance = coupling.distance_matrix[qubit, list(data)].min() if coupling else 0
        # One that the router has only passed through is in 0 too, but for its faults.
        return actions[qubit] != "reset", actions[qubit] is not None, distance

    taken = sorted((q for q in actions if actions[q] != "measure"), key=preference)[:count]
    if missing := count - len(taken):
        taken += add_qubits(circuit, missing, _ANCILLAS)
    return taken


def add_qubits(circuit: QuantumCircuit, count: int, stem: str) -> range:
    """Add a register named after `stem`, and keep any layout in step. Returns its qubits."""
    layout, circuit._layout = circuit.layout, None
    circuit.add_register(AncillaRegister(count, unused_name(circuit, stem)))
    if layout:
        set_layout(circuit, layout.final_index_layout())
    return range(circuit.num_qubits - count, circuit.num_qubits)


def set_layout(circuit: QuantumCircuit, positions: Sequence[int]) -> None:
    """Mark `circuit` as being on physical qubits, with virtual qubit i on ``positions[i]``."""
    others = sorted(set(range(circuit.num_qubits)) - set(positions))
    registers = QuantumRegister(len(positions), "q"), AncillaRegister(len(others), "ancilla")
    virtual = [qubit for register in registers for qubit in register]
    layout = Layout(dict(zip(virtual, [*positions, *others], strict=True)))
    for register in registers:
        layout.add_register(register)
    order = {qubit: index for index, qubit in enumerate(virtual)}
    # Qiskit has no public way to set it.
    circuit._layout = TranspileLayout(layout, order, None, len(positions), list(circuit.qubits))


def unused_name(circuit: QuantumCircuit, stem: str) -> str:
    """The first of ``stem_0``, ``stem_1``, … that names no register."""
    names = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    return next(name for n in range(len(names) + 1) if (name := f"{stem}_{n}") not in names)


def device_of(circuit: QuantumCircuit, manager: BasePassManager | None) -> Target | None:
    """The target of a preset pass manager, if the circuit is already laid out on its qubits."""
    if manager is not None:
        require_type("pass_manager", manager, BasePassManager, "generate_preset_pass_manager gives")
    if not circuit.layout or not isinstance(manager, StagedPassManager):
        return None
    routing = getattr(manager, "routing", None)
    for task in _tasks(routing.to_flow_controller()) if routing else ():
        target = getattr(task, "target", None)
        if isinstance(target, Target) and target.num_qubits == circuit.num_qubits:
            return target
    return None


def _tasks(task: object) -> Iterator[object]:
    yield task
    for inner in getattr(task, "tasks", ()):
        yield from _tasks(inner)


def compiled(
    circuit: QuantumCircuit, qubits: list[int], manager: BasePassManager, device: Target | None
) -> tuple[QuantumCircuit, list[int]]:
    """The circuit through `manager`, and where `qubits` end. On a `device` it keeps its place."""
    if device is not None and device.num_qubits == circuit.num_qubits:
        manager = copy.copy(manager)
        manager.layout = PassManager([SetLayout(list(range(circuit.num_qubits))), ApplyLayout()])
    try:
        result = manager.run(circuit)
    except TranspilerError as error:
        raise InputError(
            f"the pass manager cannot compile the circuit, which with its ancillas has "
            f"{circuit.num_qubits} qubits: {error.message}"
        ) from error
    ends = result.layout.final_index_layout() if result.layout else range(circuit.num_qubits)
    return result, [ends[qubit] for qubit in qubits]


def syndrome_registers(circuit: QuantumCircuit) -> list[ClassicalRegister]:
    return [register for register in circuit.cregs if register.name.startswith(SYNDROME)]


def with_separate_syndromes(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with a clbit of its own for each check.

    A checked block that is composed twice writes its syndrome twice, and the second would hide a
    failure in the first.
    """
    clbits = {clbit for register in syndrome_registers(circuit) for clbit in register}
    writes = _count_writes(circuit, clbits)
    extra = sum(count - 1 for count in writes.values())
    if not extra:
        return circuit
    separate = circuit.copy_empty_like()
    separate.add_register(register := ClassicalRegister(extra, unused_name(circuit, SYNDROME)))
    unused, is_read = iter(register), reads_clbits(circuit)
    for entry in circuit.data:
        if overwritten := [clbit for clbit in entry.clbits if writes[clbit] > 1]:
            if entry.is_control_flow() or is_read:
                raise InputError(
                    "a check that runs more than once cannot go with control flow, as its "
                    "syndrome would be overwritten; call add_checks once for each round"
                )
            writes.subtract(overwritten)
            entry = entry.replace(clbits=[next(unused)])
        separate.append(entry)
    return separate


def _count_writes(circuit: QuantumCircuit, clbits: set[Clbit]) -> Counter[Clbit]:
    """How often each of `clbits` is written. A loop counts as twice."""
    writes = Counter[Clbit]()
    for entry in circuit.data:
        if not entry.is_control_flow():
            writes.update(clbit for clbit in entry.clbits if clbit in clbits)
            continue
        passes = 2 if isinstance(entry.operation, ForLoopOp | WhileLoopOp) else 1
        for block in entry.operation.blocks:
            outer = dict(zip(block.clbits, entry.clbits, strict=True))
            inner = {clbit for clbit in block.clbits if outer[clbit] in clbits}
            for clbit, count in _count_writes(block, inner).items():
                writes[outer[clbit]] += passes * count
    return writes
