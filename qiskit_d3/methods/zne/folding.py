"""Amplifying noise by repeating gates: G becomes G G† G."""

import math
from collections import Counter
from collections.abc import Collection
from functools import lru_cache

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Gate, Qubit
from qiskit.circuit.library import RGate, RZGate, XGate, YGate, ZGate

from qiskit_d3.methods.zne import count_foldings
from qiskit_d3.targets.synthesis.native import NativeGates, one_qubit_gates

#: On a device these are no pulses.
_PHASES = ("rz", "p", "u1")


def fold(
    circuit: QuantumCircuit,
    scale: float,
    folding: int = 0,
    on_device: bool = False,
    gates: Collection[str] = (),
) -> QuantumCircuit:
    """One of the circuits over which each gate runs `scale` times on average.

    A fold adds two gates and leaves the unitary as it is, so any scale but an odd one folds only a
    part of the circuit. That part is a stretch of time, one-qubit gates included, so that the
    waiting grows by `scale` too. Each `folding` takes another stretch. Barriers keep a transpiler
    from cancelling the copies.

    Args:
        circuit: In the target's own gates, which are the only ones that the result uses.
        scale: 1 or more.
        folding: From 0 to one less than `count_foldings`.
        on_device: There ``rz`` is no pulse and is not folded, and ``rxx`` and ``rzz`` take no
            negative angle.
        gates: The names of the device's gates, if it has more than the circuit shows.
    """
    if scale == 1:
        return circuit
    folded, shift = circuit.copy_empty_like(), folding / count_foldings(scale)
    flips = _flips(circuit, gates) if on_device else {}
    entries, phase = list(circuit.data), 0.0
    foldable = [_is_foldable(entry, on_device) for entry in entries]
    for entry, folds, time in zip(entries, foldable, _times(entries, foldable), strict=True):
        folded._append(entry)
        for _ in range(math.floor((time + shift) % 1 + (scale - 1) / 2) if folds else 0):
            fence = _barrier(entry.qubits)
            for added in (fence, *_inverse(entry, flips), fence, entry):
                folded._append(added)
            phase -= math.pi / 2 * (entry.name == "sx")
            if entry.name in flips:
                phase += 2 * flips[entry.name].global_phase
    folded.global_phase += phase
    return folded


@lru_cache(maxsize=4096)
def _barrier(qubits: tuple[Qubit, ...]) -> CircuitInstruction:
    return CircuitInstruction(Barrier(len(qubits)), qubits)


def _is_foldable(entry: CircuitInstruction, on_device: bool) -> bool:
    is_gate = entry.is_standard_gate() or isinstance(entry.operation, Gate)
    return is_gate and not (on_device and entry.name in _PHASES)


def _times(entries: list[CircuitInstruction], foldable: list[bool]) -> list[float]:
    """About when each instruction runs, if as late as it can, as a share of the whole time."""
    ahead: Counter[Qubit] = Counter()
    times = []
    for entry, folds in zip(entries[::-1], foldable[::-1], strict=True):
        qubits = entry.qubits
        length, end = len(qubits) * folds, max(map(ahead.__getitem__, qubits))
        # The odd offset keeps every gate off the border between two stretches.
        times.append(end + length / 2 + 1 / math.pi)
        for qubit in qubits:
            ahead[qubit] = end + length
    whole = max(ahead.values(), default=0) + 1
    return [time / whole for time in reversed(times)]


def _flips(circuit: QuantumCircuit, gates: Collection[str]) -> dict[str, QuantumCircuit]:
    """For ``rxx``, ``rzz``, and ``sx`` with no ``rz``: the Pauli gate that reverses it."""
    names, flips = circuit.count_ops(), {}
    one_qubit = one_qubit_gates(gates or names)
    for name, pauli in (("rxx", YGate()), ("rzz", XGate()), ("sx", ZGate())):
        if name == "sx" and "rz" in one_qubit:
            continue
        if name == "rxx" and "rz" in one_qubit:  # which is no pulse
            flips[name] = QuantumCircuit(1, global_phase=math.pi / 2)
            flips[name].rz(math.pi, 0)
        elif name in names:
            (flip := QuantumCircuit(1)).append(pauli, [0])
            flips[name] = NativeGates(["cz", *one_qubit]).translate(flip)
    return flips


def _inverse(
    entry: CircuitInstruction, flips: dict[str, QuantumCircuit]
) -> list[CircuitInstruction]:
    """By a gate of the same name, so that it has the same error. That of sx is off by a phase i."""
    first = entry.qubits[:1]
    if entry.name == "sx" and "sx" not in flips:
        before, after = (CircuitInstruction(RZGate(sign * math.pi), first) for sign in (1, -1))
        return [before, entry, after]
    if entry.name in flips:
        flip = [gate.replace(qubits=first) for gate in flips[entry.name].data]
        return [*flip, entry, *flip]
    if entry.name == "r" and not entry.is_parameterized():
        theta, phi = entry.params
        return [entry.replace(operation=RGate(theta, (phi + math.pi) % math.tau))]
    return [CircuitInstruction(entry.operation.inverse(), entry.qubits)]
