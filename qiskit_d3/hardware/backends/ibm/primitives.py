"""What Runtime's Sampler and Estimator make of a job, checked before any of it is sent.

Both prepare their circuits on this machine, and hand the outcome to Runtime's Executor. Here those
two stages are apart, so that all jobs can be prepared and checked first. Each circuit is one item
of the Executor's program, however often it is repeated.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.transpiler import Target

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.backends.base import Backend, Sent
from qiskit_d3.hardware.backends.ibm.account import runtime
from qiskit_d3.methods.psv.estimator import moment_observables
from qiskit_d3.methods.setting import MeasurementSetting
from qiskit_d3.records.jobs import Job
from qiskit_d3.storage.memory import require_memory
from qiskit_d3.targets.frames import count_angles
from qiskit_d3.targets.obeying import require_obeys
from qiskit_d3.targets.suppression import Suppression

_CHEAP_TO_GROUP, _MOST_PROJECTORS = 1024, 3
_GROUPING_COPIES = 2  # of a (term, term, qubit) array, when Runtime groups Pauli strings


class RuntimeProgram(NamedTuple):
    """Runtime's ``QuantumProgram`` and ``ExecutorOptions``."""

    program: Any
    options: Any

    def run(self, mode: Any) -> Any:
        """Send it to a backend or into a batch, and return Runtime's job."""
        return runtime().Executor(mode=mode, options=self.options).run(self.program)

    @property
    def megabytes(self) -> float:
        """Of its upload."""
        converters = runtime("quantum_program.params_converters").QUANTUM_PROGRAM_PARAMS_CONVERTERS
        encoded = converters[runtime().Executor._SCHEMA_VERSION].encoder(*self)
        return len(json.dumps(encoded.model_dump(mode="json"))) / 1e6


def prepare(job: Job, circuits: Sequence[Sent], backend: Backend) -> RuntimeProgram:
    """Decouple, twirl and repeat the `circuits` of `job`.

    Raises:
        InputError: If Runtime rejects them, or makes circuits that the backend cannot run.
    """
    # Only a pilot has several parts. They share one job, so that drift cannot come between them.
    whole, *others = (
        _prepare_part(job, suppression, list(alike), backend)
        for suppression, alike in groupby(circuits, key=lambda sent: sent.suppression)
    )
    if others:
        whole.program.items += [item for part in others for item in part.program.items]
        whole.program.passthrough_data["post_processor"]["circuits_metadata"] = [{}] * len(circuits)
    whole.program._semantic_role = f"{job.primitive}_v2"  # tells Runtime how to decode the result
    return whole


def _prepare_part(
    job: Job, suppression: Suppression, circuits: list[Sent], backend: Backend
) -> RuntimeProgram:
    by_sampler, settings = job.primitive == "sampler", _options(job, suppression)
    options = (runtime().SamplerOptions if by_sampler else runtime().EstimatorOptions)(**settings)
    pubs = [_swept(sent) for sent in circuits]
    stage = runtime(f"executor_{job.primitive}.prepare").prepare
    try:
        program, executor_options = stage(pubs, options, backend=backend.handle)
        for item in program.items:
            if suppression.decoupling:
                item.circuit = _without_short_delays(item.circuit, backend.target)
            require_obeys(item.circuit, backend.target)
    except Exception as error:  # it comes from one of three libraries, with no common base
        raise InputError(
            f"Runtime's {job.primitive.title()} rejects these circuits with {suppression}: {error}"
        ) from None
    return RuntimeProgram(program, executor_options)


def _swept(sent: Sent) -> Any:
    """A PUB runs once for each row of its angles: those of a twirl, or else a rotation by 0."""
    circuit, *observables = sent.pub if isinstance(sent.pub, tuple) else [sent.pub]
    if sent.suppression.twirled and count_angles(circuit):
        swept, angles = sent.sweep()
    elif sent.repeats == 1:
        return sent.pub
    else:
        swept, angles = circuit.copy_empty_like(), np.zeros((sent.repeats, 1))
        swept.rz(Parameter("repeat"), circuit.data[0].qubits[0] if circuit.data else 0)
        swept.compose(circuit, inplace=True, copy=False)
    return swept, *observables, angles[:, None] if observables else angles


def _options(job: Job, wanted: Suppression) -> dict[str, Any]:
    no_twirl = {"enable_gates": False, "enable_measure": False}  # ours is in the sweep
    options: dict[str, Any] = {"default_shots": job.shots, "twirling": no_twirl}
    if wanted.decoupling:
        options["dynamical_decoupling"] = {
            "enable": True,
            "sequence_type": wanted.decoupling,
            "skip_reset_qubits": True,  # or every unused qubit of the device gets pulses
        }
    if job.primitive == "estimator":
        options["resilience_level"] = 0
    return options


def _without_short_delays(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Decoupling leaves delays below the target's minimum. Without one, the qubit just idles."""
    kept = circuit.copy_empty_like()
    for entry in circuit.data:
        if entry.name != "delay" or entry.operation.duration >= target.min_length:
            kept._append(entry)
    return kept


def without_readout(circuit: QuantumCircuit) -> tuple[QuantumCircuit, tuple[int, ...]]:
    """The circuit without its measurements, which an Estimator adds, and the qubits they read."""
    bare, read = QuantumCircuit(*circuit.qregs, global_phase=circuit.global_phase), {}
    for entry in circuit.data:
        if entry.clbits:
            read[entry.clbits[0]] = circuit.find_bit(entry.qubits[0]).index
        else:
            bare._append(entry)
    return bare, tuple(read[clbit] for clbit in circuit.clbits)


def observables(
    setting: MeasurementSetting, qubits: Sequence[int], width: int
) -> list[dict[str, float]]:
    """The setting's moments, where its qubit q ends on the device's ``qubits[q]``.

    Runtime groups Pauli strings pair by pair across the whole device: 4 GB for one PUB of the
    2x1 lattice. A qubit written as the projectors 0 and 1 halves the strings to group, but Runtime
    also expands each projector, so only a few pay.
    """
    moments = moment_observables(setting)
    strings = np.unique(np.concatenate([moment.paulis.z for moment in moments]), axis=0)
    terms = [dict(moment.apply_layout(list(qubits), width).to_list()) for moment in moments]
    for _ in range(_MOST_PROJECTORS):
        if len(strings) <= _CHEAP_TO_GROUP:
            break
        masks = np.eye(strings.shape[1], dtype=bool)
        merged = [np.unique(strings | mask, axis=0) for mask in masks]
        qubit = min(setting.qubits, key=lambda qubit: len(merged[qubit]))
        strings = merged[qubit]
        terms[1:] = [_as_projectors(entry, width - 1 - qubits[qubit]) for entry in terms[1:]]
    require_memory(
        _GROUPING_COPIES * len(strings) ** 2 * width,
        f"the Estimator's grouping of {len(strings):,} Pauli terms",
        "Use --psv-primitive sampler.",
    )
    return [{label: value.real for label, value in entry.items()} for entry in terms]


def _as_projectors(terms: dict[str, complex], letter: int) -> dict[str, complex]:
    """The same operator, with I = 0 + 1 and Z = 0 − 1 at one letter of its labels."""
    split: defaultdict[str, complex] = defaultdict(complex)
    for label, value in terms.items():
        before, after = label[:letter], label[letter + 1 :]
        split[f"{before}0{after}"] += value
        split[f"{before}1{after}"] += -value if label[letter] == "Z" else value
    return {label: value for label, value in split.items() if abs(value) > 1e-13}
