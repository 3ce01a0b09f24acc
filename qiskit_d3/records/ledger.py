"""``hardware.json``: a run's jobs, and every attempt to send them."""

import hashlib
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from qiskit_d3.errors import InputError, describe
from qiskit_d3.experiment import resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.tasks import Task, plan_tasks
from qiskit_d3.records.folder import LEDGER_FILE
from qiskit_d3.records.jobs import Job, Pub, Trial
from qiskit_d3.records.record import Holds, stored_experiment
from qiskit_d3.results.files import read_stored
from qiskit_d3.storage import migrations
from qiskit_d3.storage.saving import write_atomically
from qiskit_d3.targets.chip import StoredTarget
from qiskit_d3.theory.layers import Fit

FORMAT = 1

_PROBE_SHOTS = 4096

#: ``unconfirmed`` is written before a job is sent, and replaced once IBM is known to have it.
JobState = Literal["unconfirmed", "queued", "running", "done", "failed", "cancelled", "unknown"]

#: An IBM device, the local simulation of one's calibration, a user's own backend or sampler, or a
#: machine that takes files.
BackendKind = Literal["device", "snapshot", "own", "files"]


def kind_of_name(backend: str) -> BackendKind:
    return "device" if backend.startswith("ibm_") else "snapshot"


def describe_backend(name: str, kind: BackendKind) -> str:
    words = {"device": "IBM device", "snapshot": "local simulation of", "own": "your own"}
    return f"{words.get(kind, 'a machine that takes')} {name}"


class Attempt(BaseModel):
    """One sending of a job. Its `tag` finds it at IBM if the answer with its id was lost."""

    tag: str
    sent: AwareDatetime
    layout: list[int]
    calibrated: str
    max_seconds: int | None = None
    state: JobState = "unconfirmed"
    job_id: str | None = None
    reason: str | None = None
    used_seconds: float | None = None

    @property
    def failed(self) -> bool:
        return self.state in ("failed", "cancelled")

    def copy_with_id(self, job_id: str) -> "Attempt":
        """The record of another job that this attempt has caused."""
        fresh = {"job_id": job_id, "state": "queued", "reason": None, "used_seconds": None}
        return self.model_copy(update=fresh)


class Entry(Job):
    """A job with its attempts, and the `duplicates` of those that reached IBM twice."""

    attempts: list[Attempt] = Field(default_factory=list)
    duplicates: list[Attempt] = Field(default_factory=list)
    #: For a job that went out as files, the length of its bit strings.
    clbits: int = 0

    @property
    def at_provider(self) -> list[Attempt]:
        """All that the provider is known to have taken, and so may charge for."""
        return [attempt for attempt in self.attempts + self.duplicates if attempt.job_id]

    @property
    def latest(self) -> Attempt | None:
        return self.attempts[-1] if self.attempts else None


class PilotOf(BaseModel):
    """What only a pilot has: its `trials`, the `experiment` to advise on, and the calibration."""

    trials: list[Trial]
    experiment: dict[str, Any]
    calibration: StoredTarget


