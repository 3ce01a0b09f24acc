"""The faults that a circuit is expected to suffer on a chip: from gates, waiting and readout."""

from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.targets.chip import Chip
from qiskit_d3.targets.routing.router import Router

#: A gate on n qubits has a Pauli fault 1 + 2^−n times as often as its average infidelity.
FAULTS_PER_ERROR = {1: 1.5, 2: 1.25}

_STEPS_PER_READOUT = 3
# The price of a layer's waiting, in gates. A long lattice has more, but far from what is read.
_LAYER_PRICES = 0.3, 3.0


class FaultRates:
    """A chip's calibration as arrays, to judge many places at once."""

    def __init__(self, chip: Chip) -> None:
        qubits = range(chip.target.num_qubits)
        self.idle = np.array([chip.idle_rate(qubit) for qubit in qubits])
        self.pulse = FAULTS_PER_ERROR[1] * np.array([chip.pulse_error(qubit) for qubit in qubits])
        self.pulse_time = np.array([chip.pulse_duration(qubit) for qubit in qubits])
        self.readout = np.array([chip.error("measure", q) for q in qubits]) / _STEPS_PER_READOUT
        self.coupler, self.coupler_time = np.zeros((2, len(qubits), len(qubits)))
        for a, b, error in chip.graph.weighted_edge_list():
            self.coupler[[a, b], [b, a]] = FAULTS_PER_ERROR[2] * error
            self.coupler_time[[a, b], [b, a]] = chip.coupler_duration(a, b)
        self._graph = chip.graph

    def of_step(self, step: QuantumCircuit, places: np.ndarray) -> np.ndarray:
        """The faults of `step`, in CZ, rz and pulses, with wire w on the qubit ``places[i, w]``."""
        qubits = places.T
        faults, free_at = self.readout[qubits].sum(axis=0), np.zeros(qubits.shape)
        for action, wires, *_ in operations_of(step):
            if action.name == "rz":
                continue
            at = tuple(qubits[wire] for wire in wires)
            rate, time = (
                (self.pulse, self.pulse_time) if len(at) == 1 else (self.coupler, self.coupler_time)
            )
            # Waiting is charged below for the whole step, and a gate's error has its own.
            faults += rate[at] - time[at] * sum(self.idle[qubit] for qubit in at)
            free_at[list(wires)] = free_at[list(wires)].max(axis=0) + time[at]
        return faults + free_at.max(axis=0) * self.idle[qubits].sum(axis=0)

    def on_a_ring(self, gates: float, layers: int) -> dict[frozenset[int], float]:
        """About the faults that each coupler adds to a ring: its `gates`, and half of each end."""
        pairs = self._graph.edge_list()
        waiting = layers * self._layer_time(pairs) * self.idle
        ends = waiting + 2 * gates * self.pulse + self.readout
        return {
            frozenset((a, b)): gates * self.coupler[a, b] + (ends[a] + ends[b]) / 2
            for a, b in pairs
        }

    def _layer_time(self, pairs: Iterable[tuple[int, int]]) -> float:
        return fmean(self.coupler_time[a, b] + self.pulse_time[a] for a, b in pairs)

    def router(self, qubits: Sequence[int], in_use: Sequence[int] | None = None) -> Router:
        """A router whose wire w is ``qubits[w]``. It keeps to the wires `in_use`, if given."""
        wires = range(len(qubits)) if in_use is None else in_use
        wire_of = {qubits[wire]: wire for wire in wires}
        pairs = [
            (a, b) for a in wire_of for b in self._graph.neighbors(a) if a < b and b in wire_of
        ]
        # Each two-qubit gate brings about two pulses, and each layer one.
        faults = {(a, b): self.coupler[a, b] + self.pulse[a] + self.pulse[b] for a, b in pairs}
        typical = fmean(faults.values()) if pairs else 0.0
        if not typical:
            prices = {(wire_of[a], wire_of[b]): 1.0 for a, b in pairs}
            return Router(max(wires) + 1, prices, _LAYER_PRICES[0])
        waiting = self._layer_time(pairs) * sum(self.idle[qubit] for qubit in wire_of) / typical
        # Half of each price is even, so that no coupler is free and none is shunned outright.
        prices = {(wire_of[a], wire_of[b]): (1 + faults[a, b] / typical) / 2 for a, b in pairs}
        return Router(max(wires) + 1, prices, float(np.clip(waiting, *_LAYER_PRICES)))
