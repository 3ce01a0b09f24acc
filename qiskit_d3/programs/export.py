"""Writing an experiment's circuits as OpenQASM and QPY."""

import io
import json
import re
from collections.abc import Collection, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qpy

from qiskit_d3.circuits.step import electric_factor
from qiskit_d3.errors import InputError, unknown, whole_number
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.defaults import PAPER_METHODS
from qiskit_d3.methods.base import Evolution
from qiskit_d3.methods.pubs.circuits import set_layout
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.qasm import as_qasm, gate_set
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.programs.tasks import count_settings
from qiskit_d3.storage import migrations
from qiskit_d3.storage.migrations import versions
from qiskit_d3.storage.saving import check_output_folder, write_atomically
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.snapshots import snapshot_name

FORMATS = ("qasm", "qpy")
MANIFEST = "circuits.json"
_MANIFEST_FORMAT = 1
_MAX_GATES = 20_000_000

Circuits = dict[str, QuantumCircuit]


def export(
    experiment: Experiment,
    folder: Path,
    device: str | None = None,
    formats: Collection[str] = FORMATS,
    qasm: int = 3,
    gates: str | None = None,
) -> list[str]:
    """Write the pieces and the whole measured circuits. Returns the files' names.

    `MANIFEST` holds what OpenQASM cannot: the settings, the qubits that hold the data, and the
    order in which the pieces make up the evolution.
    """
    for name in set(formats) - set(FORMATS):
        raise unknown("format", name, FORMATS)
    whole_number("qasm", qasm, 2, 3)
    check_output_folder(folder)
    experiment = experiment.replace(psv_primitive="sampler", seed=experiment.seed or 0)
    experiment = experiment.replace(decoupling="off", twirling="off")
    if experiment.as_given()["methods"] is None and experiment.noise == "none":
        # Circuits need no noise to be of use.
        experiment = experiment.replace(methods=PAPER_METHODS)
    setup = resolve(experiment)
    compiler = compiler_for(setup, device)
    if gates and compiler.physical:
        raise InputError("a device has its own gates; give gates or a device, and not both")
    if (gates or qasm == 2) and not compiler.physical:
        compiler = Compiler(setup.model, gate_set(gates))
    layers = setup.quench.layers
    _require_few(layers * setup.model.num_qubits)  # at once, as compiling so many takes minutes
    program = Program(setup, compiler)
    _require_few(len(program.step(0)) * layers * len(program.tasks))
    circuits, manifest = exported_circuits(program), _manifest(experiment, program, device)
    _require_own_files(folder, [f"{n}.{ending}" for n in circuits for ending in formats], manifest)
    folder.mkdir(parents=True, exist_ok=True)
    is_repeat = (folder / MANIFEST).exists()
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")
    written = [MANIFEST]
    for name, circuit in circuits.items():
        for ending in FORMATS:
            path = folder / f"{name}.{ending}"
            # An earlier release may have placed the circuits elsewhere, so no file stays behind.
            if ending in formats or (is_repeat and path.exists()):
                write_atomically(
                    path, as_qasm(circuit, qasm) if ending == "qasm" else _as_qpy(circuit)
                )
                written.append(path.name)
    return written


def _require_few(gates: int) -> None:
    if gates > _MAX_GATES:
        raise InputError(
            f"that is over {gates:,} gates, and the limit is {_MAX_GATES:,}; take fewer steps"
        )


def exported_circuits(program: Program) -> Circuits:
    """Every circuit of an export, by its files' name."""
    circuits: Circuits = {}
    for stack in program.stacks:
        circuits |= dict(_pieces(program, max(stack.depths)))
    if program.setup.quench.has_equal_steps:  # these make any depth, even if the run is too short
        circuits |= dict(_first_half_step(program)) | {"trotter_step": program.step(1)}
        if program.trotter.last_electric:
            circuits["last_step"] = program.step(1, last=True)
    circuits |= _whole_circuits(program)
    return {name: _placed(circuit, program.compiler) for name, circuit in circuits.items()}


