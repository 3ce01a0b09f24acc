"""When each gate runs, and what fills the waits."""

from collections.abc import Collection

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.transpiler import PassManager, Target, TransformationPass, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay, PadDynamicalDecoupling

from qiskit_d3.errors import InputError, import_extra
from qiskit_d3.targets.suppression import NO_SUPPRESSION, Suppression


def scheduled(
    circuit: QuantumCircuit, target: Target, suppression: Suppression, num_data: int, first: bool
) -> QuantumCircuit:
    """The circuit with every wait made explicit, and all gates as late as they can be.

    Args:
        circuit: On the first wires of `target`.
        target: From `Chip.restricted`.
        suppression: Its decoupling is added, as Runtime would add it.
        num_data: So many wires hold data, and the others are ancillas.
        first: Whether the data is still in 0 at the start.

    Raises:
        InputError: If the target lacks the pulses for that.
    """
    needed = {"rz", "sx", "x"} if suppression.decoupling else {"rz", "sx"}
    if suppression != NO_SUPPRESSION and not needed <= target.keys():
        raise InputError("twirling and decoupling need a backend with the gates rz, sx and x")
    wide = QuantumCircuit(QuantumRegister(target.num_qubits, "q"), *circuit.cregs)
    wide.compose(circuit, range(circuit.num_qubits), inplace=True)
    in_use = [] if first else wide.qubits[:num_data]
    if in_use and suppression.decoupling:  # or their first wait would count as one in 0
        wide.data.insert(0, CircuitInstruction(Barrier(len(in_use)), in_use))
    padding = PadDelay(target=target)
    if suppression.decoupling:
        runtime = import_extra("qiskit_ibm_runtime.executor.dynamical_decoupling", "ibm")
        sequence, spacing = runtime.make_dd_sequence(suppression.decoupling)
        padding = PadDynamicalDecoupling(dd_sequence=sequence, spacing=spacing, target=target)
    try:
        wide = with_ancillas_at_rest(wide, target, suppression, range(num_data))
        return _padded(wide, target, padding)
    except TranspilerError as error:
        cause = str(error).strip("'").partition(" between ")[0]
        raise InputError(
            f"the backend's timing does not allow {suppression}: {cause}. The lengths of its gates "
            "must be multiples of its pulse_alignment."
        ) from None


def with_ancillas_at_rest(
    circuit: QuantumCircuit, target: Target, suppression: Suppression, data: Collection[int]
) -> QuantumCircuit:
    """The circuit with the same timing, in which decoupling leaves an ancilla in 0 alone.

    Pulses would hold it in 1 for half its wait, where it decays. Qiskit spares a qubit from the
    start or a reset only up to the next barrier, so such ancillas get delays in place of barriers.
    """
    if not suppression.decoupling:
        return circuit
    fenced = {qubit for entry in circuit.data if entry.name == "barrier" for qubit in entry.qubits}
    if not (ancillas := fenced - {circuit.qubits[wire] for wire in data}):
        return circuit
    marked, resting = circuit.copy_empty_like(), set(ancillas)
    for entry in _padded(circuit, target, PadDelay(target=target)).data:
        if entry.name == "barrier":
            busy = [qubit for qubit in entry.qubits if qubit not in resting]
            entry = CircuitInstruction(Barrier(len(busy)), busy)
        elif entry.name == "reset":
            resting |= ancillas.intersection(entry.qubits)
        elif entry.name != "delay":
            resting.difference_update(entry.qubits)
        elif entry.qubits[0] not in resting:
            continue
        if entry.qubits:
            marked._append(entry)
    return marked


def with_delays(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """With each wait of a qubit in use as a delay, for a simulator that lets those relax."""
    in_use = {qubit for entry in circuit.data if entry.name != "barrier" for qubit in entry.qubits}
    timed = circuit.copy_empty_like()
    for entry in _padded(circuit, target, PadDelay(target=target)).data:
        if entry.name != "delay" or (
            entry.qubits[0] in in_use and entry.operation.duration >= target.min_length
        ):
            timed._append(entry)
    return timed


def _padded(circuit: QuantumCircuit, target: Target, padding: TransformationPass) -> QuantumCircuit:
    return PassManager([ALAPScheduleAnalysis(target=target), padding]).run(circuit)
