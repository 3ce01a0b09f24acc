"""What a run will give: from a quick simulation where one fits, and else from its count of faults.

A shot that meets no fault passes every check and has the noiseless mean weight, 1. So the chance
of no fault, which the calibration gives at any size, is a lower bound on the acceptance. Where a
method looks only near the observable, just the faults there count, and the bound is a rough guide.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.circuits.operations import digest
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.backends.base import Cost
from qiskit_d3.methods.verification import Verification
from qiskit_d3.programs.program import Piece, Program
from qiskit_d3.programs.tasks import Task, shots_by_tally
from qiskit_d3.records.jobs import Pub
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.data import ACCEPTANCE, Values
from qiskit_d3.runs.quick import quick_parts
from qiskit_d3.storage.cache import cached
from qiskit_d3.tallies.sums import MAIN, Shares, Tallies
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.suppression import Suppression

# A signal needs this many shots with no fault, and this share of those that the method keeps.
_LEAST_SHOTS, _LEAST_SHARE = 10, 0.05

#: −ln of the chance of no fault, by the wires that the faults are on.
_ByWires = dict[tuple[int, ...], float]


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
    costs: Mapping[Pub, Cost],
    ideal: Sequence[float] | None,
    noiseless: bool,
) -> dict[str, Forecast]:
    """The forecast of each method, if each circuit gets its `shots`."""
    setup, points = program.setup, program.setup.quench.points
    parts = () if noiseless else quick_parts(setup)
    expected = parts and analyse_tallies(setup, Tallies.sum_of(parts), shots_by_tally(setup, shots))
    own_errors, faults, forecasts = _jackknife(setup, parts), _Faults(program), {}
    for name in setup.measurements.names:
        observable = str(setup.measurements.measured[0])
        tasks = [task for task in program.tasks if _serves(task, name, observable)]
        plain = [task for task in tasks if any(key.label == MAIN for key in task.settings)]
        longest = max(plain, key=lambda task: costs[Pub(task.name, points[0])].two_qubit_gates)
        verification = setup.measurements.main(name).verification
        clean = np.ones(len(points)) if noiseless else faults.chance_of_none(longest, verification)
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


def _jackknife(setup: Setup, parts: Sequence[Tallies]) -> dict[str, np.ndarray]:
    """The error of each method's mean. Its own error bar would take noise scales as independent."""
    first = setup.with_measurements(reported=setup.measurements.reported[:1])
    means: dict[str, list] = {name: [] for name in setup.measurements.names if parts}
    for left_out in parts:
        rest = Tallies.sum_of([part for part in parts if part is not left_out])
        rest.slopes.clear()  # they would only take time
        analysis = analyse_tallies(first, rest)
        for name, own in means.items():
            own.append(analysis.curve(name).mean)
    return {
        name: np.std(np.array(own, dtype=float), axis=0) * math.sqrt(len(parts) - 1)
        for name, own in means.items()
    }


def _values(numbers: np.ndarray) -> Values:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def _serves(task: Task, method: str, observable: str) -> bool:
    return any(key.method == method and key.observable == observable for key in task.settings)


class _Faults:
    """Those of a program's circuits. Barriers keep its pieces apart, so their faults add."""

    def __init__(self, program: Program) -> None:
        assert isinstance(program.compiler, DeviceCompiler)
        self._program, self._compiler = program, program.compiler
        self._of_piece: dict[tuple[int, Suppression], _ByWires] = {}

    def chance_of_none(self, task: Task, verification: Verification) -> np.ndarray:
        """By time point, where the `verification` looks; the mean over the observable's places."""
        program, setup, chances = self._program, self._program.setup, []
        suppression = setup.noise.suppression(task.evolution.checked)
        is_local = verification.radius is not None or not verification.verifies
        places = setup.measurements.measured[0].translates[: None if is_local else 1]
        read = [verification.settings_as_a_whole(place)[0].qubits for place in places]
        for point in setup.quench.points:
            order = program.order(task.evolution, point, task.setting)
            faults = [
                entry for piece in order.pieces for entry in self._of(piece, suppression).items()
            ]
            for wire in () if verification.corrects_readout else order.wires:
                misread = self._compiler.chip.error("measure", self._compiler.physical[wire])
                faults.append(((wire,), -math.log1p(-misread)))
            near = [{order.wires[q] for q in qubits if q < len(order.wires)} for qubits in read]
            sums = [
                sum(n for wires, n in faults if not is_local or own.intersection(wires))
                for own in near
            ]
            chances.append(np.mean(np.exp(np.negative(sums))))
        return np.array(chances)

    def _of(self, piece: Piece, suppression: Suppression) -> _ByWires:
        def count() -> _ByWires:
            found: _ByWires = defaultdict(float)
            for _, wires, chance in self._compiler.faults(piece.circuit, factor, suppression):
                found[wires] -= math.log1p(-chance)
            return found

        if (key := (id(piece.circuit), suppression)) not in self._of_piece:
            compiler, factor = self._compiler.identity, self._program.setup.noise.factor
            name = compiler and (compiler, "faults", digest(piece.circuit), factor, suppression)
            self._of_piece[key] = cached(name, count)
        return self._of_piece[key]
