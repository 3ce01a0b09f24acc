"""When each gate runs, and what fills the waits."""

from collections import defaultdict
from collections.abc import Sequence

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay, PadDynamicalDecoupling

from qiskit_d3.errors import InputError, import_extra
from qiskit_d3.targets.suppression import NO_SUPPRESSION, Suppression
from qiskit_d3.targets.twirling import dressed


def scheduled(
    circuit: QuantumCircuit, target: Target, suppression: Suppression, in_use: Sequence[int]
) -> QuantumCircuit:
    """The circuit with every wait made explicit, and all gates as late as they can be.

    Args:
        circuit: On the first wires of `target`.
        target: From `Chip.as_sent`.
        suppression: The twirling and decoupling to add, as Runtime would.
        in_use: The wires that are no longer in 0 at the start.

    Raises:
        InputError: If the target lacks the pulses for that.
    """
    needed = {"rz", "sx", "x"} if suppression.dressed or suppression.decoupling else {"rz", "sx"}
    if suppression != NO_SUPPRESSION and not needed <= target.keys():
        raise InputError("twirling and decoupling need a backend with the gates rz, sx and x")
    wide = QuantumCircuit(QuantumRegister(target.num_qubits, "q"), *circuit.cregs)
    wide.compose(circuit, range(circuit.num_qubits), inplace=True)
    left_over: dict = {}
    meanwhile: list[CircuitInstruction] = []
    if suppression.dressed:
        wide, left_over = dressed(wide, suppression, [wide.qubits[wire] for wire in in_use])
        wide, meanwhile = _without_last_resets(wide)
    if in_use and suppression.decoupling:  # or their first wait would count as one in 0
        wide.data.insert(
            0, CircuitInstruction(Barrier(len(in_use)), [wide.qubits[w] for w in in_use])
        )
    padding = PadDelay(target=target)
    if suppression.decoupling:
        runtime = import_extra("qiskit_ibm_runtime.executor.dynamical_decoupling", "ibm")
        sequence, spacing = runtime.make_dd_sequence(suppression.decoupling)
        padding = PadDynamicalDecoupling(dd_sequence=sequence, spacing=spacing, target=target)
    try:
        timed = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(wide)
    except TranspilerError as error:
        cause = str(error).strip("'").partition(" between ")[0]
        raise InputError(
            f"the backend's timing does not allow {suppression}: {cause}. The lengths of its gates "
            "must be multiples of its pulse_alignment."
        ) from None
    for entry in meanwhile:
        timed.append(entry)
    for qubit, rotation in left_over.items():  # they take no pulse of their own
        timed.unitary(rotation, qubit)
    return timed


def _without_last_resets(
    circuit: QuantumCircuit,
) -> tuple[QuantumCircuit, list[CircuitInstruction]]:
    """With no barrier, the next piece runs while the ancillas are measured and reset."""
    on_qubit = defaultdict(list)
    for place, entry in enumerate(circuit.data):
        for qubit in entry.qubits if entry.name != "barrier" else ():
            on_qubit[qubit].append(place)
    ends = (own[-2:] for own in on_qubit.values() if circuit.data[own[-1]].name == "reset")
    last = {place for end in ends for place in end}
    rest = circuit.copy_empty_like()
    for place, entry in enumerate(circuit.data):
        if place not in last:
            rest._append(entry)
    return rest, [circuit.data[place] for place in sorted(last)]
