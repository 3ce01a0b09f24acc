"""An experiment compiled for one backend, checked, and packed into jobs."""

import secrets
from typing import Any

from qiskit import ClassicalRegister

from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.operations import active_wires
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.forecast import forecast
from qiskit_d3.hardware.ibm import primitives
from qiskit_d3.hardware.ibm.account import Connection, NoAccountError
from qiskit_d3.hardware.ibm.backends import Backend, backend_name, is_device, open_backend
from qiskit_d3.hardware.ibm.observables import observables
from qiskit_d3.hardware.jobs import MAX_TWO_QUBIT_GATES, Cost, Pub, busiest_qubit, pack
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.setting import READOUT, SYNDROME
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import ancillas_wanted
from qiskit_d3.programs.tasks import Task
from qiskit_d3.targets.chip import snapshot_name
from qiskit_d3.targets.device import DeviceCompiler, snapshot_compiler


def for_backend(experiment: Experiment, name: str) -> Experiment:
    """The experiment with the backend's noise in place of its own, and a seed."""
    seed = secrets.randbelow(2**32) if experiment.seed is None else experiment.seed
    return experiment.replace(engine="aer", noise=f"device:{snapshot_name(name)}", seed=seed)


def measured_part(experiment: Experiment) -> Experiment:
    """Without the method ``ideal``, which no device can run."""
    methods = [name for name in experiment.methods if name != "ideal"]
    if not methods:
        raise InputError("ideal is computed, not measured; add a method such as noisy, dps or psv")
    return experiment.replace(methods=methods)


