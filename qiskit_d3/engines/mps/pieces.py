"""Noisy pieces of a circuit as they act on a matrix product state, with faults drawn at random.

Each fault is drawn with its true chance in the present state. Fixed chances and a weight, as in
``aer-trajectories``, would give the weights a spread that grows exponentially with the lattice.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from itertools import count

import numpy as np

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.engines.mps.blocks import Block, plan_blocks
from qiskit_d3.engines.mps.row import TensorRow
from qiskit_d3.engines.mps.spanning import Span, TensorProduct, followed_by, identity
from qiskit_d3.engines.mps.state import ROUNDING, State, Truncation, Window
from qiskit_d3.engines.noise.channels import Channel, StepNoise, embed
from qiskit_d3.engines.noise.timeline import CheckMeasurement, NoisyPiece

_FUSED_WIRES = 5  # a wider matrix costs more than the passes that it saves
_STRETCH = 16  # channels whose product is kept, so that a fault has few to multiply anew
_LIKELY = 0.8
#: The most that these need as operators, in any group and order of the links.
_BOND_OF_A_MULTIPLICATION, _BOND_OF_A_PLAQUETTE = 8, 20


class FusedGate:
    """`channels` in turn, as one matrix on all their wires."""

    def __init__(self, channels: Sequence[Channel], known: dict[int, "_Outcomes"]) -> None:
        self.wires = sorted({wire for channel in channels for wire in channel.wires})
        self._bits = [[self.wires.index(wire) for wire in c.wires] for c in channels]
        for channel in channels:
            if id(channel.operators) not in known:
                known[id(channel.operators)] = _Outcomes(channel.operators)
        self._outcomes = [known[id(channel.operators)] for channel in channels]
        self._fault_chances = np.array([1 - each.chances[0] for each in self._outcomes])
        self.unitary = all(each.unitary for each in self._outcomes)
        #: The chance that a draw is accepted, in any state.
        self.passes = math.prod(each.passes for each in self._outcomes)
        self._stretches = [self._product(n, {}) for n in range(math.ceil(len(channels) / _STRETCH))]
        self.usual = _in_turn(self._stretches)

    def _product(self, stretch: int, faults: dict[int, int]) -> np.ndarray:
        """That of one stretch of the channels, of which some have these `faults`."""
        size, indices = len(self.wires), range(len(self._bits))[stretch * _STRETCH :][:_STRETCH]
        operators = (
            (self._outcomes[i].operators[faults.get(i, 0)], self._bits[i]) for i in indices
        )
        return _in_turn(embed(operator, bits, size) for operator, bits in operators)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """The matrix, with random faults."""
        (faulty,) = np.nonzero(rng.random(len(self._outcomes)) < self._fault_chances)
        if not len(faulty):
            return self.usual
        faults = {int(i): self._outcomes[i].draw_fault(rng) for i in faulty}
        changed = {n: self._product(n, faults) for n in {i // _STRETCH for i in faults}}
        return _in_turn(changed.get(n, usual) for n, usual in enumerate(self._stretches))

    def apply(self, window: Window, rng: np.random.Generator) -> None:
        window.apply(self.draw(rng), self.wires)


def _in_turn(matrices: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(lambda so_far, matrix: matrix @ so_far, matrices)


def _apply_all(gates: Sequence[FusedGate], window: Window, rng: np.random.Generator) -> None:
    """Norms are costly, so gates are attempted together while their draws will likely pass."""
    waiting, passes = list[FusedGate](), 1.0

    def apply_waiting() -> None:
        for gate in waiting:
            gate.apply(window, rng)

    for gate in gates:
        waiting.append(gate)
        passes *= gate.passes
        if gate is gates[-1] or passes < _LIKELY:
            if all(each.unitary for each in waiting):
                apply_waiting()
            else:
                window.attempt(apply_waiting, rng)
            waiting, passes = [], 1.0


class _SpanningGates:
    """A block's `gates`, on tensors that are no neighbours."""

    def __init__(self, block: Block, gates: Sequence[FusedGate], truncation: Truncation) -> None:
        self._block, self._gates, self._truncation = block, gates, truncation
        #: The products of the first gates with no fault.
        self._usual = [identity(block.wires)]
        for gate in gates:
            self._usual.append(self._followed_by(self._usual[-1], gate, gate.usual))
        # The time grows as the bond's cube, so gates that multiply it go as a block of their own.
        bonds, self._rest = [max(map(len, product)) for product in self._usual], None
        count = max(n for n, bond in enumerate(bonds) if bond <= _BOND_OF_A_MULTIPLICATION)
        if count and bonds[-1] > _BOND_OF_A_PLAQUETTE:
            self._gates, self._rest = (
                gates[:count],
                _SpanningGates(block, gates[count:], truncation),
            )

    def _followed_by(
        self, product: TensorProduct, gate: FusedGate, matrix: np.ndarray
    ) -> TensorProduct:
        return followed_by(product, self._block.wires, matrix, gate.wires, self._truncation)

    def apply(self, state: State, rng: np.random.Generator) -> None:
        """A draw is accepted with the share of the norm that it leaves, as in `Window.attempt`."""
        block, unitary = self._block, all(gate.unitary for gate in self._gates)
        while True:
            drawn = [(gate, gate.draw(rng)) for gate in self._gates]
            faulty = (n for n, (gate, matrix) in enumerate(drawn) if matrix is not gate.usual)
            product = self._usual[clean := next(faulty, len(drawn))]
            for gate, matrix in drawn[clean:]:
                product = self._followed_by(product, gate, matrix)
            span = Span(state, block.positions, block.wires, product, self._truncation)
            if unitary or rng.random() < span.squared_norm:
                break
        span.write()
        if self._rest:
            self._rest.apply(state, rng)


