"""What Runtime's Sampler and Estimator make of a job, checked before any of it is sent.

Both prepare their circuits on this machine, and hand the outcome to Runtime's Executor. Here those
two stages are apart, so that all jobs can be prepared and checked first.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.backends.base import Backend, require_native
from qiskit_d3.hardware.backends.ibm.account import runtime
from qiskit_d3.hardware.backends.ibm.limits import CALIBRATION_TWIRLS, count_twirls
from qiskit_d3.hardware.record.jobs import Job


class Prepared(NamedTuple):
    """Runtime's ``QuantumProgram`` and ``ExecutorOptions``."""

    program: Any
    options: Any

    def run(self, mode: Any) -> Any:
        """Send it to a backend or into a batch, and return Runtime's job."""
        return runtime().Executor(mode=mode, options=self.options).run(self.program)


def prepare(job: Job, pubs: Sequence[Any], backend: Backend) -> Prepared:
    """Decouple and twirl `pubs` as `job` asks.

    Raises:
        InputError: If Runtime rejects them, or makes circuits that the backend cannot run.
    """
    if job.primitive == "sampler":
        options = runtime().SamplerOptions(**_options(job))
        # Twirling takes seconds a circuit. The twirls are drawn later, anew for each repeat.
        distinct = list({id(pub): pub for pub in pubs}.values())
    else:
        options, distinct = runtime().EstimatorOptions(**_options(job)), list(pubs)
    stage = runtime(f"executor_{job.primitive}.prepare").prepare
    try:
        program, executor_options = stage(distinct, options, backend=backend.handle)
        for item in program.items:
            if job.suppression.decoupling:
                item.circuit = _without_short_delays(item.circuit, backend.target)
            require_native(item.circuit, backend.target)
    except Exception as error:  # it comes from one of three libraries, with no common base
        raise InputError(
            f"Runtime's {job.primitive.title()} rejects these circuits with "
            f"{job.suppression}: {error}"
        ) from None
    if len(distinct) < len(pubs):
        items = dict(zip(map(id, distinct), program.items, strict=True))
        program.items = [items[id(pub)] for pub in pubs]
        program.passthrough_data["post_processor"]["circuits_metadata"] = [{} for _ in pubs]
    program._semantic_role = f"{job.primitive}_v2"  # tells Runtime how to decode the result
    return Prepared(program, executor_options)


def _options(job: Job) -> dict[str, Any]:
    wanted = job.suppression
    twirling: dict[str, Any] = {
        "enable_gates": wanted.twirl_gates,
        "enable_measure": wanted.twirl_measure,
        # Runtime's default also dresses every idle qubit in every layer. That takes three times
        # the pulses, and in a folded circuit more, which distorts the noise scales.
        "strategy": "active",
    }
    if job.twirls_apart > 1:
        twirling["num_randomizations"] = job.twirls_apart
    elif wanted.randomised:  # repeated PUBs show the scatter, as they do for an Estimator
        twirling["num_randomizations"] = count_twirls(job.shots, "estimator")
    options: dict[str, Any] = {"default_shots": job.shots, "twirling": twirling}
    if wanted.decoupling:
        options["dynamical_decoupling"] = {
            "enable": True,
            "sequence_type": wanted.decoupling,
            "skip_reset_qubits": True,  # or every unused qubit of the device gets pulses
        }
    if job.primitive == "estimator":
        options["resilience_level"] = 1 if wanted.mitigate_readout else 0
    if wanted.mitigate_readout:
        learning = {"num_randomizations": CALIBRATION_TWIRLS}
        options["resilience"] = {"measure_noise_learning": learning}
    return options


def _without_short_delays(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Decoupling leaves delays below the target's minimum. Without one, the qubit just idles."""
    kept = circuit.copy_empty_like()
    for entry in circuit.data:
        if entry.name != "delay" or entry.operation.duration >= target.min_length:
            kept._append(entry)
    return kept
