"""IBM's limits on a job, and how a circuit counts against them."""

import math
from collections import Counter

from qiskit import QuantumCircuit

from qiskit_d3.hardware.backends.base import Load

MAX_JOB_SECONDS = 3 * 3600
#: IBM's rule of thumb for loading a job.
JOB_SECONDS = 2.0
#: And for each shot.
_QUICK_SHOT_SECONDS = 0.35e-3
#: Our estimate leaves out the reset before each shot, and the loading of a sweep's rows.
MARGIN = 1.15
#: What the Open plan gives in a rolling 28 days.
FREE_SECONDS = 600

_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "measure_2": 10, "reset": 17}
_ENTANGLER_INSTRUCTIONS = 5

#: IBM's, with a margin on the estimated seconds. Circuits and letters keep Runtime's work modest.
LIMITS = Load(
    circuits=1000,
    executions=10_000_000,
    seconds=MAX_JOB_SECONDS / 2,
    instructions=26_800_000,
    letters=20_000_000,
    megabytes=300,
)


def quick_seconds(jobs: int, shots: int) -> int:
    """The QPU time by IBM's rule of thumb, which knows nothing of the circuits."""
    return math.ceil(jobs * JOB_SECONDS + shots * _QUICK_SHOT_SECONDS)


def shots_within(seconds: float) -> int:
    """The most that one job can take in so long, by that rule."""
    return int((int(seconds) - JOB_SECONDS) / _QUICK_SHOT_SECONDS)


def cautious_seconds(estimate: float, shots: int) -> int:
    """Those to allow for one job: our `estimate` with a margin, or IBM's if that is larger."""
    return max(math.ceil(MARGIN * estimate), quick_seconds(1, shots))


def busiest_qubit(circuit: QuantumCircuit) -> int:
    """The control system's instructions on the qubit that has most."""
    counts: Counter[object] = Counter()
    for entry in circuit.data:
        if (name := entry.name) != "barrier":
            for qubit in entry.qubits:
                counts[qubit] += _INSTRUCTIONS.get(name, _ENTANGLER_INSTRUCTIONS)
    return max(counts.values(), default=0)
