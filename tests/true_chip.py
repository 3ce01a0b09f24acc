"""A simulated chip that differs from its calibration: coherent errors, and a bad qubit.

Within ``with Flaws(...).acting():`` the engines and rehearsals of this process have these errors,
while circuits are still compiled for the calibration.
"""

import math
import os
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CPhaseGate, RXGate, RZGate, RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from qiskit_d3.circuits.operations import Operation, circuit_of
from qiskit_d3.engines.noise import gate_noise
from qiskit_d3.engines.noise.channels import Relaxation, twirled_error
from qiskit_d3.engines.noise.gates import DeviceNoise
from qiskit_d3.engines.noise.timeline import Timeline
from qiskit_d3.engines.scoring import ScoreTable
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.program import Program
from qiskit_d3.storage import cache
from qiskit_d3.targets.frames import twirled_by_frames
from qiskit_d3.targets.snapshots import load_snapshot


@dataclass(frozen=True)
class Flaws:
    #: In hertz, of every qubit while it waits.
    detuning: float = 0.0
    #: In hertz, by pair of the chip's qubits: the shift of |11> against |01> and |10> together.
    zz: dict = field(default_factory=dict)
    #: In radians, of an X pulse. An sx has half of it.
    over_rotation: float = 0.0
    #: In radians, of each two-qubit gate.
    phase: float = 0.0
    #: For some of the chip's qubits, the chance that a two-qubit gate there depolarises it.
    bad: dict = field(default_factory=dict)

    @contextmanager
    def acting(self):
        """Circuits are simulated whole, as a phase builds up across the seams of their pieces."""
        with (
            mock.patch("qiskit_d3.engines.noise.DeviceNoise", partial(_FlawedNoise, self)),
            mock.patch.dict(os.environ, {cache.VARIABLE: ""}),
            mock.patch.object(Timeline, "_ancillas_wait", return_value=True),
        ):
            yield


def stated_zz(name):
    """The ZZ shifts that a snapshot lists, and that its noise model leaves out."""
    snapshot = load_snapshot(name)
    listed = {entry.name: 1e9 * entry.value for entry in snapshot.properties().general}
    edges = snapshot.coupling_map.get_edges()
    return {(a, b): listed[f"zz_{a}{b}"] for a, b in edges if a < b and f"zz_{a}{b}" in listed}


def twirl_by_twirl(experiment, flaws, twirls):
    """The mean (w, v) of each twirl by frames at the last time point, under the flaws alone."""
    setup = resolve(experiment.replace(twirling="off"))
    with flaws.acting():
        noise = gate_noise(setup)
    program, rng, means = Program(setup, noise.compiler), np.random.default_rng(0), []
    for task in program.tasks:
        circuit, wires = program.assemble(task, experiment.points[-1], measured=True)
        swept, angles = twirled_by_frames(circuit, twirls, rng)
        gates = [op for op in noise.with_errors(swept) if isinstance(op.action, Gate)]
        (flawed := circuit_of(gates, QuantumCircuit())).save_probabilities()
        binds = dict(zip(swept.parameters, angles.T.tolist(), strict=True))
        result = AerSimulator().run(flawed, parameter_binds=[binds], shots=1).result()
        scores = ScoreTable(task.setting, wires)
        states = [result.data(twirl)["probabilities"] for twirl in range(twirls)]
        chances = scores.chances(np.array(states), scores.of_outcome)
        means.append(chances @ np.transpose([scores.weights, scores.values.real]))
    return np.mean(means, axis=0)


class _FlawedNoise(DeviceNoise):
    def __init__(self, flaws, *arguments):
        super().__init__(*arguments)
        self._flaws = flaws

    def with_errors(self, circuit, checked=False, first=True):
        operations = self._in_time(super().with_errors(circuit, checked, first))
        suppression = self._suppression(checked)
        wire_of = {qubit: w for w, qubit in enumerate(self.compiler.physical[: self._num_data])}
        zz = {
            (wire_of[a], wire_of[b]): shift
            for (a, b), shift in self._flaws.zz.items()
            if a in wire_of and b in wire_of and "sx" in circuit.count_ops()  # or it has no effect
        }
        bad = {wire_of[q]: chance for q, chance in self._flaws.bad.items() if q in wire_of}
        sweep = (_Framed if suppression.twirled else _Coherent)(self._flaws, zz, bad)
        for time, operation in operations:
            sweep.run(time, operation)
        return sweep.operations

    def _in_time(self, operations):
        """Each with its start in seconds, in that order."""
        ticks, timed, dt = Counter(), [], self._target.dt
        for operation in operations:
            action, wires, seconds = operation.action, operation.wires, 0
            if isinstance(action, Relaxation):
                seconds = action.seconds
            elif getattr(action, "name", "") in self._target:
                seconds = self._target[action.name][wires].duration
            start = max(ticks[wire] for wire in wires)
            timed.append((start * dt, operation))
            for wire in wires:
                ticks[wire] = start + round(seconds / dt)
        return sorted(timed, key=lambda entry: entry[0])


class _Coherent:
    """Each error as the unitary that it is. A pair's ZZ phase is applied before its next pulse."""

    def __init__(self, flaws, zz, bad):
        self.operations, self._flaws, self._zz, self._bad = [], flaws, zz, bad
        self._since = defaultdict(float)

    def run(self, time, operation):
        action, wires, flaws = operation.action, operation.wires, self._flaws
        name = action.name if isinstance(action, Gate) or operation.clbits else None
        if name and name != "rz" and len(wires) == 1:
            for pair in (pair for pair in self._zz if wires[0] in pair):
                self._error(RZZGate(math.pi * self._zz[pair] * (time - self._since[pair])), pair)
                self._since[pair] = time
        self._apply(operation, name)
        if isinstance(action, Relaxation) and flaws.detuning:
            self._error(RZGate(2 * math.pi * flaws.detuning * action.seconds), wires)
        elif name in ("x", "sx") and flaws.over_rotation:
            self._error(RXGate(flaws.over_rotation / (1 if name == "x" else 2)), wires)
        elif name and len(wires) == 2:
            if flaws.phase:
                self._error(CPhaseGate(flaws.phase), wires)
            for wire in self._bad.keys() & wires:
                self.operations.append(Operation(depolarizing_error(self._bad[wire], 1), (wire,)))

    def _apply(self, operation, name):
        self.operations.append(operation)

    def _error(self, gate, wires):
        self.operations.append(Operation(gate, wires))


class _Framed(_Coherent):
    """Phases add up until one of their qubits has an sx, and are then averaged over their sign."""

    def __init__(self, flaws, zz, bad):
        super().__init__(flaws, zz, bad)
        #: The angles of RZ by (wire,), and of RZZ by pair.
        self._angles = defaultdict(float)

    def _apply(self, operation, name):
        for wires in [wires for wires in self._angles if operation.wires[0] in wires]:
            if name == "x":
                self._angles[wires] *= -1
            elif name == "sx":
                self._average([RZGate, RZZGate][len(wires) - 1](self._angles.pop(wires)), wires)
            elif operation.clbits and len(wires) == 1:
                del self._angles[wires]
        self.operations.append(operation)

    def _error(self, gate, wires):
        (angle,), wires = gate.params, tuple(sorted(wires))
        if gate.name == "rx":
            self._average(gate, wires)
        elif gate.name == "cp":
            for part, sign in ((wires[:1], 1), (wires[1:], 1), (wires, -1)):
                self._angles[part] += sign * angle / 2
        else:
            self._angles[wires] += angle

    def _average(self, gate, wires):
        self.operations.append(Operation(twirled_error(gate.to_matrix()[None]), wires))