class _Outcomes:
    """Kraus operators scaled to the norm 1, and chances in proportion to their squared norms."""

    def __init__(self, operators: np.ndarray) -> None:
        values = np.linalg.svd(operators, compute_uv=False)
        self.operators = operators / values[:, :1, None]
        self.passes = 1 / (values[:, 0] ** 2).sum()
        self.chances = values[:, 0] ** 2 * self.passes
        self.unitary = bool((values[:, -1] > (1 - 1e-10) * values[:, 0]).all())

    def draw_fault(self, rng: np.random.Generator) -> int:
        faults = self.chances[1:]
        return 1 + int(rng.choice(len(faults), p=faults / faults.sum()))


class BlockedPiece:
    """`piece`, sorted into blocks for `row`. The ancillas that it reads at its end stay."""

    def __init__(self, piece: NoisyPiece, row: TensorRow, truncation: Truncation) -> None:
        self._truncation = truncation
        channels, self._measurements = _with_fresh_ancillas(piece, row.homes)
        pairs = _pairs(channels)
        self._blocks = plan_blocks(row, list(map(_wires_of, pairs)), kept=piece.readout_errors)
        known: dict[int, _Outcomes] = {}
        self._gates = [
            [FusedGate(run, known) for run in _runs([pairs[i] for i in block.operations])]
            for block in self._blocks
        ]
        self._spanning = [
            _SpanningGates(block, gates, truncation)
            if row.snakes and len(block.positions) > 1
            else None
            for block, gates in zip(self._blocks, self._gates, strict=True)
        ]

    def apply(
        self, state: State, rng: np.random.Generator, syndrome: list[int] | None = None
    ) -> None:
        """Change `state` by one random history of faults.

        The checks' readings are drawn and added to `syndrome`. With none, every check reads 0,
        and the chance of that goes into the state's weight.
        """
        readings, in_form = [0] * len(self._measurements), True
        for block, gates, spanning in zip(self._blocks, self._gates, self._spanning, strict=True):
            if state.row.snakes and not in_form:  # a ladder's windows overlap, and pass it on
                state.restore_form()
                in_form = True
            in_form &= not block.released and all(gate.unitary for gate in gates)
            if spanning:
                spanning.apply(state, rng)
                continue
            window = Window(state, block.positions)
            _apply_all(gates, window, rng)
            for ancilla in block.released:
                measurement = self._measurements.get(ancilla)
                must_pass = measurement is not None and syndrome is None
                reading, chance = _measure(window, ancilla, measurement, must_pass, rng)
                state.weight *= chance
                if not state.weight:
                    return
                if measurement is not None:
                    readings[measurement.clbit] = reading
            window.split(block.wires, self._truncation)
        if syndrome is not None:
            syndrome += readings
        if not in_form:
            state.restore_form()


def prepare(
    piece: NoisyPiece | StepNoise, row: TensorRow, truncation: Truncation
) -> "BlockedPiece | DephasingPiece":
    if isinstance(piece, StepNoise):
        return DephasingPiece(piece)
    return BlockedPiece(piece, row, truncation)