class Plan:
    """What `submit` would send.

    Attributes:
        jobs: The jobs, each with its PUBs, shots and estimated QPU seconds.
        layout: The device's qubits in use: the data qubits in order, then ancillas.
        forecasts: For each method, its gates, depth and expected acceptance by time point.
        notes: What the user should know before spending.
    """

    def __init__(self, experiment: Experiment, backend: Backend, options: Options) -> None:
        if options.noiseless and is_device(backend.name):
            raise InputError(f"noiseless is for snapshots, and {backend.name} is a device")
        self.experiment = for_backend(experiment, backend.name)
        self.backend, self.options = backend, options
        measured = measured_part(self.experiment)
        if (size := measured.model.num_qubits) > backend.target.num_qubits:
            raise InputError(
                f"the model needs {size} qubits, and {backend.name} has {backend.target.num_qubits}"
            )
        ancillas = ancillas_wanted(measured, backend.target)
        if not is_device(backend.name):
            self.compiler = snapshot_compiler(
                measured.model, measured.noise_kind.device, ancillas, measured.order
            )
        else:
            self.compiler = DeviceCompiler(measured.model, backend.target, ancillas, measured.order)
        self._program = Program(measured, self.compiler)
        self._tasks = {task.name: task for task in self._program.tasks}
        self._require_sensible()
        tasks = self._program.tasks
        self._observables = {t.name: self._map_observables(t) for t in tasks if t.by_estimator}
        self._qubits: set[int] = set()
        costs = {
            Pub(name, step): self._check(task, step)
            for name, task in self._tasks.items()
            for step in range(measured.steps + 1)
        }
        self.layout = [qubit for qubit in self.compiler.physical if qubit in self._qubits]
        suppressions = [options.suppression(t.evolution.checked, t.by_estimator) for t in tasks]
        self.jobs = pack(zip(tasks, suppressions, strict=True), costs, backend)
        self._rehearse()
        self.forecasts = {name: forecast(measured, name, tasks, costs) for name in measured.methods}
        self.notes = self._notes(experiment)

    @property
    def qpu_seconds(self) -> int:
        return sum(job.seconds for job in self.jobs)

    @property
    def shots(self) -> int:
        return sum(job.shots * len(job.pubs) for job in self.jobs)

    def __repr__(self) -> str:
        jobs = f"{len(self.jobs)} job{'s' * (len(self.jobs) != 1)}"
        where = f"on {self.backend.name}"
        if not is_device(self.backend.name):
            where = "on the device; none is spent here"
        return f"{jobs}, {self.shots:,} shots, about {self.qpu_seconds} s of QPU time {where}"

    def pub(self, pub: Pub) -> Any:
        """What Runtime's primitive is given."""
        task = self._tasks[pub.task]
        compact, _ = self._program.assemble(task, pub.step)
        circuit = self.compiler.on_device(compact)
        if not task.by_estimator:
            return circuit
        return circuit, self._observables[task.name]

    def _map_observables(self, task: Task) -> list[dict[str, float]]:
        _, wires = self._program.basis_change(task.setting, task.evolution.noise_scale)
        ends, width = [self.compiler.physical[w] for w in wires], self.backend.target.num_qubits
        return observables(task.setting, ends, width, self.options.resilience == 1)

    def _require_sensible(self) -> None:
        tasks, options, steps = self._tasks.values(), self.options, self.experiment.steps
        if options.resilience and not any(task.by_estimator for task in tasks):
            raise InputError(
                "resilience is an option of the Estimator, and this run uses only the Sampler. "
                "Use --resilience 0, or psv with --psv-primitive estimator."
            )
        resets = any(entry.circuit.num_clbits for entry in self._program.rounds)
        if resets and options.twirling in ("measure", "all"):
            raise InputError(
                "Runtime cannot twirl measurements that are followed by a reset, as DPS checks "
                "are. Use --twirling gates, or --ancillas fresh."
            )
        # Each time point repeats all earlier steps. This also keeps IBM's limit on one circuit.
        repeats = sum(task.evolution.noise_scale for task in tasks) * steps * (steps + 1) // 2
        gates = repeats * count_two_qubit_gates(self._program.step(0))
        if gates > MAX_TWO_QUBIT_GATES:
            raise InputError(
                f"the circuits of {steps} steps hold over {gates:,} two-qubit gates together, and "
                f"the limit is {MAX_TWO_QUBIT_GATES:,}. Take fewer steps or PSV settings."
            )

    def _check(self, task: Task, step: int) -> Cost:
        compiler, (compact, wires) = self.compiler, self._program.assemble(task, step)
        if task.by_estimator:  # Runtime adds the readout, which has its time and errors too
            compact.add_register(readout := ClassicalRegister(len(wires), READOUT))
            compact.measure(wires, readout)
        circuit = compiler.on_device(compact)
        primitives.require_native(circuit, self.backend.target)
        self._qubits |= {compiler.physical[wire] for wire in active_wires(compact)}
        return Cost(
            count_two_qubit_gates(compact),
            compact.depth(is_two_qubit_gate),
            compiler.duration(compact),
            busiest_qubit(compact),
            sum(map(len, self._observables.get(task.name, []))) * circuit.num_qubits,
            sum(len(register) for register in compact.cregs if register.name == SYNDROME),
            1.0 if self.options.noiseless else compiler.fidelity(compact),
        )

    def _rehearse(self) -> None:
        """Let Runtime prepare a PUB of each kind, so that it objects before anything is sent."""
        for job in {(job.primitive, job.suppression): job for job in self.jobs}.values():
            primitives.rehearse(job, self.pub(job.pubs[-1]), self.backend)

    def _notes(self, asked: Experiment) -> list[str]:
        notes = [
            f"{name}: expect no signal from step {entry.lost_from} on, with these errors and shots."
            for name, entry in self.forecasts.items()
            if entry.lost_from is not None
        ]
        own = asked.noise_kind
        if own.kind != "none" and snapshot_name(own.device) != self.experiment.noise_kind.device:
            notes.append(f"The noise {own} is not used: the backend brings its own.")
        if self._program.rounds and not self.compiler.can_reset:
            notes.append("The backend has no reset: DPS takes fresh ancillas, measured at the end.")
        return notes


def plan(
    experiment: Experiment,
    backend: str | None = None,
    *,
    options: Options | None = None,
    account: str | None = None,
    service: Any = None,
) -> Plan:
    """Compile `experiment` for `backend`, and say what it would cost. Nothing is sent.

    Args:
        experiment: What to run. The backend takes the place of its engine and noise.
        backend: ``ibm_NAME`` for a device; ``fake_NAME`` or ``NAME`` for its snapshot. The default
            is the snapshot of the experiment's ``device:NAME`` noise. With no account, a device
            is planned on its snapshot.
        options: Decoupling, twirling and resilience.
        account: The name of an account saved with Runtime. The default is Runtime's default.
        service: A ``QiskitRuntimeService`` to use instead.
    """
    name, connection = backend_name(backend, experiment), Connection(account, service)
    try:
        return Plan(experiment, open_backend(name, connection), options or Options())
    except NoAccountError as missing:
        if account:
            raise
        try:
            snapshot = open_backend(f"fake_{snapshot_name(name)}", connection)
        except InputError:
            raise missing from None
    made = Plan(experiment, snapshot, options or Options())
    made.notes.insert(0, f"No IBM account is saved, so this plan is for the snapshot of {name}.")
    return made
