"""What a plan asks of the machine that runs it."""

import io
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.noise import ChipCalibration, NoiseSetup
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.programs.program import Program
from qiskit_d3.records.backend_run import RunFolder
from qiskit_d3.records.jobs import Job, JobKind, Pub
from qiskit_d3.records.ledger import BackendKind, Entry
from qiskit_d3.targets.frames import Sweep, twirled_by_frames
from qiskit_d3.targets.snapshots import snapshot_name
from qiskit_d3.targets.suppression import Suppression
from qiskit_d3.theory.noise import Noise


class CircuitCost(NamedTuple):
    """One shot of one circuit; the `megabytes` of that circuit, and of each twirl's angles."""

    two_qubit_gates: int
    two_qubit_depth: int
    seconds: float
    instructions: int
    letters: int
    megabytes: float = 0
    twirl_megabytes: float = 0


class Load(NamedTuple):
    """What a job takes: control `instructions` on the busiest qubit, `letters` in observables."""

    circuits: float = 0
    executions: float = 0
    seconds: float = 0
    instructions: float = 0
    letters: float = 0
    megabytes: float = 0

    def over(self, limits: "Load") -> list[str]:
        """The names of the `limits` that it exceeds."""
        return [name for name in self._fields if getattr(self, name) > getattr(limits, name)]


class Sent(NamedTuple):
    """One circuit of a job: what the primitive takes, and its `places` among the job's PUBs."""

    pub: Any
    suppression: Suppression
    places: list[int]
    trial: int = 0
    seed: int = 0

    @property
    def repeats(self) -> int:
        return len(self.places)

    def sweep(self) -> Sweep:
        """A twirl for each repeat."""
        circuit = self.pub[0] if isinstance(self.pub, tuple) else self.pub
        return twirled_by_frames(circuit, self.repeats, np.random.default_rng(self.seed))


@dataclass(frozen=True)
class ReadyJobs:
    """Jobs that are ready to go.

    Attributes:
        run: Records each attempt, and the outcomes.
        jobs: Those to send now.
        caps: For each, the seconds after which the provider is to stop it.
        circuits: Gives each circuit of a job, once.
        setups: What the circuits of each trial are of, with the backend's noise.
        layout: The qubits in use.
        in_batch: Whether the jobs share one of IBM's batches.
        advance: Is told how many more PUBs are done.
    """

    run: RunFolder
    jobs: Sequence[Entry]
    caps: Sequence[int | None]
    circuits: Callable[[Job], list[Sent]]
    setups: Sequence[Setup]
    layout: list[int]
    in_batch: bool
    advance: Callable[[float], None]