class Ledger(BaseModel):
    """With the saved outcomes, all that the analysis needs: no calibration, and no account."""

    format: int = FORMAT
    run_id: str
    backend: str
    kind: BackendKind
    simulated: bool | None
    instance: str | None
    experiment: dict[str, Any]
    options: dict[str, Any]
    #: Those that began the run.
    versions: dict[str, str]
    #: For each task, how this version scores a fixed set of outcomes.
    scoring: dict[str, float]
    #: In a run that extrapolates, tells its circuits from those of another day or version.
    fingerprint: str | None = None
    #: The angles of fitted layers, as they were sent.
    fit: Fit | None = None
    #: What the result must say about how it was run.
    notes: list[str] = Field(default_factory=list)
    #: Whether each noise scale has just one folding, of a fixed part of the gates.
    folds_once: bool = False
    holds: Holds = "shots"
    #: By `outcomes.readout_name`, the readout error that the backend stated for each bit.
    readout_errors: dict[str, list[float]] = Field(default_factory=dict)
    #: Those of the start and a layer, if the backend or the experiment's noise stated any errors.
    faults: StatedFaults | None = None
    #: On files: what the probe of the bit order reads, and whether the counts have bit 0 first.
    bit_order: str = ""
    reversed_bits: bool = False
    pilot: PilotOf | None = None
    #: For a point of a scan: the keys that are varied, and its place among the points.
    varied: list[str] = Field(default_factory=list)
    place_in_scan: int = 0
    jobs: list[Entry]

    @classmethod
    def load(cls, folder: Path) -> "Ledger":
        if not (folder / LEDGER_FILE).exists():
            raise InputError(f"{folder} has no {LEDGER_FILE}; name the --out folder of a submit")
        path, content = read_stored(folder, "device run", LEDGER_FILE, FORMAT)
        try:
            return cls.model_validate(migrations.ledger(content))
        except ValidationError as error:
            raise InputError(f"{path} is damaged: {describe(error)}") from None

    def save(self, folder: Path) -> None:
        write_atomically(folder / LEDGER_FILE, self.model_dump_json(indent=1) + "\n")

    @property
    def at_ibm(self) -> bool:
        """Whether its jobs wait in IBM's queue, where any process can find them, and cost time."""
        return self.kind == "device"

    @property
    def has_runtime_twirls(self) -> bool:
        """Only a run of an earlier release can."""
        runs: list[Job | Trial] = [*self.jobs, *(self.pilot.trials if self.pilot else ())]
        return any(each.suppression.twirling not in ("off", "frames") for each in runs)

    @property
    def noise(self) -> str | None:
        """None where no model describes it: on a device, or on another's simulator."""
        if self.kind != "snapshot":
            return None
        return "none" if self.options.get("noiseless") else self.experiment["noise"]

    @property
    def pubs(self) -> list[Pub]:
        """Each of the run's circuits, once."""
        return list(dict.fromkeys(pub for job in self.jobs for pub in job.pubs))

    def notes_for_a_result(self) -> list[str]:
        notes = []
        if self.simulated:
            snapshot = f"a {describe_backend(self.backend, self.kind)}"
            what = snapshot if self.noise else f"the simulator {self.backend}"
            notes.append(f"This is {what}, not a run on a device.")
        notes += self.notes
        if self.folds_once and any(
            task.evolution.folds.folding for task in plan_tasks(self.setup())
        ):
            notes.append(
                "These circuits fold a fixed part of their gates, so the extrapolation may leave "
                "more bias than its stated error."
            )
        return notes

    def setup(self) -> Setup:
        """What the backend runs."""
        return resolve(stored_experiment(self.experiment), self.fit).without_ideal()

    def tasks(self) -> dict[str, Task]:
        """The run's tasks, unless this version would read their outcomes in another way."""
        tasks = plan_tasks(self.setup())
        if self.folds_once:
            tasks = [task for task in tasks if not task.evolution.folds.folding]
        if {task.name for task in tasks} != self.scoring.keys() or not all(
            np.isclose(probe(task), self.scoring[task.name]) for task in tasks
        ):
            raise InputError(
                f"this run was submitted by qiskit-d3 {self.versions.get('qiskit-d3')}, whose "
                "outcomes mean something else than those of this version. Use that version."
            )
        return {task.name: task for task in tasks}


def probe(task: Task) -> float:
    """A number that changes with the way in which the task scores its outcomes."""
    width = task.setting.circuit.num_qubits
    # A hash gives the same bits in every NumPy. Most are 0, so that large lattices score too.
    noise = np.frombuffer(hashlib.shake_128(b"d3").digest(_PROBE_SHOTS * width), dtype=np.uint8)
    shots = Shots((noise < 64).astype(np.uint8).reshape(-1, width), np.ones(_PROBE_SHOTS, bool))
    return float(sum(np.abs(setting.tally(shots)[1:]).sum() for setting in task.settings.values()))
