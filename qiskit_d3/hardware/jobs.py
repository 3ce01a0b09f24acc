"""Packing circuits into jobs that fit IBM's limits."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from pydantic import BaseModel, PositiveInt
from qiskit import QuantumCircuit

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.ibm.backends import Backend
from qiskit_d3.hardware.options import Suppression
from qiskit_d3.programs.tasks import Task

#: Randomised shots are not independent, so their error bar is the scatter of this many batches.
BATCHES = 8
MAX_JOB_SECONDS = 3 * 3600
MAX_TWO_QUBIT_GATES = 5_000_000

_JOB_OVERHEAD_SECONDS = 2.0  # IBM's rule of thumb for loading a job
_SHOTS_PER_TWIRL, MOST_TWIRLS = 64, 32
_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "measure_2": 10, "reset": 17}
_ENTANGLER_INSTRUCTIONS = 5
# What Runtime adds to a circuit, as generous factors on its instructions.
_DECOUPLING_GROWTH, _TWIRLING_GROWTH = 4, 10


class Load(NamedTuple):
    """What a job takes: control `instructions` on the busiest qubit, `letters` in observables."""

    circuits: float
    executions: float
    seconds: float
    instructions: float
    letters: float


#: IBM's, with a margin on the estimated seconds. Circuits and letters keep the upload modest.
LIMITS = Load(100, 10_000_000, MAX_JOB_SECONDS / 2, 26_800_000, 20_000_000)


class Cost(NamedTuple):
    """One shot of one circuit, before Runtime decouples or twirls it."""

    two_qubit_gates: int
    two_qubit_depth: int
    seconds: float
    instructions: int
    letters: int
    checks: int
    fault_free: float


class Pub(NamedTuple):
    task: str
    step: int


class Job(BaseModel):
    """Runtime gives all PUBs of a job the same `shots` and options."""

    number: int
    primitive: Literal["sampler", "estimator"]
    shots: PositiveInt
    suppression: Suppression
    pubs: list[Pub]
    #: The estimated QPU time.
    seconds: PositiveInt


def count_twirls(shots: int) -> int:
    return min(math.ceil(shots / _SHOTS_PER_TWIRL), MOST_TWIRLS)


def busiest_qubit(circuit: QuantumCircuit) -> int:
    """The control system's instructions on the qubit that has most."""
    counts: Counter[object] = Counter()
    for entry in circuit.data:
        if entry.name != "barrier":
            for qubit in entry.qubits:
                counts[qubit] += _INSTRUCTIONS.get(entry.name, _ENTANGLER_INSTRUCTIONS)
    return max(counts.values())


def pack(
    tasks: Iterable[tuple[Task, Suppression]], costs: dict[Pub, Cost], backend: Backend
) -> list[Job]:
    """As few jobs as hold every task at every time point, with at least its shots."""
    groups: defaultdict[tuple, list[Pub]] = defaultdict(list)
    for task, suppression in tasks:
        parts = max(math.ceil(task.shots / backend.max_shots), BATCHES * suppression.randomised)
        shots = math.ceil(task.shots / parts)
        if suppression.randomised:
            shots += -shots % count_twirls(shots)
        primitive = "estimator" if task.by_estimator else "sampler"
        for part in range(parts):
            # A job has one readout calibration, whose error shows only between jobs.
            apart = part if suppression.mitigate_readout else 0
            groups[primitive, shots, suppression, apart] += [
                p for p in costs if p.task == task.name
            ]
    jobs: list[Job] = []
    for (primitive, shots, suppression, _), pubs in groups.items():
        growth = _DECOUPLING_GROWTH ** bool(suppression.decoupling)
        growth *= _TWIRLING_GROWTH**suppression.twirl_gates
        calibration = suppression.mitigate_readout * MOST_TWIRLS * shots // count_twirls(shots)
        empty = Load(0, calibration, _JOB_OVERHEAD_SECONDS + calibration * backend.rep_delay, 0, 0)
        loads = [
            Load(
                1,
                shots,
                shots * (backend.rep_delay + c.seconds),
                growth * c.instructions,
                c.letters,
            )
            for c in map(costs.__getitem__, pubs)
        ]
        for members, load in _fill(pubs, loads, empty):
            jobs.append(
                Job(
                    number=len(jobs) + 1,
                    primitive=primitive,
                    shots=shots,
                    suppression=suppression,
                    pubs=members,
                    seconds=math.ceil(load.seconds),
                )
            )
    return jobs


def _fill(pubs: list[Pub], loads: list[Load], empty: Load) -> list[tuple[list[Pub], Load]]:
    def excess(load: Load) -> list[str]:
        return [name for name in Load._fields if getattr(load, name) > getattr(LIMITS, name)]

    def plus(first: Load, second: Load) -> Load:
        return Load(*(a + b for a, b in zip(first, second, strict=True)))

    filled: list[tuple[list[Pub], Load]] = []
    for pub, load in zip(pubs, loads, strict=True):
        if over := excess(plus(empty, load)):
            raise InputError(
                f"the circuit of step {pub.step} alone is over a job's limit of "
                f"{getattr(LIMITS, over[0]):,.0f} {over[0]}; take fewer steps or shots, "
                "or use --psv-primitive sampler"
            )
        if not filled or excess(plus(filled[-1][1], load)):
            filled.append(([], empty))
        members, total = filled[-1]
        filled[-1] = [*members, pub], plus(total, load)
    return filled
