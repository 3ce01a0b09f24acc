"""The backend behind Runtime's local mode: it runs what a device would be sent.

Runtime's own fake backends cannot. The Estimator measures every qubit of the chip, Aer knows no
``measure_2``, fresh ancillas outgrow the memory, and all PUBs would get one seed.
"""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qiskit_d3.circuits.elementary import is_two_qubit_gate
from qiskit_d3.circuits.operations import circuit_of, moved, operations_of, reuse_ancillas
from qiskit_d3.engines.aer import AerShots
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.backends.base import Backend, Sent
from qiskit_d3.hardware.backends.ibm.primitives import prepare
from qiskit_d3.programs.target import device_compiler_for
from qiskit_d3.records.jobs import Job
from qiskit_d3.records.outcomes import Outcomes, repeats_of
from qiskit_d3.records.record import Holds


class LiteralShots:
    """Each shot of what Runtime prepares, simulated by Aer. `advance` is told how many PUBs ran."""

    holds: Holds = "shots"

    def __init__(
        self,
        snapshot: Backend,
        setup: Setup,
        noiseless: bool,
        advance: Callable[[float], None],
    ) -> None:
        self._snapshot, self._advance, self.notes = snapshot, advance, list[str]()
        # The circuits come with their twirls and their decoupling.
        as_given = setup.with_noise(decoupling="off", twirling="off")
        self._simulator = LocalBackend(NoisyChip(as_given, noiseless))

    def outcomes(self, job: Job, circuits: Sequence[Sent], seed: int) -> list[list[Outcomes]]:
        """For each circuit, those of each repeat."""
        prepared = prepare(job, circuits, self._snapshot)
        prepared.options.simulator.seed_simulator = seed
        pubs = sum(sent.repeats for sent in circuits) / len(prepared.program.items)
        self._simulator.start_job(lambda: self._advance(pubs))
        try:
            results = prepared.run(self._simulator).result()
        except KeyboardInterrupt:
            self._simulator.stop()  # Python would wait for the job's thread to finish
            raise
        return [repeats_of(own, sent.repeats) for own, sent in zip(results, circuits, strict=True)]


class NoisyChip(AerShots):
    """The engine ``aer`` with a snapshot's noise, for circuits on the device's own qubits."""

    def __init__(self, setup: Setup, noiseless: bool) -> None:
        super().__init__(setup)
        compiler = device_compiler_for(setup)
        self.target, self._physical = compiler.chip.target, compiler.physical
        self._noiseless = noiseless

    def sample(self, circuit: QuantumCircuit, shots: int, seed: int) -> Result:
        """A qubit that the quench does not use reads 0."""
        width, physical = self.program.readout_width, self._physical
        coupled = {q for entry in circuit.data if is_two_qubit_gate(entry) for q in entry.qubits}
        wires = {
            qubit: wire
            for wire, qubit in enumerate(physical)
            if wire < width or circuit.qubits[qubit] in coupled
        }
        compact = moved(circuit, wires, 1 + max(wires.values()))
        if self._noiseless:
            operations = [
                operation._replace(action=Measure()) if operation.clbits else operation
                for operation in operations_of(compact)
            ]
        else:
            operations = self.with_device_errors(compact)
        operations = reuse_ancillas(operations, range(width, compact.num_qubits), width)
        simulator = AerSimulator(
            method="statevector", shot_branching_enable=self._noiseless and self.may_branch
        )
        runnable = circuit_of(operations, compact)
        result = simulator.run(runnable, shots=shots, seed_simulator=seed, memory=True).result()
        # Aer lists shots branch by branch, which would look like drift.
        np.random.default_rng(seed).shuffle(result.results[0].data.memory)
        return result


class _Finished(NamedTuple):
    outcome: Result

    def result(self) -> Result:
        return self.outcome


class LocalBackend(AerSimulator):
    """Local mode hands its circuits to `run` only if the backend is an ``AerSimulator``."""

    def __init__(self, chip: NoisyChip) -> None:
        super().__init__()
        self._chip, self._stopped = chip, False
        self.start_job(lambda: None)

    def start_job(self, after_pub: Callable[[], None]) -> None:
        """Seeds count from here, so that a job's outcomes do not depend on the jobs before it."""
        self._circuits_run, self._after_pub = count(), after_pub

    def stop(self) -> None:
        """End the running job after its present circuit."""
        self._stopped = True

    @property
    def target(self) -> Target:
        return self._chip.target

    def __deepcopy__(self, memo: dict) -> "LocalBackend":
        return self  # Runtime copies it for each job, to protect options that `run` never reads

    def run(
        self,
        circuits: list[QuantumCircuit],
        parameter_binds: list[dict],
        *,
        shots: int,
        seed_simulator: int,
        **_: Any,
    ) -> _Finished:
        results = []
        for circuit, binds in zip(circuits, parameter_binds, strict=True):
            for row in list(zip(*binds.values(), strict=True)) or [()]:  # one per twirl
                if self._stopped:
                    raise InterruptedError
                bound = circuit.assign_parameters(dict(zip(binds, row, strict=True)))
                seed = Chunk("circuit", start=next(self._circuits_run)).seed(seed_simulator)
                results.append(self._chip.sample(bound, shots, seed))
            self._after_pub()
        results[0].results = [entry for result in results for entry in result.results]
        return _Finished(results[0])