def _measure(
    window: Window,
    ancilla: int,
    measurement: CheckMeasurement | None,
    must_pass: bool,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Take `ancilla` out of the state. Returns its reading, and the chance that it could be had."""
    error = None if measurement is None else measurement.readout_error
    chances = window.chances(ancilla)
    joint = chances[:, None] * (np.eye(2) if error is None else error)
    if must_pass:
        joint[:, 1] = 0
    if (possible := float(joint.sum())) < ROUNDING:
        return 1, 0.0
    bit, reading = divmod(int(rng.choice(4, p=joint.ravel() / joint.sum())), 2)
    window.remove(ancilla, bit, chances[bit])
    return reading, possible if must_pass else 1.0


def _with_fresh_ancillas(
    piece: NoisyPiece, data: Collection[int]
) -> tuple[list[Channel], dict[int, CheckMeasurement]]:
    """The channels but the measurements, and those by wire. No wire serves two checks here."""
    unused = count(1 + max([*data, *(w for channel in piece.channels for w in channel.wires)]))
    renamed: dict[int, int] = {}
    channels, measurements = [], {}
    for index, channel in enumerate(piece.channels):
        wires = tuple(renamed.get(wire, wire) for wire in channel.wires)
        if index in piece.measurements:
            measurements[wires[0]] = piece.measurements[index]
            renamed[channel.wires[0]] = next(unused)
        else:
            channels.append(Channel(wires, channel.operators))
    return channels, measurements


def _wires_of(channels: Sequence[Channel]) -> tuple[int, ...]:
    return tuple({wire: None for channel in channels for wire in channel.wires})


def _pairs(channels: Sequence[Channel]) -> list[list[Channel]]:
    """Group each gate on two wires with its errors and the gates on one wire around it."""
    groups: list[list[Channel]] = []
    latest: dict[int, list[Channel]] = {}
    leading: defaultdict[int, list[Channel]] = defaultdict(list)
    for channel in channels:
        first, *others = channel.wires
        if first in latest and all(latest.get(wire) is latest[first] for wire in others):
            latest[first].append(channel)
        elif not others:
            leading[first].append(channel)
        else:
            groups.append([*(c for wire in channel.wires for c in leading.pop(wire, ())), channel])
            latest |= dict.fromkeys(channel.wires, groups[-1])
    return [*groups, *leading.values()]


def _runs(groups: list[list[Channel]]) -> Iterator[list[Channel]]:
    """Join groups of channels into runs on few wires, in a valid order."""
    while groups:
        run, wires, held_up, later = list[Channel](), set[int](), set[int](), []
        for group in groups:
            own = _wires_of(group)
            if not run or (held_up.isdisjoint(own) and len(wires.union(own)) <= _FUSED_WIRES):
                run += group
                wires.update(own)
            else:
                held_up.update(own)
                later.append(group)
        yield run
        groups = later


class DephasingPiece:
    """The paper's noise of one step. A random Z on each qubit averages to complete dephasing."""

    def __init__(self, noise: StepNoise) -> None:
        self._noise = noise

    def apply(
        self, state: State, rng: np.random.Generator, syndrome: list[int] | None = None
    ) -> None:
        noise, draw = self._noise, rng.random()
        if draw < noise.mixed:
            self._scramble(state, rng)
        elif draw < noise.mixed + noise.dephased:
            for position, tensor in enumerate(state.tensors):
                outcomes = np.arange(tensor.shape[1])
                odd = np.bitwise_count(outcomes & rng.choice(outcomes)) % 2 == 1
                state.tensors[position] = np.where(odd[:, None], -tensor, tensor)

    def _scramble(self, state: State, rng: np.random.Generator) -> None:
        """Put a random valid code on every link and site."""
        model, bits = self._noise.model, dict[int, int]()
        for link in range(model.lattice.num_links):
            code = rng.choice(coding_of(model.group).codewords)
            bits |= {wire: code >> bit & 1 for bit, wire in enumerate(link_qubits(link))}
        for vertex in range(model.num_sites):
            bits |= {wire: int(rng.integers(2)) for wire in site_qubits(model, vertex)}
        for position, wires in enumerate(state.wires):
            outcome = sum(bits[wire] << bit for bit, wire in enumerate(wires))
            state.tensors[position] = np.eye(2 ** len(wires), dtype=complex)[None, :, [outcome]]
            state.schmidt[position] = np.ones((1, 1), complex)
