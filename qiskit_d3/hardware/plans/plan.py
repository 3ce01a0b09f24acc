"""An experiment compiled for one backend, checked, and packed into jobs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.engines import Chunk
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.noise import kind_of
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.backends.base import Backend, CircuitCost, Sent, noise_name
from qiskit_d3.hardware.backends.ibm import limits
from qiskit_d3.hardware.backends.ibm.primitives import observables, without_readout
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.plans.forecast import Forecast, forecast
from qiskit_d3.hardware.plans.packing import USUAL_MEGABYTES, pack
from qiskit_d3.hardware.plans.refusals import require_few_gates, require_fit
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.phases import announce
from qiskit_d3.programs.costs import faults_of_the_pieces
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import device_compiler_for
from qiskit_d3.programs.tasks import Task
from qiskit_d3.records.jobs import Job, JobKind, Pub, shots_by_pub
from qiskit_d3.records.ledger import PilotOf
from qiskit_d3.records.outcomes import readout_name
from qiskit_d3.results.analysis import References, name_steps
from qiskit_d3.results.step_errors import fit_notes
from qiskit_d3.runs.analysing import reference_curves, stated_faults
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.runs.settling import settled_for
from qiskit_d3.targets.obeying import require_obeys, with_allowed_angles
from qiskit_d3.targets.scheduling import with_ancillas_at_rest
from qiskit_d3.targets.snapshots import has_snapshot, snapshot_name
from qiskit_d3.theory.layers import Fit

# A batch must also outlast IBM's own work on each job, and other users' jobs in between.
_WALL_CLOCK_PER_QPU_SECOND, _WALL_CLOCK_PER_JOB = 3, 60
_TWIRLS_TRIED = 32


def for_backend(experiment: Experiment, backend: Backend) -> Experiment:
    """With the backend's noise in place of its own, the defaults of that noise, and a seed."""
    return settled_for(experiment, backend.noise, noise_name(backend.name))


def on_backend(
    experiment: Experiment, backend: Backend, options: Options, fit: Fit | None = None
) -> Setup:
    """What the backend runs of `experiment`, with the errors of today's calibration."""
    setup = resolve(experiment, fit)
    require_fit(setup, backend, options)
    setup = replace(setup.without_ideal(), noise=setup.noise.of_source(backend.noise))
    return setup if backend.through_runtime else setup.with_noise(decoupling="off")


def _readout(*wires: int) -> QuantumCircuit:
    circuit = QuantumCircuit(max(wires) + 1, len(wires))
    circuit.measure(wires, range(len(wires)))
    return circuit


class Totals(NamedTuple):
    """Of a whole run. The gates and measurements are summed over all its shots.

    Rotations about Z are not counted, as machines make them at no cost.
    """

    circuits: int
    shots: int
    one_qubit_gates: int
    two_qubit_gates: int
    measurements: int