@dataclass(frozen=True)
class Backend(ABC):
    """A backend as it was when the plan was made.

    Attributes:
        name: As the result names it.
        handle: The provider's own object; None for a sampler that has no backend.
        target: Its gates, with their errors and durations.
        kind: ``device``, ``snapshot``, ``own`` or ``files``.
        simulated: Whether it is a simulator; None where that cannot be told.
        noise: Its errors, as an `Experiment` takes them.
        limits: The most that one job may hold.
        max_shots: The most shots of one PUB.
        max_seconds: The longest that a job may be allowed to run.
        calibrated: The date of the calibration.
        rep_delay: Seconds from one shot to the next.
        job_seconds: QPU seconds that a job costs before its first shot.
        has_estimator: Whether Runtime's Estimator can run on it.
        instance: The IBM instance that pays, by its CRN.
        payer: That instance in words.
        needs_consent: Whether that instance may cost money, and the user has not named it.
        remaining_seconds: What is left of its quota; None if it has none, or IBM does not say.
        batch_seconds: How long a batch may last on its plan.
    """

    kind: ClassVar[BackendKind]
    #: Whether Runtime prepares its circuits, and so decouples those with checks by itself.
    through_runtime: ClassVar[bool] = False
    #: Whether a circuit is uploaded once for all its repeats in a job.
    sends_once: ClassVar[bool] = False
    #: In how many turns the circuits of a job should run, where their order is ours to choose.
    turns: ClassVar[int] = 1
    #: If not, each circuit is a job of its own, with just the shots that it needs.
    shares_jobs: ClassVar[bool] = True
    noise_factor_in_words: ClassVar[str] = "The backend itself runs as it is."

    name: str
    handle: Any
    target: Target
    simulated: bool | None
    noise: str | ChipCalibration
    limits: Load
    max_shots: int
    max_seconds: float = math.inf
    calibrated: str = "unknown"
    rep_delay: float = 0.0
    job_seconds: float = 0.0
    has_estimator: bool = False
    instance: str | None = None
    payer: str | None = None
    needs_consent: bool = False
    remaining_seconds: float | None = None
    batch_seconds: int = 0

    @abstractmethod
    def send(self, ready: ReadyJobs) -> None:
        """Leave the jobs in a queue, or else run and save them."""

    def require_options(self, options: Options, noise: NoiseSetup) -> None:
        """Refuse those that have no meaning here."""
        options.require_no_files(self.name)
        if (options.noiseless or options.literal) and not self.simulated:
            raise InputError(
                f"noiseless and literal are for snapshots, and {self.name} is a device"
            )

    def require_noise_acts(self, asked: Noise, program: Program) -> None:
        """Refuse a simulator that would leave out the experiment's noise, or some of its own."""
        return

    def faults_beside_its_target(self, program: Program) -> StatedFaults | None:
        """Those of the pieces, if its target states no errors. None if they are not known."""
        return None

    def cautious_seconds(self, job: Job) -> int:
        """The QPU time to allow for. A job that is stopped at its limit returns nothing."""
        return job.seconds

    def has_time_for(self, seconds: float) -> bool:
        """Whether its quota allows that, as far as is known."""
        return self.remaining_seconds is None or seconds <= self.remaining_seconds

    def megabytes(self, kind: JobKind, pub: Any, repeats: int = 1) -> float:
        """The upload of `pub`. It is prepared for that, so objections come before any is sent."""
        qpy.dump(pub, buffer := io.BytesIO())
        return repeats * buffer.tell() / 1e6

    def caveats(self, program: Program) -> list[str]:
        """What the result must say about how it was run."""
        return []

    def chips_of_the_account(self) -> Iterator[ChipCalibration]:
        """Today's calibration of each that the user could take, this one among them."""
        return iter(())

    def cost_in_words(self, seconds: int) -> str:
        """What follows the number of shots in a plan's summary."""
        return f" on {self.name}"

    def load(
        self, costs: Mapping[Pub, CircuitCost], shots: int, repeats: Mapping[Pub, int]
    ) -> Load:
        """That of a job whose circuits run so many `repeats` of `shots`."""
        runs = [(count, costs[pub]) for pub, count in repeats.items()]
        uploads = [(1, cost) for _, cost in runs] if self.sends_once else runs
        seconds = sum(count * (self.rep_delay + cost.seconds) for count, cost in runs)
        return Load(
            circuits=sum(count for count, _ in uploads),
            executions=shots * sum(repeats.values()),
            seconds=self.job_seconds + shots * seconds,
            instructions=sum(count * cost.instructions for count, cost in runs),
            letters=sum(count * cost.letters for count, cost in uploads),
            megabytes=sum(self.upload(cost, count) for count, cost in runs),
        )

    def upload(self, cost: CircuitCost, repeats: int) -> float:
        """The megabytes of so many `repeats` of a circuit."""
        if not self.sends_once:
            return repeats * cost.megabytes
        return cost.megabytes + repeats * cost.twirl_megabytes

    def instructions(self, circuit: QuantumCircuit) -> int:
        """What the circuit counts against the limit of that name."""
        return 0


def noise_name(backend: str) -> str:
    """How stored settings name a backend's noise. Unlike a calibration, it can be read back."""
    return f"device:{snapshot_name(backend)}"
