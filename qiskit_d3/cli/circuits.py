"""The commands ``resources`` and ``export``."""

import json as json_module
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.cli.options import Json, experiment_command
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.values import name_list
from qiskit_d3.results.summary import Table

Device = Annotated[
    str | None,
    Option(metavar="NAME", help="Route for this IBM calibration snapshot, such as boston."),
]

_COLUMNS = {
    "qubits": "qubits",
    "two_qubit_gates": "two-qubit gates",
    "two_qubit_depth": "two-qubit depth",
    "qudit_gates": "paper's qudit gates",
}


@experiment_command(without=("steps", "engine", "methods", "check_every", "psv_primitive", "shots"))
def resources(experiment: Experiment, device: Device = None, json: Json = None) -> None:
    """Count qubits, two-qubit gates and depth of the compiled circuits."""
    from qiskit_d3.programs.resources import resources as count

    report = count(experiment, device)
    if json:
        print(json_module.dumps(report, indent=1))
        return
    costs: dict[str, dict[str, Any]] = {
        **report["primitives"],
        "initial_state": report["initial_state"],
        "trotter_step": report["trotter_step"],
        **{f"check {name}": cost for name, cost in report["checks"].items()},
        **{f"checks, round {index}": cost for index, cost in enumerate(report["check_rounds"])},
        **{f"PSV setting {index}": cost for index, cost in enumerate(report["psv_settings"])},
    }
    rows = [
        [name, *("-" if cost[key] is None else str(cost[key]) for key in _COLUMNS)]
        for name, cost in costs.items()
    ]
    title = f"{report['lattice']}, {report['device'] or 'all-to-all'}"
    show_table(Table(title, ["circuit", *_COLUMNS.values()], rows))
    print("\nQudit gates are the two-qudit control-permutations of arXiv:2412.07844.")
    if report["device"]:
        print(f"Data qubits: {', '.join(map(str, report['data_qubits']))}")
        for name, cost in costs.items():
            if "duration" in cost:
                micros, fidelity = cost["duration"] * 1e6, cost["fidelity"]
                print(f"{name}: {micros:.1f} µs, estimated fidelity {fidelity:.2f}")


@experiment_command(without=("engine", "psv_primitive", "shots"))
def export(
    experiment: Experiment,
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: circuits]")] = None,
    device: Device = None,
    format: Annotated[str | None, Option(metavar="LIST", help="[default: qasm,qpy]")] = None,
) -> None:
    """Write the circuits as OpenQASM 3 and QPY."""
    from qiskit_d3.programs.export import FORMATS
    from qiskit_d3.programs.export import export as write

    folder = (out or Path("circuits")).expanduser()
    for name in write(experiment, folder, device, FORMATS if format is None else name_list(format)):
        print(folder / name)
