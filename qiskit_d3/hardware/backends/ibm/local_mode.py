"""The backend behind Runtime's local mode: it runs what a device would be sent.

Runtime's own fake backends cannot. The Estimator measures every qubit of the chip, Aer knows no
``measure_2``, fresh ancillas outgrow the memory, and all PUBs would get one seed.
"""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qiskit_d3.circuits.elementary import is_two_qubit_gate
from qiskit_d3.circuits.operations import circuit_of, moved, operations_of, reuse_ancillas
from qiskit_d3.engines.aer import AerShots
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.base import Backend, Shipment
from qiskit_d3.hardware.backends.ibm.primitives import prepare
from qiskit_d3.targets.device import DeviceCompiler


def simulate(snapshot: Backend, shipment: Shipment) -> None:
    """A local job ends with its process, so each is waited for and saved at once."""
    run, experiment = shipment.run, shipment.experiment
    simulator = LocalBackend(NoisyChip(experiment, run.ledger.noiseless))
    for job in shipment.jobs:
        prepared = prepare(job, shipment.pubs(job), snapshot)
        seed = Chunk("job", start=job.number).seed(experiment.seed)
        prepared.options.simulator.seed_simulator = seed
        simulator.start_job(lambda: shipment.advance(1))
        attempt = run.begin_attempt(job, shipment.layout, snapshot.calibrated)
        local = prepared.run(simulator)
        attempt.job_id = local.job_id()
        try:
            run.keep_outcomes(job, local.result())
        except KeyboardInterrupt:
            simulator.stop()  # Python would wait for the job's thread to finish
            raise
        run.save()


class NoisyChip(AerShots):
    """The engine ``aer`` with a snapshot's noise, for circuits on the device's own qubits."""

    def __init__(self, experiment: Experiment, noiseless: bool) -> None:
        super().__init__(experiment)
        compiler = self.program.compiler
        assert isinstance(compiler, DeviceCompiler)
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
        return simulator.run(runnable, shots=shots, seed_simulator=seed, memory=True).result()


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
