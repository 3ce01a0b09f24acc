"""A machine that is reached by files: circuits go out as OpenQASM, and counts come back as JSON."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target

from qiskit_d3.circuits.operations import active_wires, operations_of
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.noise import Calibration, NoiseSetup
from qiskit_d3.experiment.reading import MAX_RESULT_BYTES, read_text
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.hardware.backends.base import Load, ReadyJobs
from qiskit_d3.hardware.backends.own import SPARE_QUBITS, OwnBackend
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.setting import READOUT, SYNDROME
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.qasm import as_qasm, gate_set
from qiskit_d3.records.backend_run import SHOTS_FILE, RunFolder
from qiskit_d3.records.jobs import Job
from qiskit_d3.records.outcomes import Arrays, UnreadableError
from qiskit_d3.records.replies import shots_of_counts
from qiskit_d3.storage.saving import write_atomically
from qiskit_d3.targets.synthesis.native import NativeGates

FILES, COUNTS = "files", "counts"
#: A circuit that flips only qubit 0, and so shows the order of the bits.
BIT_ORDER, _KNOWN_OUTCOME, _SHOTS_FOR_THE_ORDER = "000-bit-order", "001", 20


@dataclass(frozen=True)
class FilesBackend(OwnBackend):
    kind, shares_jobs = "files", False
    turns = 1

    qasm: int = 3

    def require_options(self, options: Options, noise: NoiseSetup) -> None:
        super().require_options(options.model_copy(update={"qasm": None, "gates": None}), noise)

    def caveats(self, program: Program) -> list[str]:
        if not any(task.evolution.noise_scale > 1 or task.evolution.twin for task in program.tasks):
            return []
        return ["+zne and +rescale hold only if the machine's compiler has removed no gate."]

    def cost_in_words(self, seconds: int) -> str:
        return ", as files"

    def send(self, ready: ReadyJobs) -> None:
        run, folder = ready.run, (ready.run.path / SHOTS_FILE).parent
        for each in (folder, run.path / COUNTS):
            each.mkdir(exist_ok=True)
        flip = QuantumCircuit(len(_KNOWN_OUTCOME), len(_KNOWN_OUTCOME))
        flip.x(0)
        flip.measure(flip.qubits, flip.clbits)
        circuits = {BIT_ORDER: NativeGates(self.target.operation_names).translate(flip)}
        for job in ready.jobs:
            own = self._in_order(ready.circuits(job))
            circuits |= zip(names_of(job), own, strict=True)
            for name, circuit in circuits.items():
                write_atomically(folder / f"{name}.qasm", as_qasm(_plain(circuit), self.qasm))
            circuits.clear()
            job.clbits = own[0].num_clbits
            run.begin_attempt(job, ready.layout, self.calibrated).state = "queued"
            ready.advance(len(job.pubs))
        run.save()
        shots = {name: job.shots for job in run.ledger.jobs for name in names_of(job)}
        listed = {BIT_ORDER: _SHOTS_FOR_THE_ORDER} | shots
        write_atomically(run.path / SHOTS_FILE, json.dumps(listed, indent=1) + "\n")


def open_files(experiment: Experiment, options: Options) -> FilesBackend:
    """Any two qubits can interact, and nothing is known of their errors."""
    names = [*gate_set(options.gates), "measure", "reset"]
    target = Target.from_configuration(names, experiment.model.num_qubits + SPARE_QUBITS)
    return FilesBackend(
        name=FILES,
        handle=None,
        target=target,
        simulated=None,
        noise=Calibration.of(FILES, target),
        limits=Load(*[math.inf] * len(Load._fields)),
        max_shots=MAX_SHOTS,
        qasm=options.qasm or 3,
    )


def names_of(job: Job) -> list[str]:
    """Those of its files. It has one circuit, or the twirls of one."""
    name = f"{job.number:03}-step{job.pubs[0].step}"
    return [f"{name}-twirl{n}" for n in range(len(job.pubs))] if job.pubs[1:] else [name]


def _plain(circuit: QuantumCircuit) -> QuantumCircuit:
    """With one register of each kind, as clients order several in ways of their own."""
    width = 1 + max(active_wires(circuit))
    plain = QuantumCircuit(QuantumRegister(width, "q"), ClassicalRegister(circuit.num_clbits, "c"))
    for action, wires, clbits, _ in operations_of(circuit, with_barriers=True):
        plain.append(action, wires, clbits, copy=False)
    return plain


def read_counts(run: RunFolder, reversed_bits: bool) -> list[str]:
    """Save the outcomes of each job that has its counts, anew. Returns notes for the result.

    Raises:
        InputError: If a file cannot be the counts of its circuit. It names each such file.
    """
    if run.ledger.kind != FILES:
        if reversed_bits:
            raise InputError(
                f"reversed_bits is for a run on files, and not on {run.ledger.backend}"
            )
        return []
    files = {path.stem: path for path in sorted((run.path / COUNTS).glob("[!.]*.json"))}
    known = {BIT_ORDER, *(name for job in run.ledger.jobs for name in names_of(job))}
    problems = [
        f"{files[name]} is named after no circuit of this run" for name in files.keys() - known
    ]
    if BIT_ORDER in files:
        _require_bit_order(files[BIT_ORDER], reversed_bits)
    tasks = run.ledger.tasks()
    for job in run.ledger.jobs:
        if not job.attempts or not files.keys() >= set(names_of(job)):
            continue
        rng = Chunk("job", start=job.number).rng(run.ledger.experiment["seed"])
        checks = job.clbits - tasks[job.pubs[0].task].setting.circuit.num_qubits
        try:
            found = (_shots(files[name], job.clbits, reversed_bits, rng) for name in names_of(job))
            run.keep_outcomes(job, [_registers(shots, checks) for shots in found])
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    if BIT_ORDER in files or not files:
        return []
    return [f"There are no counts of {BIT_ORDER}, so the order of the bits is not checked."]


def _registers(shots: np.ndarray, checks: int) -> Arrays:
    return {READOUT: shots[:, checks:]} | ({SYNDROME: shots[:, :checks]} if checks else {})


def _shots(path: Path, width: int, reversed_bits: bool, rng: np.random.Generator) -> np.ndarray:
    """As (shot, bit). Parts keep their order in time, and the shots within one have none."""
    try:
        content = json.loads(read_text(path, MAX_RESULT_BYTES), object_pairs_hook=_each_once)
        parts = content if isinstance(content, list) else [content]
        if not parts or not all(part and isinstance(part, Mapping) for part in parts):
            raise UnreadableError('must map bit strings to counts, as in {"0110": 12}')
        for outcome in (outcome for part in parts for outcome in part):
            if not re.fullmatch(f"[01]{{{width}}}|0x[0-9a-f]+", outcome.replace(" ", "").lower()):
                raise UnreadableError(
                    f"has the outcome {shown(outcome)}, and its circuit gives {width} bits"
                )
        shots = np.concatenate([rng.permutation(shots_of_counts(part, width)) for part in parts])
    except (UnreadableError, json.JSONDecodeError, RecursionError) as error:
        cause = error if isinstance(error, UnreadableError) else f"is no JSON: {error}"
        raise InputError(f"{path} {cause}") from None
    if not len(shots):
        raise InputError(f"{path} has no shots")
    return shots[:, ::-1] if reversed_bits else shots


def _each_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """JSON would keep only the last count of an outcome that is listed twice."""
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise UnreadableError(f"lists {shown(twice[0])} twice; give parts as a list of mappings")
    return dict(pairs)


def _require_bit_order(path: Path, reversed_bits: bool) -> None:
    shots = _shots(path, len(_KNOWN_OUTCOME), reversed_bits, np.random.default_rng(0))
    usual = "".join("01"[int(share > 0.5)] for share in shots.mean(axis=0)[::-1])
    if usual == _KNOWN_OUTCOME[::-1]:
        remedy = "leave out" if reversed_bits else "add"
        raise InputError(
            f"{path} shows that the bit order is reversed: {remedy} --reversed-bits, or in Python "
            "reversed_bits=True"
        )
    if usual != _KNOWN_OUTCOME:
        raise InputError(f"{path} mostly has {usual}, and its circuit gives {_KNOWN_OUTCOME}")
