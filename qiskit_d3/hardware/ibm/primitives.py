"""What Runtime's Sampler and Estimator are given, and whether they accept it."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.ibm.account import runtime
from qiskit_d3.hardware.ibm.backends import Backend
from qiskit_d3.hardware.jobs import MOST_TWIRLS, Job, count_twirls


def runtime_options(job: Job) -> dict[str, Any]:
    wanted = job.suppression
    twirling = {"enable_gates": wanted.twirl_gates, "enable_measure": wanted.twirl_measure}
    options: dict[str, Any] = {"default_shots": job.shots, "twirling": twirling}
    if wanted.randomised:  # left to itself, Runtime would round the shots up
        options["twirling"] = twirling | {"num_randomizations": count_twirls(job.shots)}
    if wanted.decoupling:
        options["dynamical_decoupling"] = {
            "enable": True,
            "sequence_type": wanted.decoupling,
            "skip_reset_qubits": True,  # or every unused qubit of the device gets pulses
        }
    if job.primitive == "estimator":
        options["resilience_level"] = int(wanted.mitigate_readout)
    if wanted.mitigate_readout:
        options["resilience"] = {"measure_noise_learning": {"num_randomizations": MOST_TWIRLS}}
    return options


def require_native(circuit: QuantumCircuit, target: Target) -> None:
    """Runtime's client does not check this, and the service would fail the job in the queue."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for name, qubits in {(entry.name, entry.qubits) for entry in circuit.data}:
        places = tuple(index[qubit] for qubit in qubits)
        if name != "barrier" and not target.instruction_supported(name, places):
            raise InputError(f"the backend has no {name} on the qubits {list(places)}")


def rehearse(job: Job, pub: Any, backend: Backend) -> None:
    """Let Runtime prepare one PUB of `job`, so that it objects before anything is sent."""
    prepare = runtime(f"executor_{job.primitive}.prepare").prepare
    options = getattr(runtime(), f"{job.primitive.title()}Options")(**runtime_options(job))
    if job.primitive == "estimator":  # the circuit is what it may object to
        pub = pub[0], pub[1][0]
    try:
        prepare([pub], options, backend=backend.handle)
    except Exception as error:  # it comes from one of three libraries, with no common base
        raise InputError(
            f"Runtime's {job.primitive.title()} rejects these circuits with "
            f"{job.suppression}: {error}"
        ) from None
