"""What a run will give: from a quick simulation where one fits, and else from its count of faults.

A shot that meets no fault passes every check and has the noiseless mean weight, 1. So the chance
of no fault, which the calibration gives at any size, is a lower bound on the acceptance. Where a
method looks only near the observable, just the faults there count, and the bound is a rough guide.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.hardware.backends.base import CircuitCost
from qiskit_d3.methods.verification import Verification
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.tasks import Task
from qiskit_d3.records.jobs import Pub
from qiskit_d3.results.data import ACCEPTANCE, Values
from qiskit_d3.runs.prediction import predict
from qiskit_d3.tallies.sums import MAIN, Shares
from qiskit_d3.targets.device import DeviceCompiler

# A signal needs this many shots with no fault, and this share of those that the method keeps.
_LEAST_SHOTS, _LEAST_SHARE = 10, 0.05


class Forecast(NamedTuple):
    """One method, by time point, for the first observable.

    Attributes:
        two_qubit_gates: Those of the method's largest circuit.
        two_qubit_depth: Its depth in such gates.
        acceptance: The share of shots that the method keeps, or their mean weight.
        lost_from: The first step with no signal, if there is one: fewer than 10 shots, or than a
            twentieth of those kept, meet no fault near the observable.
        stderr: The error bar that the planned shots would give; None with no simulation.
        simulated: Whether a simulation was made. If not, `acceptance` is the chance of no fault
            where the method looks, and the signal may outlast `lost_from`.
        bias: The method's value less that of the noiseless circuits; None with no simulation.
        bias_stderr: The simulation's own error of that.
        readout_error: The part of the bias that comes from misread bits, if it leaves those in.
    """

    two_qubit_gates: list[int]
    two_qubit_depth: list[int]
    acceptance: list[float]
    lost_from: int | None
    stderr: list[float | None] | None = None
    simulated: bool = False
    bias: Values | None = None
    bias_stderr: Values | None = None
    readout_error: Values | None = None


def forecast(
    program: Program,
    shots: Shares,
    costs: Mapping[Pub, CircuitCost],
    ideal: Sequence[float] | None,
    noiseless: bool,
) -> dict[str, Forecast]:
    """The forecast of each method, if each circuit gets its `shots`."""
    setup, points = program.setup, program.setup.quench.points
    prediction = None if noiseless else predict(setup)
    expected = prediction.analysis(shots) if prediction else None
    own_errors, forecasts = prediction.own_errors() if prediction else {}, {}
    for name in setup.measurements.names:
        observable = str(setup.measurements.measured[0])
        tasks = [task for task in program.tasks if _serves(task, name, observable)]
        plain = [task for task in tasks if any(key.label == MAIN for key in task.settings)]
        longest = max(plain, key=lambda task: costs[Pub(task.name, points[0])].two_qubit_gates)
        verification = setup.measurements.main(name).verification
        clean = np.ones(len(points)) if noiseless else _no_fault(program, longest, verification)
        acceptance = np.ones(len(points))
        if verification.verifies:
            acceptance = (
                np.array(expected.curve(name, ACCEPTANCE).mean, float) if expected else clean
            )
        taken = np.array([sum(shots[Pub(task.name, n)] for task in plain) for n in points])
        lost = (clean * taken < _LEAST_SHOTS) | (clean < _LEAST_SHARE * acceptance)
        sizes = [[costs[Pub(task.name, n)] for task in tasks] for n in points]
        found = Forecast(
            two_qubit_gates=[max(cost.two_qubit_gates for cost in point) for point in sizes],
            two_qubit_depth=[max(cost.two_qubit_depth for cost in point) for point in sizes],
            acceptance=acceptance.tolist(),
            lost_from=points[int(lost.argmax())] if lost.any() else None,
        )
        if expected:
            curve = expected.curve(name)
            found = found._replace(
                stderr=curve.expected_stderr, simulated=True, readout_error=curve.readout_error
            )
            if ideal:
                bias = np.array(curve.mean, dtype=float) - ideal
                found = found._replace(bias=_values(bias), bias_stderr=_values(own_errors[name]))
        forecasts[name] = found
    return forecasts


def _values(numbers: np.ndarray) -> Values:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def _serves(task: Task, method: str, observable: str) -> bool:
    return any(key.method == method and key.observable == observable for key in task.settings)


def _no_fault(program: Program, task: Task, verification: Verification) -> np.ndarray:
    """Its chance by time point, where `verification` looks; the mean over all places."""
    compiler, setup, chances = program.compiler, program.setup, []
    assert isinstance(compiler, DeviceCompiler)
    is_local = verification.radius is not None or not verification.verifies
    places = setup.measurements.measured[0].translates[: None if is_local else 1]
    read = [verification.settings_as_a_whole(place)[0].qubits for place in places]
    for point in setup.quench.points:
        order = program.order(task.evolution, point, task.setting)
        pieces = [program.cost(piece.circuit, task.evolution.checked) for piece in order.pieces]
        by_place = []
        for qubits in read:
            near = {order.wires[q] for q in qubits if q < len(order.wires)} if is_local else None
            chance = math.exp(-sum(piece.faults(near) for piece in pieces))
            for wire in () if verification.corrects_readout else near or order.wires:
                chance *= 1 - compiler.chip.error("measure", compiler.physical[wire])
            by_place.append(chance)
        chances.append(np.mean(by_place))
    return np.array(chances)
