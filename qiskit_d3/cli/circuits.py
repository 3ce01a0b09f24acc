"""The commands ``resources`` and ``export``."""

import json as json_module
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.cli.options import (
    ENGINE_KEYS,
    SUPPRESSION_KEYS,
    Gates,
    Json,
    Qasm,
    experiment_command,
)
from qiskit_d3.cli.progress import phases_if_slow
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.values import name_list
from qiskit_d3.results.tables import Table

DeviceFlag = Annotated[
    str | None,
    Option(metavar="NAME", help="Route for this IBM calibration snapshot, such as boston."),
]

_NOT_OF_CIRCUITS = (*ENGINE_KEYS, *SUPPRESSION_KEYS, "psv_primitive", "shots")
_COLUMNS = {
    "qubits": "qubits",
    "two_qubit_gates": "two-qubit gates",
    "two_qubit_depth": "two-qubit depth",
    "qudit_gates": "paper's qudit gates",
}
_CAUSES = {
    "two_qubit_gates": "two-qubit",
    "one_qubit_gates": "one-qubit",
    "waiting": "waiting",
    "readout": "readout",
}


@experiment_command(without=(*_NOT_OF_CIRCUITS, "steps", "methods", "check_every"))
def resources(experiment: Experiment, device: DeviceFlag = None, json: Json = None) -> None:
    """Count qubits, two-qubit gates and depth of the circuits; under noise, also their faults."""
    from qiskit_d3.programs.resources import resources as count

    with phases_if_slow("compiling the circuits"):
        report = count(experiment, device)
    if json:
        print(json_module.dumps(report, indent=1))
        return
    costs = _costs_by_name(report)
    rows = [
        [name, *("-" if cost[key] is None else str(cost[key]) for key in _COLUMNS)]
        for name, cost in costs.items()
    ]
    title = "{group} on {lattice}, order {order}, ".format_map(report)
    title += report["device"] or "all-to-all"
    show_table(Table(title, ["circuit", *_COLUMNS.values()], rows))
    print("\nQudit gates are the two-qudit control-permutations of arXiv:2412.07844.")
    if report["device"]:
        print(f"Data qubits: {', '.join(map(str, report['data_qubits']))}\n")
    if "expected_faults" in report["trotter_step"]:
        show_table(_faults_table(costs))
    for note in report["notes"]:
        print(f"Note: {note}")


def _costs_by_name(report: dict[str, Any]) -> dict[str, dict[str, Any]]:
    def numbered(name: str, key: str) -> dict[str, dict[str, Any]]:
        return {f"{name} {index}": cost for index, cost in enumerate(report.get(key, []))}

    pieces = ("initial_state", "first_step", "trotter_step")
    return {
        **report["primitives"],
        **{name: report[name] for name in pieces if name in report},
        **{f"check {name}": cost for name, cost in report["checks"].items()},
        **numbered("checks, round", "check_rounds"),
        **numbered("PSV setting", "psv_settings"),
        **numbered("last step and PSV", "last_step_with_psv"),
    }


def _faults_table(costs: dict[str, dict[str, Any]]) -> Table:
    rows = [
        [
            name,
            f"{cost['duration'] * 1e6:.1f}" if "duration" in cost else "-",
            *(f"{cost['faults_from'][key]:.3f}" for key in _CAUSES),
            f"{cost['expected_faults']:.3f}",
            f"{cost['fidelity']:.2f}",
        ]
        for name, cost in costs.items()
        if "expected_faults" in cost
    ]
    header = ["circuit", "µs", *_CAUSES.values(), "all", "fidelity"]
    return Table("Expected faults, and the estimated fidelity", header, rows)


@experiment_command(without=(*_NOT_OF_CIRCUITS, "noise_factor"))
def export(
    experiment: Experiment,
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: circuits]")] = None,
    device: DeviceFlag = None,
    format: Annotated[str | None, Option(metavar="LIST", help="[default: qasm,qpy]")] = None,
    qasm: Qasm = None,
    gates: Gates = None,
) -> None:
    """Write the circuits as OpenQASM and QPY."""
    from qiskit_d3.programs.export import FORMATS
    from qiskit_d3.programs.export import export as write

    folder = (out or Path("circuits")).expanduser()
    with phases_if_slow("compiling the circuits"):
        formats = FORMATS if format is None else name_list(format)
        names = write(experiment, folder, device, formats, 3 if qasm is None else qasm, gates)
    for name in names:
        print(folder / name)
