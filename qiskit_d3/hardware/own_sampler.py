"""Running jobs on a user's own SamplerV2 or BackendV2.

Qiskit has no common way to find a job again from another process. So each job is waited for and
saved before the next is sent, and an interruption costs one job at most.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, RZGate, SXGate, XGate
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_d3.circuits.operations import active_wires, moved
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.experiment import MAX_SHOTS
from qiskit_d3.experiment.noise import Calibration
from qiskit_d3.hardware.backend import Backend
from qiskit_d3.hardware.ibm.account import ServiceError, without_secrets
from qiskit_d3.hardware.ibm.limits import LIMITS, Load
from qiskit_d3.hardware.jobs import require_native

if TYPE_CHECKING:
    from qiskit_d3.hardware.ledger import Entry
    from qiskit_d3.hardware.planning import Plan
    from qiskit_d3.hardware.run_folder import RunFolder

_SIMULATORS = (AerSimulator, BasicSimulator, GenericBackendV2, StatevectorSampler, AerSampler)
_SPARE_QUBITS = 16  # for ancillas; more would fit no simulator


def backend_of(sampler: BaseSamplerV2) -> BackendV2 | None:
    """The backend that a sampler shows, be it as a property or as a method."""
    backend = getattr(sampler, "backend", None)
    if callable(backend) and not isinstance(backend, BackendV2):
        backend = backend()
    return backend if isinstance(backend, BackendV2) else None


def open_own(
    name: str, backend: BackendV2 | None, sampler: BaseSamplerV2 | None, experiment: Experiment
) -> Backend:
    """With no backend, circuits are compiled for all-to-all ``cx``, ``rz``, ``sx`` and ``x``."""
    target = backend.target if backend else _all_to_all(experiment.model.num_qubits + _SPARE_QUBITS)
    simulated = _is_simulator(sampler) or _is_simulator(backend) or None
    # Aer gives the circuits of one job seeds so near that their shots overlap.
    circuits = 1 if simulated else getattr(backend, "max_circuits", None) or LIMITS.circuits
    # Providers have no common name for this limit.
    stated = [getattr(backend, key, None) for key in ("max_shots", "MAX_SHOTS")]
    return Backend(
        name=name,
        handle=backend,
        target=target,
        kind="own",
        simulated=simulated,
        noise=Calibration.of(name, target),
        limits=Load(circuits, math.inf, math.inf, math.inf, math.inf),
        max_shots=min(limit for limit in (*stated, MAX_SHOTS) if isinstance(limit, int) and limit),
        sampler=sampler,
    )


def _all_to_all(num_qubits: int) -> Target:
    target = Target(num_qubits=num_qubits)
    for instruction in (
        CXGate(),
        RZGate(Parameter("angle")),
        SXGate(),
        XGate(),
        Measure(),
        Reset(),
    ):
        target.add_instruction(instruction)
    return target


def _is_simulator(machine: object) -> bool:
    """Providers' offline backends keep their Aer simulator in an attribute."""
    parts = [machine, *getattr(machine, "__dict__", {}).values()]
    return any(isinstance(part, _SIMULATORS) for part in parts)


def has_fixed_seed(sampler: BaseSamplerV2 | None) -> bool:
    """Whether every job would draw the same random numbers."""
    options = getattr(sampler, "options", None)
    seeds = getattr(sampler, "seed", None), getattr(options, "seed_simulator", None)
    return any(isinstance(seed, int) for seed in seeds)


def errors_that_never_act(backend: Backend, used: set[str]) -> list[str]:
    """The instructions that carry errors in the noise model of a user's Aer, and are not `used`."""
    simulator = backend.handle or getattr(backend.sampler, "_backend", None)
    model = simulator.options.noise_model if isinstance(simulator, AerSimulator) else None
    return sorted({*model.noise_instructions} - used - {"measure"}) if model else []


def run_jobs(
    plan: "Plan", run: "RunFolder", jobs: Sequence["Entry"], advance: Callable[[float], None]
) -> None:
    """Run and save each job in turn.

    Raises:
        ServiceError: If a job fails. The ledger then says why.
    """
    circuits = {pub: _circuit(plan, plan.circuit(pub)) for job in jobs for pub in job.pubs}
    for job in jobs:
        attempt = run.begin_attempt(job, plan)
        try:
            sent = _sampler(plan, job).run([circuits[pub] for pub in job.pubs], shots=job.shots)
            attempt.job_id, attempt.state = str(sent.job_id()), "running"
            run.save()
            results = sent.result()
        except Exception as error:  # each provider has its own
            attempt.state, attempt.reason = "failed", without_secrets(error) or type(error).__name__
        else:
            run.keep_outcomes(job, results)
        run.save()
        if attempt.failed:
            raise ServiceError(f"job {job.number} failed on {plan.backend.name}: {attempt.reason}")
        advance(len(job.pubs))


def _circuit(plan: "Plan", circuit: QuantumCircuit) -> QuantumCircuit:
    require_native(circuit, plan.backend.target)
    if plan.backend.handle is not None:
        return circuit
    # A bare sampler would simulate the idle qubits too.
    places = {qubit: place for place, qubit in enumerate(sorted(active_wires(circuit)))}
    return moved(circuit, places, len(places))


def _sampler(plan: "Plan", job: "Entry") -> BaseSamplerV2:
    backend = plan.backend
    if backend.sampler is not None:
        return backend.sampler
    seed = Chunk("job", start=job.number).seed(plan.experiment.seed) if backend.simulated else None
    return BackendSamplerV2(backend=backend.handle, options={"seed_simulator": seed})
