"""What a run will give: from a quick simulation where one fits, and else as a bound.

A shot that meets no fault passes every check and has the noiseless mean weight, 1. So the chance
of no fault, which the calibration gives at any size, is a lower bound on the acceptance. Only
faults in the backward light cone of the bits that are read count.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qiskit_d3.hardware.backends.base import Cost
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.tasks import Task, shots_by_tally
from qiskit_d3.records.jobs import Pub
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.data import ACCEPTANCE
from qiskit_d3.runs.quick import quick_tallies
from qiskit_d3.tallies.sums import MAIN, Shares

# A signal needs this many shots with no fault, and this share of those that the method keeps.
_LEAST_SHOTS, _LEAST_SHARE = 10, 0.05


class Forecast(NamedTuple):
    """One method, by time point, for the first observable.

    Attributes:
        two_qubit_gates: Those of the method's largest circuit.
        two_qubit_depth: Its depth in such gates.
        acceptance: The share of shots that the method keeps, or their mean weight.
        lost_from: The first step with no signal, if there is one: fewer than 10 shots, or than a
            twentieth of those kept, meet no fault.
        stderr: The error bar that the planned shots would give; None with no simulation.
        simulated: Whether a simulation was made. If not, `acceptance` is a lower bound, and the
            signal may outlast `lost_from`.
    """

    two_qubit_gates: list[int]
    two_qubit_depth: list[int]
    acceptance: list[float]
    lost_from: int | None
    stderr: list[float | None] | None = None
    simulated: bool = False


def forecast(
    program: Program, shots: Shares, costs: Mapping[Pub, Cost], noiseless: bool
) -> dict[str, Forecast]:
    """The forecast of each method, if each circuit gets its `shots`."""
    setup = program.setup
    expected = None
    if not noiseless and (tallies := quick_tallies(setup)) is not None:
        expected = analyse_tallies(setup, tallies, shots_by_tally(setup, shots))
    fault_free: dict[str, np.ndarray] = {}
    forecasts = {}
    for name in setup.measurements.names:
        tasks = [
            task
            for task in program.tasks
            if _serves(task, name, str(setup.measurements.measured[0]))
        ]
        plain = [task for task in tasks if any(key.label == MAIN for key in task.settings)]
        points = setup.quench.points
        longest = max(plain, key=lambda task: costs[Pub(task.name, points[0])].two_qubit_gates)
        if longest.name not in fault_free:
            chances = [1.0 if noiseless else _fault_free(program, longest, n) for n in points]
            fault_free[longest.name] = np.array(chances)
        clean = fault_free[longest.name]
        acceptance = np.ones(len(points))
        if setup.measurements.main(name).verification.verifies:
            acceptance = (
                np.array(expected.curve(name, ACCEPTANCE).mean, float) if expected else clean
            )
        stderr = expected.curve(name).expected_stderr if expected else None
        taken = np.array([sum(shots[Pub(task.name, n)] for task in plain) for n in points])
        lost = (clean * taken < _LEAST_SHOTS) | (clean < _LEAST_SHARE * acceptance)
        sizes = [[costs[Pub(task.name, n)] for task in tasks] for n in points]
        forecasts[name] = Forecast(
            two_qubit_gates=[max(cost.two_qubit_gates for cost in point) for point in sizes],
            two_qubit_depth=[max(cost.two_qubit_depth for cost in point) for point in sizes],
            acceptance=acceptance.tolist(),
            lost_from=points[int(lost.argmax())] if lost.any() else None,
            stderr=stderr,
            simulated=expected is not None,
        )
    return forecasts


def _serves(task: Task, method: str, observable: str) -> bool:
    return any(key.method == method and key.observable == observable for key in task.settings)


def _fault_free(program: Program, task: Task, point: int) -> float:
    circuit, wires = program.assemble(task, point, measured=True)
    read = {wires[qubit] for setting in task.settings.values() for qubit in setting.qubits}
    suppression = program.setup.noise.suppression(task.evolution.checked)
    return program.compiler.fidelity(circuit, read, program.setup.noise.factor, suppression)
