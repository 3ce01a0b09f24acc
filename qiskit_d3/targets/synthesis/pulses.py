"""Choosing the one-qubit gates between the CZ so that they take few pulses.

A rotation about Z is free. Any other one-qubit gate takes one pulse if it tilts the Z axis by a
right angle, and two if not. Some blocks let a rotation slide through them: a swap any rotation, and
most blocks of two CZ those about one axis. Sliding it can save pulses on either side.
"""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_d3.targets.synthesis.blocks import Form, PairBlock, collect_blocks, matrix_of
from qiskit_d3.targets.synthesis.gates import (
    ONE,
    TOLERANCE,
    Gate,
    OneQubitLayer,
    X,
    Y,
    Z,
    on_pair,
    rotation,
)

_SWEEPS = 3

_PAULIS = np.array([X, Y, Z])
_PAULIS_ON_PAIR = np.array([[on_pair(p, ONE) for p in _PAULIS], [on_pair(ONE, p) for p in _PAULIS]])


class _Entangler(NamedTuple):
    """A two-qubit gate, and the numbers of the one-qubit gates before and after it."""

    wires: tuple[int, int]
    before: tuple[int, int]
    after: tuple[int, int]
    zz_angle: float | None


@dataclass
class _Slide:
    """A rotation about `axis_in` after the gate `source` is one about `axis_out` before `sink`."""

    source: int
    axis_in: np.ndarray
    sink: int
    axis_out: np.ndarray


def polished(gates: Iterable[Gate], width: int, with_rzz: bool = False) -> QuantumCircuit:
    """The same unitary in CZ and U gates, with each block at its fewest CZ, and few pulses.

    Args:
        gates: The circuit.
        width: Its number of wires.
        with_rzz: Write a ZZ rotation as one ``rzz``, with an angle from 0 to π/2, not two CZ.
    """
    blocks, last_gates = collect_blocks(gates, width)
    chain = _Chain(width)
    for block, following in zip(blocks, _following(blocks, last_gates), strict=True):
        counts = partial(chain.pulses_around, block.wires, following)
        chain.append(block.wires, min(block.forms(with_rzz), key=counts))
    for wire, gate in enumerate(last_gates):
        chain.turn(wire, gate)
    chain.slide_rotations()
    chain.push_flips()
    return chain.circuit()


def _following(blocks: list[PairBlock], last_gates: list[np.ndarray]) -> list[OneQubitLayer]:
    """For each block, the one-qubit gates between it and the next CZ on its wires."""
    next_gate, found = list(last_gates), []
    for block in reversed(blocks):
        a, b = block.wires
        found.append((next_gate[a], next_gate[b]))
        next_gate[a], next_gate[b] = block.layers[0]
    return found[::-1]


def _tilt(gate: np.ndarray) -> float:
    """The cosine of the angle by which `gate` tilts the Z axis."""
    return abs(gate[0, 0]) ** 2 - abs(gate[1, 0]) ** 2


def _direction(number: complex) -> float:
    """Its angle; 0 if it is so small that rounding would decide."""
    return cmath.phase(number) if abs(number) > TOLERANCE else 0.0


def _pulses(gate: np.ndarray) -> int:
    """A flip counts as none, since `push_flips` hides it."""
    if min(abs(gate[0, 0]), abs(gate[1, 0])) < TOLERANCE:
        return 0
    return 1 if abs(_tilt(gate)) < TOLERANCE else 2