class Plan:
    """What `submit` would send. `plan` makes one.

    Attributes:
        experiment: The settings, as the result will record them.
        backend: The backend, with its `name`, `target` and date of calibration. An IBM device also
            has the `payer` and the `remaining_seconds` of its quota.
        options: How the run is carried out, as `Options` describes.
        jobs: The jobs, each with its PUBs, shots and estimated QPU seconds.
        layout: The device's qubits in use: the data qubits in order, then ancillas.
        chips: From `plan` with an account: the expected faults of one layer on each of its chips
            that can run this, the best first.
    """

    def __init__(
        self,
        experiment: Experiment,
        backend: Backend,
        options: Options,
        jobs: Sequence[Job] | None = None,
        fit: Fit | None = None,
    ) -> None:
        """`jobs` and `fit` are those of a run that has begun, and are not made anew."""
        self._asked, self.backend, self.options = experiment, backend, options
        self.experiment = for_backend(experiment, backend)
        self.setup = on_backend(self.experiment, backend, options, fit)
        announce("routing the circuits")
        self.compiler = compiler = device_compiler_for(self.setup)
        self.program = Program(self.setup, compiler)
        self._tasks = {task.name: task for task in self.program.tasks}
        require_few_gates(self.program)
        backend.require_noise_acts(kind_of(experiment.noise), self.program)
        self._observables = cache(self._map_observables)
        self._circuits: dict[Pub, QuantumCircuit] = {}
        kinds = {name: self._job_kind(task) for name, task in self._tasks.items()}
        # A setting's noise scales come next to each other, and so run close together.
        ordered = sorted(self._tasks, key=lambda name: self._tasks[name].setting.name)
        pubs = [Pub(name, point) for point in self.setup.quench.points for name in ordered]
        self._instructions = cache(lambda piece: backend.instructions(piece.as_sent))
        self._readout = cache(_readout)
        #: The data, and the ancillas that the circuits so far have measured.
        self._wires = set(range(self.setup.model.num_qubits))
        self.costs: dict[Pub, CircuitCost] = {}
        for pub in pubs:
            if self.setup.quench.restarts:  # or all time points have the same pieces
                announce(f"routing the circuits of step {pub.step} of {pubs[-1].step}")
            self.costs[pub] = self._cost(pub)
        self.layout = [compiler.physical[wire] for wire in sorted(self._wires)]
        for kind in dict.fromkeys(kinds.values()):
            self._add_megabytes(kind, [pub for pub in pubs if kinds[pub.task] == kind])
        self._kinds = kinds
        self.jobs = self.jobs_for(self.setup.budget.total_shots) if jobs is None else list(jobs)
        self._all_jobs = list(self.jobs)
        self.chips: dict[str, float] = {}

    def jobs_for(self, total_shots: int | None) -> list[Job]:
        """Those that the run would have with this setting."""
        announce("sharing the shots")
        budget = self.setup.budget._replace(total_shots=total_shots)
        shares, most = share_shots(replace(self.setup, budget=budget)), defaultdict[tuple, int](int)
        # The foldings of a noise scale must stay equal, however their shots are rounded.
        tallies = {pub: (pub.step, *self._tasks[pub.task].settings) for pub in self.costs}
        for pub, own in tallies.items():
            most[own] = max(most[own], shares[pub])
        shots = {pub: most[own] for pub, own in tallies.items()}
        calibrations = {name for name, task in self._tasks.items() if task.evolution.calibrates}
        return pack(self._kinds, shots, self.costs, self.backend, calibrations)

    @property
    def plans(self) -> Sequence["Plan"]:
        """That of each trial. Only a pilot has several."""
        return [self]

    @property
    def pilot_of(self) -> PilotOf | None:
        return None

    @property
    def readout_errors(self) -> dict[str, list[float]]:
        """Those that the backend states, for the circuits of methods that leave them in."""
        found, compiler = {}, self.compiler
        for name, point in self.costs if not (self.options.noiseless or self.pilot_of) else ():
            task = self._tasks[name]
            if not all(s.corrects_readout or s.calibrates for s in task.settings.values()):
                wires = self.program.order(task.evolution, point, task.setting).wires
                errors = [compiler.chip.error("measure", compiler.physical[w]) for w in wires]
                found[readout_name(task, point)] = [round(error, 5) for error in errors]
        return {name: errors for name, errors in found.items() if any(errors)}

    @property
    def faults(self) -> StatedFaults | None:
        """By the backend's errors, or else by the experiment's noise. None if neither has any."""
        if self.options.noiseless:
            return StatedFaults(0.0, 0.0)
        if (stated := faults_of_the_pieces(self.setup)).layer:
            return stated
        if self.backend.kind == "files" and kind_of(self._asked.noise).on_gates:
            return stated_faults(resolve(self._asked, self.setup.quench.fit))
        return self.backend.faults_beside_its_target(self.program)

    @property
    def qpu_seconds(self) -> int:
        """The estimated QPU time of all jobs."""
        return sum(job.seconds for job in self.jobs)

    @property
    def quick_seconds(self) -> int | None:
        """The QPU time by IBM's own rule of thumb; None if not at IBM."""
        if not self.backend.through_runtime:
            return None
        return limits.quick_seconds(len(self.jobs), self.shots)

    @property
    def cautious_seconds(self) -> int:
        """The QPU time that must fit a cap or a quota, since a job that is stopped returns nothing.

        At IBM it is `qpu_seconds` with a margin of 15%, or `quick_seconds` if that is more.
        """
        return sum(map(self.backend.cautious_seconds, self.jobs))

    @property
    def shots(self) -> int:
        """The shots of all jobs."""
        return sum(job.shots * len(job.pubs) for job in self.jobs)

    @cached_property
    def totals(self) -> Totals:
        """What a provider may bill: circuits, shots, gates of each kind, and measurements."""
        counts = Counter[str]()
        for job in self.jobs:
            for (trial, pub), places in job.circuits().items():
                for action, wires, clbits, _ in operations_of(self.plans[trial].circuit(pub)):
                    if clbits:
                        counts["measurements"] += job.shots * len(places)
                    elif isinstance(action, Gate) and action.name != "rz":
                        kind = "one_qubit_gates" if len(wires) == 1 else "two_qubit_gates"
                        counts[kind] += job.shots * len(places)
        circuits = sum(len(job.pubs) for job in self.jobs)
        return Totals(circuits, self.shots, *(counts[kind] for kind in Totals._fields[2:]))

    @property
    def mode(self) -> Literal["batch", "job"]:
        """``batch`` if the jobs can safely share one of IBM's batches, or else ``job``.

        A batch runs its jobs close together, but fails those still queued when its time is up.
        """
        seconds = _WALL_CLOCK_PER_QPU_SECOND * self.qpu_seconds
        seconds += _WALL_CLOCK_PER_JOB * len(self.jobs)
        return "batch" if len(self.jobs) > 1 and seconds <= self.backend.batch_seconds else "job"

    @property
    def over_quota(self) -> bool:
        """Whether the jobs may need more QPU time than the instance has left."""
        return not self.backend.has_time_for(self.cautious_seconds)

    @cached_property
    def forecasts(self) -> dict[str, Forecast]:
        """For each method: its gates, depth, acceptance, error bars and bias, by time point."""
        ideal = self._references.exact.get(self.experiment.observables[0])
        shots = shots_by_pub(self._all_jobs)
        return forecast(self.program, shots, self.costs, ideal, self.options.noiseless)

    @property
    def is_hopeless(self) -> bool:
        """Whether no method would have a signal at most of the time points."""
        lost = [entry.lost_from for entry in self.forecasts.values()]
        if None in lost:
            return False
        first, points = max(step or 0 for step in lost), self.setup.quench.points
        return 2 * sum(point >= first for point in points) > len(points)

    @cached_property
    def _references(self) -> References:
        announce("trying the noiseless curves")
        return reference_curves(self.setup)

    @cached_property
    def notes(self) -> list[str]:
        """What the user should know before spending."""
        notes = fit_notes(self.setup.quench) + self._notes_on_references()
        for name, entry in self.forecasts.items():
            if entry.lost_from is not None:
                outlook = "expect no signal" if entry.simulated else "the signal may be gone"
                notes.append(
                    f"{name}: {outlook} from step {entry.lost_from} on, "
                    "with these errors and shots."
                )
        if not self.program.cost(self.program.step(0)).faults():
            notes.append("The backend's target states no errors, so the forecast assumes none.")
        if self.setup.noise.factor != 1:
            notes.append(
                f"The forecast and the shares of shots are for {self.setup.noise.factor:g} "
                f"times the calibration's errors. {self.backend.noise_factor_in_words}"
            )
        own = kind_of(self._asked.noise)
        of_this_backend = snapshot_name(own.device) == snapshot_name(self.backend.name)
        is_unused = not (of_this_backend or self.backend.kind == "files")  # its total errors use it
        if own.acts and is_unused and self._asked.noise != self.backend.noise:
            notes.append(f"The noise {own} is not used: the backend brings its own.")
        if self.program.rounds and not self.compiler.can_reset:
            notes.append("The ancillas have no reset: DPS takes fresh ones, measured at the end.")
        return notes + self._notes_on_bias() + self.notes_on_sending

    def _notes_on_bias(self) -> list[str]:
        if self.options.noiseless or all(entry.bias for entry in self.forecasts.values()):
            return []
        name = snapshot_name(self.backend.name)
        how = "run(experiment.replace(noise=backend)) in Python"
        if self.backend.through_runtime and has_snapshot(name):
            how = f"qiskit-d3 run, with these settings and --noise device:{name}"
        if self.backend.kind == "files":
            how = "qiskit-d3 run, with a --noise that stands for the machine"
        return [f"No quick simulation can predict the bias of this run. Use {how}."]

    def _notes_on_references(self) -> list[str]:
        """What the result will lack. Only the calculation itself can tell."""
        exact, continuous, _ = self._references
        lacking = {"ideal curve": exact, "curve in continuous time": continuous}
        names = " and no ".join(name for name, curves in lacking.items() if not curves)
        return [f"The result will have no {names}: that is too large to compute."] if names else []

    @property
    def notes_on_sending(self) -> list[str]:
        notes = []
        if self.backend.needs_consent:
            notes.append(f"The instance {self.backend.payer} may cost money.")
        if self.over_quota:
            notes.append(
                f"The instance has only {self.backend.remaining_seconds:g} s of QPU time left, "
                "so submit will refuse this run."
            )
        if (largest := max(map(self.megabytes, self.jobs))) > USUAL_MEGABYTES:
            notes.append(
                f"The largest job uploads {largest:.0f} MB: the circuits of a time point must stay "
                "together."
            )
        if self.backend.kind == "own" and not self.backend.simulated:
            notes.append("The QPU time counts only the gates' durations, where the target has any.")
        return notes + self.caveats

    @property
    def caveats(self) -> list[str]:
        """The `notes` that the result will carry too."""
        caveats = self.backend.caveats(self.program)
        for name in self._methods_with_no_shots():
            errors = self.forecasts[name].readout_error
            largest = max(filter(None, errors or ()), default=None)
            size = f", which a simulation puts at up to {largest:.2g}" if largest else ""
            caveats.append(
                f"{name} goes through the Estimator, and misread bits leave a bias in it{size}. "
                "+readout takes that out."
            )
        if self.backend.shares_jobs and (parted := self._parted_steps()):
            caveats.append(
                f"No one job holds all circuits of {name_steps(parted)}, so drift from job to job "
                "does not cancel there."
            )
        return caveats

    def _methods_with_no_shots(self) -> list[str]:
        """Those whose result cannot tell the bias of readout errors, though it has one."""
        if not self.readout_errors:
            return []
        by_estimator = {
            p.task for job in self.jobs if job.primitive == "estimator" for p in job.pubs
        }
        return sorted({key.method for task in by_estimator for key in self._tasks[task].settings})

    def _parted_steps(self) -> list[int]:
        in_job = [set(job.pubs) for job in self._all_jobs]
        together = defaultdict(set)
        for pub in set().union(*in_job):
            for key in self._tasks[pub.task].settings:
                together[pub.step, key.method].add(pub)
        parted = (
            step
            for (step, _), pubs in together.items()
            if any(pubs & own and not pubs <= own for own in in_job)
        )
        return sorted(set(parted))

    def megabytes(self, job: Job) -> float:
        """About how much it takes to send `job`."""
        return sum(
            self.backend.upload(self.plans[trial].costs[pub], len(places))
            for (trial, pub), places in job.circuits().items()
        )

    def __str__(self) -> str:
        return "\n".join([f"{self!r}.", *(f"note: {note}" for note in self.notes)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the notes too."""
        printer.text(str(self))

    def __repr__(self) -> str:
        jobs = "1 job" if len(self.jobs) == 1 else f"{len(self.jobs)} jobs"
        return f"{jobs}, {self.shots:,} shots{self.backend.cost_in_words(self.qpu_seconds)}"

    def circuit(self, pub: Pub) -> QuantumCircuit:
        """The circuit of `pub`, on the backend's qubits and with its measurements."""
        if pub not in self._circuits:
            compact, _ = self.program.assemble(self._tasks[pub.task], pub.step, measured=True)
            placed = self.compiler.on_device(compact)
            self._circuits[pub] = with_allowed_angles(placed, self.backend.target)
        return self._circuits[pub]

    def pub(self, pub: Pub) -> Any:
        """What the primitive is given: a circuit, and for an Estimator its observables too."""
        if self._job_kind(self._tasks[pub.task]).primitive == "sampler":
            return self.circuit(pub)
        circuit, qubits = without_readout(self.circuit(pub))
        return circuit, self._observables(pub.task, qubits)

    def circuits(self, job: Job) -> list[Sent]:
        """Each circuit of `job`, once."""
        circuits = []
        for (trial, pub), places in job.circuits().items():
            plan = self.plans[trial]
            circuit, *rest = [plan.circuit(pub)] if job.primitive == "sampler" else plan.pub(pub)
            suppression = plan.setup.noise.suppression(False) if job.trials else job.suppression
            data = plan.layout[: plan.setup.model.num_qubits]
            circuit = with_ancillas_at_rest(circuit, self.backend.target, suppression, data)
            sent = (circuit, *rest) if rest else circuit
            seed = Chunk("twirls", places[0], job.number).seed(self.setup.budget.seed)
            circuits.append(Sent(sent, suppression, places, trial, seed))
        return circuits

    def use_circuits(self, circuits: Mapping[Pub, QuantumCircuit], layout: list[int]) -> None:
        """Send these circuits, from an earlier day, in place of today's."""
        self._circuits, self.layout = dict(circuits), layout

    def _job_kind(self, task: Task) -> JobKind:
        by_estimator = task.by_estimator and self.backend.has_estimator
        suppression = self.setup.noise.suppression(task.evolution.checked)
        return JobKind("estimator" if by_estimator else "sampler", suppression)

    def _map_observables(self, task: str, qubits: tuple[int, ...]) -> list[dict[str, float]]:
        return observables(self._tasks[task].setting, qubits, self.backend.target.num_qubits)

    def _cost(self, pub: Pub) -> CircuitCost:
        program, task = self.program, self._tasks[pub.task]
        order = program.order(task.evolution, pub.step, task.setting)
        rounds = [program.rounds[piece.step] for piece in order.pieces if piece.kind == "checks"]
        read = sorted([*order.wires, *(wire for entry in rounds for wire in entry.delayed)])
        self._wires.update(read, *(entry.ancillas for entry in rounds))
        circuits = [*(piece.circuit for piece in order.pieces), self._readout(*read)]
        pieces = [program.cost(circuit, task.evolution.checked) for circuit in circuits]
        terms = 0
        if self._job_kind(task).primitive == "estimator":
            qubits = tuple(self.compiler.qubits_of(order.wires))
            terms = sum(map(len, self._observables(pub.task, qubits)))
        return CircuitCost(
            two_qubit_gates=sum(piece.two_qubit_gates for piece in pieces),
            two_qubit_depth=sum(piece.two_qubit_depth for piece in pieces),
            seconds=sum(piece.seconds for piece in pieces),
            instructions=sum(map(self._instructions, pieces)),
            letters=terms * self.backend.target.num_qubits,
        )

    def _add_megabytes(self, kind: JobKind, pubs: Sequence[Pub]) -> None:
        """Prepare one of `pubs`, so that objections come early. The others' sizes follow its."""

        def variety(pub: Pub) -> tuple[float, int]:
            """Highest for the shortest circuit that has folded gates, a step and any checks."""
            evolution = self._tasks[pub.task].evolution
            first = self.setup.measurements.schedule.every if evolution.checked else 1
            return evolution.noise_scale, -abs(self.program.depth_at(pub.step) - first)

        def length(pub: Pub) -> int:
            return self.costs[pub].two_qubit_gates + len(self.layout)

        sample = max(pubs, key=variety)
        require_obeys(self.circuit(sample), self.backend.target)
        once, of_a_twirl = self.backend.megabytes(kind, self.pub(sample)), 0.0
        # Runtime compresses the angles of a sweep, so they must be tried.
        if kind.suppression.twirled and self.backend.sends_once:
            many = self.backend.megabytes(kind, self.pub(sample), 1 + _TWIRLS_TRIED)
            of_a_twirl = (many - once) / _TWIRLS_TRIED
        for pub in pubs:
            share, cost = length(pub) / length(sample), self.costs[pub]
            self.costs[pub] = cost._replace(
                megabytes=share * once + cost.letters / 1e6, twirl_megabytes=share * of_a_twirl
            )
