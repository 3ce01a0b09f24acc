"""An experiment compiled for one backend, checked, and packed into jobs."""

import secrets
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any, Literal

from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.base import Backend, Cost, noise_name, require_native
from qiskit_d3.hardware.backends.ibm.observables import observables, without_readout
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.plans.forecast import Forecast, forecast
from qiskit_d3.hardware.plans.packing import pack
from qiskit_d3.hardware.plans.refusals import require_fit, require_sensible
from qiskit_d3.hardware.record.jobs import Job, Pub, Route, shots_by_pub
from qiskit_d3.hardware.record.ledger import measured_part
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.programs.tasks import Task
from qiskit_d3.results.fit_errors import fit_notes
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.targets.chip import snapshot_name
from qiskit_d3.targets.device import DeviceCompiler

# A batch must also outlast IBM's own work on each job, and other users' jobs in between.
_WALL_CLOCK_PER_QPU_SECOND, _WALL_CLOCK_PER_JOB = 3, 60


def for_backend(experiment: Experiment, name: str) -> Experiment:
    """The experiment with the backend's noise in place of its own, and a seed."""
    seed = secrets.randbelow(2**32) if experiment.seed is None else experiment.seed
    return experiment.replace(engine="aer", noise=noise_name(name), seed=seed)


class Plan:
    """What `submit` would send. `plan` makes one.

    Attributes:
        experiment: The settings, as the result will record them.
        backend: The backend, with its `name`, `target` and date of calibration. An IBM device also
            has the `payer` and the `remaining_seconds` of its quota.
        options: Decoupling, twirling and resilience.
        jobs: The jobs, each with its PUBs, shots and estimated QPU seconds.
        layout: The device's qubits in use: the data qubits in order, then ancillas.
    """

    def __init__(
        self,
        experiment: Experiment,
        backend: Backend,
        options: Options,
        jobs: Sequence[Job] | None = None,
    ) -> None:
        """`jobs` are those of a run that has begun, whose shots are not shared anew."""
        self._asked, self.backend, self.options = experiment, backend, options
        self.experiment = for_backend(experiment, backend.name)
        #: What the backend runs, with the errors of today's calibration.
        self.measured = measured_part(self.experiment).replace(noise=backend.noise)
        require_fit(self.measured, backend, options)
        compiler = compiler_for(self.measured)
        assert isinstance(compiler, DeviceCompiler)
        self.compiler, self.program = compiler, Program(self.measured, compiler)
        self._tasks = {task.name: task for task in self.program.tasks}
        require_sensible(self.program, backend, options)
        self._observables = cache(self._map_observables)
        self._circuits: dict[Pub, QuantumCircuit] = {}
        self._wires = set(range(self.measured.model.num_qubits))
        pubs = [Pub(name, point) for name in self._tasks for point in self.measured.points]
        self._costs = {pub: self._cost(pub) for pub in pubs}
        self.layout = [compiler.physical[wire] for wire in sorted(self._wires)]
        routes = {name: self._route(task) for name, task in self._tasks.items()}
        #: By what factor Runtime's twirling lengthens each route's circuits.
        self._stretch = {
            route: self._rehearse(route, [pub for pub in pubs if routes[pub.task] == route])
            for route in dict.fromkeys(routes.values())
        }
        for pub, cost in self._costs.items():
            self._costs[pub] = cost._replace(seconds=cost.seconds * self._stretch[routes[pub.task]])
        if jobs is None:
            shares = share_shots(self.measured)
            jobs = pack(routes, {pub: shares[pub] for pub in pubs}, self._costs, backend)
        self.jobs = list(jobs)
        self._shots_by_pub = shots_by_pub(self.jobs)

    @property
    def qpu_seconds(self) -> int:
        """The estimated QPU time of all jobs."""
        return sum(job.seconds for job in self.jobs)

    @property
    def shots(self) -> int:
        """The shots of all jobs."""
        return sum(job.shots * len(job.pubs) for job in self.jobs)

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
        """Whether the jobs need more QPU time than the instance has left."""
        remaining = self.backend.remaining_seconds
        return remaining is not None and self.qpu_seconds > remaining

    @cached_property
    def forecasts(self) -> dict[str, Forecast]:
        """For each method: its gates, depth, acceptance and error bars, by time point."""
        return forecast(self.program, self._shots_by_pub, self._costs, self.options.noiseless)

    @cached_property
    def notes(self) -> list[str]:
        """What the user should know before spending."""
        notes = fit_notes(self.measured)
        for name, entry in self.forecasts.items():
            if entry.lost_from is not None:
                outlook = "expect no signal" if entry.simulated else "the signal may be gone"
                notes.append(
                    f"{name}: {outlook} from step {entry.lost_from} on, "
                    "with these errors and shots."
                )
        if self.compiler.fidelity(self.program.step(0)) == 1:
            notes.append("The backend's target states no errors, so the forecast assumes none.")
        if (stretch := max(self._stretch.values())) > 1:
            notes.append(
                f"Twirling adds one-qubit gates, and makes circuits {stretch - 1:.0%} longer. "
                "The QPU time counts that; the acceptance and error bars do not."
            )
        if self.measured.noise_factor != 1:
            notes.append(
                f"The forecast and the shares of shots are for {self.measured.noise_factor:g} "
                f"times the calibration's errors. {self.backend.noise_factor_in_words}"
            )
        if self.over_quota:
            notes.append(
                f"The instance has only {self.backend.remaining_seconds:g} s of QPU time left, "
                "so submit will refuse this run."
            )
        own = self._asked.noise_kind
        of_this_backend = snapshot_name(own.device) == snapshot_name(self.backend.name)
        if own.acts and not of_this_backend and self._asked.noise != self.backend.noise:
            notes.append(f"The noise {own} is not used: the backend brings its own.")
        if self.program.rounds and not self.compiler.can_reset:
            notes.append("The ancillas have no reset: DPS takes fresh ones, measured at the end.")
        if not self.backend.through_runtime and not self.backend.simulated:
            notes.append("The QPU time counts only the gates' durations, where the target has any.")
        return notes + self.caveats

    @property
    def caveats(self) -> list[str]:
        """The `notes` that the result will carry too."""
        return self.backend.caveats(self.program)

    def __repr__(self) -> str:
        jobs = "1 job" if len(self.jobs) == 1 else f"{len(self.jobs)} jobs"
        return f"{jobs}, {self.shots:,} shots{self.backend.cost_in_words(self.qpu_seconds)}"

    def circuit(self, pub: Pub) -> QuantumCircuit:
        """The circuit of `pub`, on the backend's qubits and with its measurements."""
        if pub not in self._circuits:
            compact, _ = self.program.assemble(self._tasks[pub.task], pub.step, measured=True)
            self._circuits[pub] = self.compiler.on_device(compact)
        return self._circuits[pub]

    def pub(self, pub: Pub) -> Any:
        """What the primitive is given: a circuit, and for an Estimator its observables too."""
        if self._route(self._tasks[pub.task]).primitive == "sampler":
            return self.circuit(pub)
        circuit, qubits = without_readout(self.circuit(pub))
        return circuit, self._observables(pub.task, qubits)

    def pubs(self, job: Job) -> list[Any]:
        """What the primitive of `job` is given."""
        return list(map(self.circuit if job.primitive == "sampler" else self.pub, job.pubs))

    def use_circuits(self, circuits: Mapping[Pub, QuantumCircuit], layout: list[int]) -> None:
        """Send these circuits, from an earlier day, in place of today's."""
        self._circuits, self.layout = dict(circuits), layout

    def _route(self, task: Task) -> Route:
        by_estimator = task.by_estimator and self.backend.has_estimator
        checked = task.evolution.checked and self.backend.through_runtime
        suppression = self.options.suppression(checked, by_estimator)
        return Route("estimator" if by_estimator else "sampler", suppression)

    def _map_observables(self, task: str, qubits: tuple[int, ...]) -> list[dict[str, float]]:
        width, mitigated = self.backend.target.num_qubits, self.options.resilience == 1
        return observables(self._tasks[task].setting, qubits, width, mitigated)

    def _cost(self, pub: Pub) -> Cost:
        task = self._tasks[pub.task]
        circuit, wires = self.program.assemble(task, pub.step, measured=True)
        # Every ancilla is measured.
        measurements = (entry for entry in circuit.data if entry.clbits)
        self._wires |= {circuit.find_bit(entry.qubits[0]).index for entry in measurements}
        letters = 0
        if self._route(task).primitive == "estimator":
            qubits = tuple(self.compiler.physical[wire] for wire in wires)
            terms = sum(map(len, self._observables(pub.task, qubits)))
            letters = terms * self.backend.target.num_qubits
        return Cost(
            two_qubit_gates=count_two_qubit_gates(circuit),
            two_qubit_depth=circuit.depth(is_two_qubit_gate),
            seconds=self.compiler.duration(circuit),
            instructions=self.backend.instructions(circuit),
            letters=letters,
        )

    def _rehearse(self, route: Route, pubs: Sequence[Pub]) -> float:
        """Prepare one of `pubs`, so that objections come before anything is sent.

        Returns the factor by which twirling has lengthened it.
        """

        def variety(pub: Pub) -> tuple[float, int]:
            """Highest for the shortest circuit that has folded gates, a step and any checks."""
            evolution = self._tasks[pub.task].evolution
            first = self.measured.check_every if evolution.checked else 1
            return evolution.noise_scale, -abs(self.program.depth_at(pub.step) - first)

        pub = max(pubs, key=variety)
        require_native(self.circuit(pub), self.backend.target)
        prepared = self.backend.rehearse(route, self.pub(pub))
        if not route.suppression.twirl_gates:
            return 1.0
        return max(1.0, prepared.estimate_duration(self.backend.target) / self._costs[pub].seconds)
