"""Writing an experiment's circuits as OpenQASM 3 and QPY."""

import io
import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Measure

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment import Experiment
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.programs.tasks import count_settings
from qiskit_d3.saving import check_output_folder, write_atomically
from qiskit_d3.targets.device import DeviceCompiler

FORMATS = ("qasm", "qpy")
MANIFEST = "circuits.json"
_MAX_GATES = 20_000_000


def export(
    experiment: Experiment,
    folder: Path,
    device: str | None = None,
    formats: Collection[str] = FORMATS,
) -> list[str]:
    """Write the pieces and the whole measured circuits. Returns the files' names.

    `MANIFEST` holds what OpenQASM cannot: the settings, and the qubits that hold the data.
    """
    for name in set(formats) - set(FORMATS):
        raise unknown("format", name, FORMATS)
    check_output_folder(folder)
    experiment = experiment.replace(psv_primitive="sampler", seed=experiment.seed or 0)
    compiler = compiler_for(experiment, device)
    program = Program(experiment, compiler)
    if (size := len(program.step(0)) * experiment.steps * len(program.tasks)) > _MAX_GATES:
        raise InputError(
            f"that is over {size:,} gates, and the limit is {_MAX_GATES:,}; take fewer steps"
        )
    place = compiler.on_device if isinstance(compiler, DeviceCompiler) else lambda circuit: circuit
    circuits = {name: place(circuit) for name, circuit in _circuits(program)}
    files = [f"{name}.{ending}" for name in circuits for ending in formats]
    wires = (
        compiler.physical if isinstance(compiler, DeviceCompiler) else range(program.readout_width)
    )
    manifest: dict[str, Any] = {
        "format": 1,
        "experiment": experiment.stored(),
        "device": device or experiment.noise_kind.device or None,
        "data_qubits": list(wires[: program.model.num_qubits]),
    }
    text = json.dumps(manifest, indent=1) + "\n"
    _require_own_files(folder, files, text)
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / MANIFEST, text)
    for file in files:
        name, ending = file.rsplit(".", 1)
        write_atomically(folder / file, (_as_qasm if ending == "qasm" else _as_qpy)(circuits[name]))
    return [MANIFEST, *files]


def _circuits(program: Program) -> Iterator[tuple[str, QuantumCircuit]]:
    yield "initial_state", program.preparation(1)
    yield "trotter_step", program.step(0)
    distinct = {id(entry): entry.circuit for entry in program.rounds if entry.circuit.data}
    for number, circuit in enumerate(distinct.values()):
        yield f"checks_{number}", circuit
    num_settings = count_settings(program.tasks)
    for task in program.tasks:
        key = next(iter(task.settings))
        parts = [key.method.replace("+", "_"), key.observable.replace(":", "_")]
        if key.noise_scale > 1:
            parts.append(f"scale{key.noise_scale}")
        if num_settings[key.estimate] > 1:
            parts.append(f"setting{key.setting}")
        yield "-".join(parts), program.assemble(task, program.experiment.steps)[0]


def _require_own_files(folder: Path, files: list[str], manifest: str) -> None:
    """An export may repeat itself, but never mix with another or replace a user's file."""
    if (folder / MANIFEST).exists():
        if (folder / MANIFEST).read_bytes() != manifest.encode():
            raise InputError(f"{folder} holds the export of other settings; pick another folder")
    elif taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} would be overwritten; pick another folder")


def _as_qasm(circuit: QuantumCircuit) -> str:
    """OpenQASM 3 has no ``measure_2``, IBM's faster mid-circuit measurement."""
    plain = circuit.copy_empty_like()
    for entry in circuit.data:
        plain.append(entry.replace(operation=Measure()) if entry.clbits else entry, copy=False)
    return qasm3.dumps(plain)


def _as_qpy(circuit: QuantumCircuit) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return buffer.getvalue()