class _Chain:
    """Two-qubit gates, and exactly one one-qubit gate in each gap on each wire."""

    def __init__(self, width: int) -> None:
        self.gates = [ONE] * width
        self.latest = list(range(width))
        self.entanglers: list[_Entangler] = []
        self.slides: list[_Slide] = []

    def turn(self, wire: int, gate: np.ndarray) -> None:
        self.gates[self.latest[wire]] = gate @ self.gates[self.latest[wire]]

    def pulses_around(self, wires: tuple[int, int], following: OneQubitLayer, form: Form) -> int:
        """The pulses that `form` would take, with the gates before it and those `following` it."""
        total = 0
        for side, wire in enumerate(wires):
            gates = [layer[side] for layer in form.layers]
            gates[0] = gates[0] @ self.gates[self.latest[wire]]
            gates[-1] = following[side] @ gates[-1]
            total += sum(map(_pulses, gates))
        return total

    def append(self, wires: tuple[int, int], form: Form) -> None:
        a, b = wires
        sources = self.latest[a], self.latest[b]
        for index, (first, second) in enumerate(form.layers):
            if index:
                before = self.latest[a], self.latest[b]
                after = len(self.gates), len(self.gates) + 1
                self.entanglers.append(_Entangler(wires, before, after, form.zz_angle))
                self.gates += [ONE, ONE]
                self.latest[a], self.latest[b] = after
            self.turn(a, first)
            self.turn(b, second)
        if len(form.layers) > 2:
            core = matrix_of([(ONE, ONE), *form.layers[1:-1], (ONE, ONE)])
            self._find_slides(core, sources, (self.latest[a], self.latest[b]))

    def _find_slides(
        self, core: np.ndarray, sources: tuple[int, int], sinks: tuple[int, int]
    ) -> None:
        """An axis slides if `core` turns it into an axis of one wire alone."""
        images = core @ _PAULIS_ON_PAIR @ core.conj().T
        overlaps = np.einsum("ipab,jqba->ijpq", images, _PAULIS_ON_PAIR).real / 4
        for side_in, side_out in product(range(2), repeat=2):
            axes_out = np.tensordot(overlaps[side_in, side_out], _PAULIS, 1)
            slides = []
            for axis_in, axis_out, image in zip(_PAULIS, axes_out, images[side_in], strict=True):
                on_one_wire = on_pair(ONE, axis_out) if side_out else on_pair(axis_out, ONE)
                if np.abs(image - on_one_wire).max() < TOLERANCE:
                    slides.append(_Slide(sources[side_in], axis_in, sinks[side_out], axis_out))
            if len(slides) == len(_PAULIS):  # a swap: the whole gate can pass
                self._tilt_upright(slides)
            self.slides += slides

    def _tilt_upright(self, slides: list[_Slide]) -> None:
        """Slide rotations about Z and Y until the gate before a swap takes no pulse."""
        _, about_y, about_z = slides
        top, bottom = self.gates[about_z.source][:, 0]
        self._slide(about_z, _direction(top * bottom.conjugate()))
        self._slide(about_y, -2 * math.atan2(abs(bottom), abs(top)))

    def _slid(self, slide: _Slide, angle: float) -> tuple[np.ndarray, np.ndarray]:
        return (
            rotation(slide.axis_in, angle) @ self.gates[slide.source],
            self.gates[slide.sink] @ rotation(slide.axis_out, -angle),
        )

    def _slide(self, slide: _Slide, angle: float) -> None:
        self.gates[slide.source], self.gates[slide.sink] = self._slid(slide, angle)

    def slide_rotations(self) -> None:
        """Try each slide, and again those beside a gate that has changed."""
        changed = set(range(len(self.gates)))
        for _ in range(_SWEEPS):
            earlier, changed = changed, set()
            for slide in self.slides:
                ends = {slide.source, slide.sink}
                if (ends & earlier or ends & changed) and self._improve(slide):
                    changed |= ends

    def _improve(self, slide: _Slide) -> bool:
        """Take the best of the angles at which one side has its fewest pulses, if it saves any."""
        now = self.gates[slide.source], self.gates[slide.sink]
        if not sum(map(_pulses, now)):
            return False
        turned = self._slid(slide, math.pi / 2)
        upright = [
            _direction(complex(_tilt(a), _tilt(b))) for a, b in zip(now, turned, strict=True)
        ]
        options = [
            self._slid(slide, angle + extra) for angle in upright for extra in (0, math.pi / 2)
        ]
        best = min([now, *options], key=lambda pair: sum(map(_pulses, pair)))
        self.gates[slide.source], self.gates[slide.sink] = best
        return best is not now

    def push_flips(self) -> None:
        """Pass each lone X on through the CZ, to a gate that takes it in with no further pulse."""
        gates = self.gates
        for entangler, side in product(self.entanglers, range(2)):
            number = entangler.before[side]
            if entangler.zz_angle is None and abs(gates[number][0, 0]) < TOLERANCE:
                own, other = entangler.after[side], entangler.after[1 - side]
                gates[number] = X @ gates[number]
                gates[own], gates[other] = gates[own] @ X, gates[other] @ Z

    def circuit(self) -> QuantumCircuit:
        circuit, euler = QuantumCircuit(len(self.latest)), OneQubitEulerDecomposer("U")

        def add(number: int, wire: int) -> float:
            theta, phi, lam, phase = euler.angles_and_phase(self.gates[number])
            right_angles = round(theta / (math.pi / 2)) * math.pi / 2
            if abs(theta - right_angles) < 2 * TOLERANCE:  # rounding errors would cost pulses
                theta = right_angles
            if theta or abs(math.remainder(phi + lam, math.tau)) > TOLERANCE:
                circuit.u(theta, phi, lam, wire)
            return float(phase)

        global_phase = 0.0
        for gate in self.entanglers:
            global_phase += sum(map(add, gate.before, gate.wires))
            if gate.zz_angle is None:
                circuit.cz(*gate.wires)
            else:
                circuit.rzz(gate.zz_angle, *gate.wires)
        circuit.global_phase = global_phase + sum(map(add, self.latest, range(len(self.latest))))
        return circuit
