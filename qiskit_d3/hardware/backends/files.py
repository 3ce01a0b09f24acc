"""A machine that is reached by files: circuits go out as OpenQASM, and counts come back as JSON."""

import hashlib
import json
import math
from dataclasses import dataclass

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import RXGate
from qiskit.transpiler import Target

from qiskit_d3.circuits.operations import active_wires, operations_of
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.noise import ChipCalibration, NoiseSetup
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.hardware.backends.base import Load, ReadyJobs
from qiskit_d3.hardware.backends.own import SPARE_QUBITS, OwnBackend
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.rescaling import TWIN
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.qasm import as_qasm, gate_set
from qiskit_d3.records.backend_run import SHOTS_FILE
from qiskit_d3.records.jobs import Job
from qiskit_d3.storage.saving import write_atomically
from qiskit_d3.targets.suppression import allows_frames
from qiskit_d3.targets.synthesis.native import NativeGates

FILES, COUNTS = "files", "counts"
#: The probe: a circuit that reads a known pattern, and so shows the order of the bits.
BIT_ORDER, _SHOTS_OF_THE_PROBE = "000-bit-order", 20
_PULSES_AS_RX = {"sx": RXGate(math.pi / 2), "x": RXGate(math.pi)}


@dataclass(frozen=True)
class FilesBackend(OwnBackend):
    kind, shares_jobs = "files", False
    turns = 1

    qasm: int = 3
    #: Whether the pulses ``sx`` and ``x``, which frames need, are written as ``rx``.
    pulses_as_rx: bool = False

    def require_options(self, options: Options, noise: NoiseSetup) -> None:
        super().require_options(options.model_copy(update={"qasm": None, "gates": None}), noise)

    def caveats(self, program: Program) -> list[str]:
        if not any(key.label == TWIN for task in program.tasks for key in task.settings):
            return []
        return ["+rescale holds only if the machine's compiler has removed no gate of the twin."]

    def cost_in_words(self, seconds: int) -> str:
        return ", as files"

    def send(self, ready: ReadyJobs) -> None:
        run, folder = ready.run, (ready.run.path / SHOTS_FILE).parent
        run.save()  # so that an interrupted submit finds its own folder
        for each in (folder, run.path / COUNTS):
            each.mkdir(exist_ok=True)
        widest = QuantumCircuit()
        for job in ready.jobs:
            circuits = self._in_order(ready.circuits(job))
            for name, circuit in zip(names_of(job), circuits, strict=True):
                write_atomically(folder / f"{name}.qasm", self._as_text(circuit))
            job.clbits = circuits[0].num_clbits
            if job.clbits > widest.num_clbits:
                widest = circuits[0]
            ready.advance(len(job.pubs))
        run.ledger.bit_order = probe_pattern(widest.num_clbits)
        probe = self._probe(widest, run.ledger.bit_order)
        write_atomically(folder / f"{BIT_ORDER}.qasm", self._as_text(probe))
        for job in ready.jobs:
            job.attempts = [run.new_attempt(job, ready.layout, self.calibrated)]
            job.attempts[-1].state = "queued"
        run.save()
        shots = {name: job.shots for job in run.ledger.jobs for name in names_of(job)}
        listed = {BIT_ORDER: _SHOTS_OF_THE_PROBE} | shots
        write_atomically(run.path / SHOTS_FILE, json.dumps(listed, indent=1) + "\n")

    def _probe(self, circuit: QuantumCircuit, pattern: str) -> QuantumCircuit:
        """The measurements and resets of `circuit`, with a flip wherever `pattern` has a 1."""
        (flip := QuantumCircuit(1)).x(0)
        flip = NativeGates(self.target.operation_names).translate(flip)
        probe = circuit.copy_empty_like()
        for action, wires, clbits, _ in operations_of(circuit):
            if clbits and pattern[-1 - clbits[0]] == "1":
                probe.compose(flip, wires, inplace=True)
            if clbits or action.name == "reset":
                probe.append(action, wires, clbits)
        return probe

    def _as_text(self, circuit: QuantumCircuit) -> str:
        """With one register of each kind, as clients order several in ways of their own."""
        qubits = QuantumRegister(1 + max(active_wires(circuit)), "q")
        plain = QuantumCircuit(qubits, ClassicalRegister(circuit.num_clbits, "c"))
        renamed = _PULSES_AS_RX if self.pulses_as_rx else {}
        for action, wires, clbits, _ in operations_of(circuit, with_barriers=True):
            plain.append(renamed.get(action.name, action), wires, clbits, copy=False)
        return as_qasm(plain, self.qasm)


def probe_pattern(width: int) -> str:
    """With bit 0 rightmost. It has no order of its own, so that a shuffle or a sort changes it."""
    scrambled = "".join(str(byte & 1) for byte in hashlib.shake_128(b"bits").digest(width))
    from_bit_0 = ("1011" + scrambled)[: width - 1] + "0"
    return from_bit_0[::-1]


def open_files(experiment: Experiment, options: Options) -> FilesBackend:
    """Any two qubits can interact, and nothing is known of their errors."""
    gates = list(gate_set(options.gates))
    twirling = experiment.as_given()["twirling"]
    pulses_as_rx = "rx" in gates and "sx" not in gates and twirling in (None, "frames")
    pulses_as_rx = pulses_as_rx and allows_frames([*gates, "sx"])
    if pulses_as_rx:
        gates = [gates[0], "rz", *_PULSES_AS_RX]
    names = [*gates, "measure", "reset"]
    target = Target.from_configuration(names, experiment.model.num_qubits + SPARE_QUBITS)
    return FilesBackend(
        name=FILES,
        handle=None,
        target=target,
        simulated=None,
        noise=ChipCalibration.of(FILES, target),
        limits=Load(*[math.inf] * len(Load._fields)),
        max_shots=MAX_SHOTS,
        qasm=options.qasm or 3,
        pulses_as_rx=pulses_as_rx,
    )


def names_of(job: Job) -> list[str]:
    """Those of its files. It has one circuit, or the twirls of one."""
    name = f"{job.number:03}-step{job.pubs[0].step}"
    return [f"{name}-twirl{n}" for n in range(len(job.pubs))] if job.pubs[1:] else [name]