def _pieces(program: Program, point: int) -> Iterator[tuple[str, QuantumCircuit]]:
    """Those that lead to a time point, in turn, with their names."""
    quench, rounds = program.setup.quench, dict[int, str]()
    order = program.order(Evolution(checked=bool(program.rounds)), point)
    for piece in order.pieces:
        if piece.kind == "preparation":
            yield "initial_state", piece.circuit
            yield from _first_half_step(program)
        elif piece.kind == "checks" and piece.circuit.data:  # equal rounds share a name
            yield rounds.setdefault(id(piece.circuit), f"checks_{len(rounds)}"), piece.circuit
        elif piece.kind == "layer" and quench.restarts:
            yield f"step{point}-layer{piece.step}", piece.circuit
        elif piece.kind == "layer" and not quench.has_equal_steps:
            yield f"step{piece.step}", piece.circuit
        elif piece.kind == "layer":
            is_last = any(piece is own for own in order.last_step)
            yield "last_step" if is_last else "trotter_step", piece.circuit


def _first_half_step(program: Program) -> Iterator[tuple[str, QuantumCircuit]]:
    """Equal steps of second order share their electric halves, so it is a piece of its own."""
    first = program.trotter.layer(0)
    if program.setup.quench.has_equal_steps and program.step(0) is not program.step(1):
        assert first.before
        half_step = electric_factor(program.model, first.before, first)
        yield "first_half_step", program.compiler.piece(half_step)


def _whole_circuits(program: Program) -> Circuits:
    circuits, num_settings = {}, count_settings(program.tasks)
    for task in program.tasks:
        key = next(iter(task.settings))
        parts = [key.method.replace("+", "_"), re.sub("[:*#]", "_", key.observable)]
        if key.role:
            parts.append(key.role)
        if key.noise_scale > 1:
            parts.append(f"scale{key.noise_scale}")
        if task.evolution.folds.folding:
            parts.append(f"folding{task.evolution.folds.folding}")
        if num_settings[key.estimate] > 1:
            parts.append(f"setting{key.setting}")
        for stack in program.stacks:  # a Trotter circuit holds those of all earlier times
            point = max(stack.depths)
            when = [f"step{point}"] if program.setup.quench.restarts else []
            circuits["-".join(parts + when)], _ = program.assemble(task, point)
    return circuits


def _placed(circuit: QuantumCircuit, compiler: Compiler) -> QuantumCircuit:
    placed = compiler.on_device(circuit)
    if compiler.physical:
        set_layout(placed, compiler.qubits_of(range(compiler.model.num_qubits)))
    return placed


def _manifest(experiment: Experiment, program: Program, device: str | None) -> dict[str, Any]:
    qubits = program.compiler.qubits_of

    def names(point: int) -> list[str]:
        return [name for name, _ in _pieces(program, point)]

    fitted = {}
    if fit := program.setup.quench.fit:
        evolutions = {point: names(point) for point in experiment.points}
        fitted = {"fit": asdict(fit), "evolutions": evolutions}
    return {
        "format": _MANIFEST_FORMAT,
        "versions": versions("qiskit"),
        "experiment": experiment.stored(),
        "device": device or program.setup.noise.device or None,
        "data_qubits": qubits(range(program.model.num_qubits)),
        "evolution": names(experiment.points[-1]),
        "ancillas_measured_last": qubits([w for entry in program.rounds for w in entry.delayed]),
        **fitted,
    }


def _require_own_files(folder: Path, files: list[str], manifest: dict[str, Any]) -> None:
    """An export may repeat itself, but never mix with another or replace a user's file."""
    if (folder / MANIFEST).exists():
        if not _is_repeat(folder / MANIFEST, manifest):
            raise InputError(f"{folder} holds the export of other settings; pick another folder")
    elif taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} would be overwritten; pick another folder")


def _is_repeat(path: Path, manifest: dict[str, Any]) -> bool:
    unused = dict.fromkeys(["engine", "zne_form"])  # by any circuit
    try:
        stored = json.loads(path.read_bytes())
        return (
            stored["format"] == _MANIFEST_FORMAT
            and migrations.settings(stored["experiment"]) | unused
            == manifest["experiment"] | unused
            and snapshot_name(stored["device"] or "") == snapshot_name(manifest["device"] or "")
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return False


def _as_qpy(circuit: QuantumCircuit) -> bytes:
    """In the oldest version, so that the most releases of Qiskit read it."""
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer, version=qpy.QPY_COMPATIBILITY_VERSION)
    return buffer.getvalue()
