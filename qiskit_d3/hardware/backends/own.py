"""Running jobs on a user's own SamplerV2 or BackendV2.

Qiskit has no common way to find a job again from another process. So each job is waited for and
saved before the next is sent, and an interruption costs one job at most.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_d3.circuits.operations import active_wires, moved
from qiskit_d3.engines.noise import noisy_basis
from qiskit_d3.engines.noise.gates import GateNoise
from qiskit_d3.engines.noise.notes import require_errors_act
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.noise import ChipCalibration, NoiseSetup
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.hardware.backends.base import Backend, Load, ReadyJobs, Sent
from qiskit_d3.hardware.backends.ibm.account import ServiceError, without_secrets
from qiskit_d3.hardware.backends.receiving import receive
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.bias import StatedFaults
from qiskit_d3.programs.costs import faults_of_the_pieces
from qiskit_d3.programs.program import Program
from qiskit_d3.records.ledger import BackendKind
from qiskit_d3.records.replies import Reply, reply_of_backend, reply_of_sampler
from qiskit_d3.targets.obeying import require_obeys, with_allowed_angles
from qiskit_d3.targets.scheduling import with_delays
from qiskit_d3.targets.synthesis.native import one_qubit_gates
from qiskit_d3.theory.noise import Noise

_SIMULATORS = (AerSimulator, BasicSimulator, GenericBackendV2, StatevectorSampler, AerSampler)
SPARE_QUBITS = 16  # for ancillas; more would fit no simulator

_USUAL_PULSES = ("rz", "sx", "x")
_USUAL_GATES = ["cx", *_USUAL_PULSES, "measure", "reset"]
_USUAL_CIRCUITS = 500  # in one job
_SHOTS_BETWEEN_AER_SEEDS = 2000  # more shots of a circuit would share those of the next in its job


@dataclass(frozen=True)
class OwnBackend(Backend):
    kind: ClassVar[BackendKind] = "own"
    turns = 4

    sampler: BaseSamplerV2 | None = None
    #: That of an Aer simulator.
    noise_model: NoiseModel | None = None

    def require_options(self, options: Options, noise: NoiseSetup) -> None:
        options.require_no_files(self.name)
        if noise.suppression(checked=False).decoupling or options.noiseless or options.literal:
            raise InputError(
                "decoupling, noiseless and literal are options of IBM's backends; set those of "
                "your own sampler on the sampler"
            )

    def require_noise_acts(self, asked: Noise, program: Program) -> None:
        if self.noise_model and not self.target.qubit_properties:
            require_errors_act(self.noise_model, program)
        elif asked.acts and self.simulated and not self.target.qubit_properties:
            raise InputError(
                f"{self.name} simulates no noise, and the experiment's {asked} would not act on "
                "it. Use run for that noise, or set noise to none."
            )

    def faults_beside_its_target(self, program: Program) -> StatedFaults | None:
        if self.noise_model:
            count = GateNoise(self.noise_model, program.compiler).faults_in
            return faults_of_the_pieces(program.setup, program.compiler, count)
        return StatedFaults(0.0, 0.0) if self.simulated else None

    def caveats(self, program: Program) -> list[str]:
        caveats = []
        options = getattr(self.sampler, "options", None)
        seeds = getattr(self.sampler, "seed", None), getattr(options, "seed_simulator", None)
        if any(isinstance(seed, int) for seed in seeds):
            caveats.append(
                "The sampler has a fixed seed, so its circuits share random numbers, and error "
                "bars that combine circuits may be wrong. Give it no seed."
            )
        return caveats

    def send(self, ready: ReadyJobs) -> None:
        run = ready.run
        circuits = [self._in_order(ready.circuits(job)) for job in ready.jobs]
        for job, pubs in zip(ready.jobs, circuits, strict=True):
            attempt = run.begin_attempt(job, ready.layout, self.calibrated)
            seed = Chunk("job", start=job.number).seed(ready.setups[0].budget.seed)
            try:
                sent, as_reply = self._start(pubs, job.shots, seed)
                attempt.job_id, attempt.state = str(sent.job_id()), "running"
                run.save()
                results = sent.result()
            except Exception as error:  # each provider has its own
                attempt.state = "failed"
                attempt.reason = without_secrets(error) or type(error).__name__
            else:
                receive(run, job, as_reply(results, pubs))
            run.save()
            if attempt.failed:
                raise ServiceError(f"job {job.number} failed on {self.name}: {attempt.reason}")
            ready.advance(len(job.pubs))

    def _in_order(self, circuits: list[Sent]) -> list[QuantumCircuit]:
        pubs: dict[int, QuantumCircuit] = {}
        for sent in circuits:
            if self.noise_model and self.noise_model._custom_noise_passes:  # they act on delays
                sent = sent._replace(pub=with_delays(sent.pub, self.target))
            if sent.suppression.twirled:
                twirls = map(self._runnable, sent.sweep().bound())
                pubs |= zip(sent.places, twirls, strict=True)
            else:
                pubs |= dict.fromkeys(sent.places, self._runnable(sent.pub))
        return [pubs[place] for place in sorted(pubs)]

    def _runnable(self, circuit: QuantumCircuit) -> QuantumCircuit:
        require_obeys(circuit := with_allowed_angles(circuit, self.target), self.target)
        if self.handle is not None:
            return circuit
        # A bare sampler would simulate the idle qubits too.
        places = {qubit: place for place, qubit in enumerate(sorted(active_wires(circuit)))}
        return moved(circuit, places, len(places))

    def _start(
        self, circuits: list[QuantumCircuit], shots: int, seed: int
    ) -> tuple[Any, Callable[[Any, list[QuantumCircuit]], Reply]]:
        """The provider's job, and what makes a reply of its result.

        Qiskit's ``BackendSamplerV2`` makes up shots of zeros for a backend that returns only
        counts. So a backend is always asked directly.
        """
        sampler, options = self.sampler, {"seed_simulator": seed if self.simulated else None}
        if sampler is not None and type(sampler).run is not BackendSamplerV2.run:
            return sampler.run(circuits, shots=shots), reply_of_sampler
        backend = self.handle
        if sampler is not None:
            backend, own = sampler.backend, sampler.options
            options = {"seed_simulator": own.seed_simulator, **(own.run_options or {})}
        options = {key: value for key, value in options.items() if value is not None}
        return backend.run(circuits, shots=shots, memory=True, **options), reply_of_backend


def backend_of(sampler: BaseSamplerV2) -> BackendV2 | None:
    """The backend that a sampler shows, be it as a property or as a method."""
    backend = getattr(sampler, "backend", None)
    if callable(backend) and not isinstance(backend, BackendV2):
        backend = backend()
    return backend if isinstance(backend, BackendV2) else None


def open_own(
    name: str, backend: BackendV2 | None, sampler: BaseSamplerV2 | None, experiment: Experiment
) -> Backend:
    """With no backend, circuits are compiled for the usual gates, on any two qubits."""
    width = experiment.model.num_qubits + SPARE_QUBITS
    target = backend.target if backend else Target.from_configuration(_USUAL_GATES, width)
    simulator = backend or getattr(sampler, "_backend", None)
    model = simulator.options.noise_model if isinstance(simulator, AerSimulator) else None
    if model is not None and model.is_ideal():
        model = None
    if model and not target.qubit_properties:
        target = _with_noisy_gates(target, model, width)
    simulated = _is_simulator(sampler) or _is_simulator(backend) or None
    circuits = getattr(backend, "max_circuits", None) or _USUAL_CIRCUITS
    # Providers have no common name for this limit.
    stated = [getattr(backend, key, None) for key in ("max_shots", "MAX_SHOTS")]
    most_shots = _SHOTS_BETWEEN_AER_SEEDS if simulated else MAX_SHOTS
    return OwnBackend(
        name=name,
        handle=backend,
        target=target,
        simulated=simulated,
        noise=ChipCalibration.of(name, target),
        limits=Load(circuits, math.inf, math.inf, math.inf, math.inf, math.inf),
        max_shots=min(limit for limit in (*stated, most_shots) if isinstance(limit, int) and limit),
        sampler=sampler,
        noise_model=model,
    )


def _with_noisy_gates(target: Target, model: NoiseModel, width: int) -> Target:
    """A simulator takes more gates than its `model` has errors for."""
    entangler, *one_qubit = noisy_basis(model)
    if not one_qubit_gates(model.noise_instructions):
        one_qubit = list(_USUAL_PULSES)
    names = [entangler, *one_qubit, "measure", "reset"]
    couplers = target.build_coupling_map()
    return Target.from_configuration(names, target.num_qubits if couplers else width, couplers)


def _is_simulator(machine: object) -> bool:
    """Providers' offline backends keep their Aer simulator in an attribute."""
    parts = [machine, *getattr(machine, "__dict__", {}).values()]
    return any(isinstance(part, _SIMULATORS) for part in parts)
