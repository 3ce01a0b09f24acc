"""Running jobs on a snapshot: by shots drawn from a fast engine, or literally."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple, get_args

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qiskit_d3.circuits.elementary import is_two_qubit_gate
from qiskit_d3.circuits.operations import circuit_of, moved, operations_of, reuse_ancillas
from qiskit_d3.engines import Chunk, Engine
from qiskit_d3.engines.aer import AerShots
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.backends.base import Backend, ReadyJobs, Sent
from qiskit_d3.hardware.backends.ibm.primitives import prepare
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.psv.estimator import moments_from_tally
from qiskit_d3.methods.setting import READOUT, SYNDROME, Shots
from qiskit_d3.programs.target import device_compiler_for
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.records.jobs import Job, Pub
from qiskit_d3.records.outcomes import Outcomes, repeats_of
from qiskit_d3.records.record import Holds
from qiskit_d3.runs.prediction import Distributions, on_fast_engine
from qiskit_d3.storage import migrations

_MOST_TRAJECTORIES = 300
#: Literal shots are exact, and trajectories are not. So few are affordable, on so few qubits.
_AFFORDABLE_SHOTS, _AFFORDABLE_QUBITS = 10_000, 20


def rehearse(snapshot: Backend, ready: ReadyJobs) -> None:
    """A local job ends with its process, so each is saved at once."""
    run = ready.run
    sources = [_source(snapshot, ready, setup) for setup in ready.setups]
    run.ledger.notes = list(dict.fromkeys([*run.ledger.notes, *sources[0].notes]))
    # Jobs that were sent before may hold less.
    run.ledger.holds = max(run.ledger.holds, sources[0].holds, key=get_args(Holds).index)
    for job in ready.jobs:
        attempt = run.begin_attempt(job, ready.layout, snapshot.calibrated)
        attempt.job_id, circuits = f"local-{attempt.tag}", ready.circuits(job)
        outcomes: dict[int, Outcomes] = {}
        for trial, source in enumerate(sources):
            if own := [sent for sent in circuits if sent.trial == trial]:
                seed = Chunk("job", trial, job.number).seed(ready.setups[trial].budget.seed)
                for sent, repeats in zip(own, source.outcomes(job, own, seed), strict=True):
                    outcomes |= zip(sent.places, repeats, strict=True)
        run.keep_outcomes(job, [outcomes[place] for place in sorted(outcomes)])
        run.save()


def _source(snapshot: Backend, ready: ReadyJobs, setup: Setup) -> "LiteralShots | DrawnShots":
    options, jobs = Options(**migrations.options(ready.run.ledger.options)), ready.jobs
    literal = options.literal or options.noiseless
    fast = None
    if not literal and Distributions.can_serve(setup):
        fast = on_fast_engine(setup, min(setup.budget.shots, _MOST_TRAJECTORIES))
    affordable = setup.model.num_qubits <= _AFFORDABLE_QUBITS and (
        sum(job.shots * len(job.pubs) for job in jobs) <= _AFFORDABLE_SHOTS
    )
    if fast is None or (affordable and not fast[0].engine.kind.predicts_shots):
        return LiteralShots(snapshot, setup, options.noiseless, ready.advance)
    pubs = sum(len(job.pubs) for job in jobs) / len(ready.setups)
    return DrawnShots(*fast, lambda share: ready.advance(share * pubs))


class DrawnShots:
    """Independent shots, with the chances that `engine` finds for the circuits as they are sent."""

    def __init__(self, setup: Setup, engine: Engine, progress: Callable[[float], None]) -> None:
        self.distributions = Distributions(setup, engine, progress)
        self._tasks = {task.name: task for task in plan_tasks(setup)}
        self.holds: Holds = "drawn places" if self.distributions.by_place else "drawn"
        left_out = "Runtime's own work on all but one circuit"
        if setup.noise.suppression(checked=False).twirled:
            left_out += ", the scatter from twirl to twirl"
        if any(task.evolution.checked for task in self._tasks.values()):
            left_out += ", the bits of a shot that fails a check"
        self.notes = [
            f"The shots are drawn from the engine {setup.engine.name}. That leaves out: "
            f"{left_out}. --literal simulates every shot."
        ]
        if not setup.engine.kind.predicts_shots:
            self.notes.append(
                f"Their chances come from {setup.budget.shots} trajectories, which leave an error "
                f"of up to {self.distributions.own_error:.2g} beside the error bars. Places that "
                "are verified apart are drawn apart, and qubits between them read 0."
            )

    def outcomes(self, job: Job, circuits: Sequence[Sent], seed: int) -> list[list[Outcomes]]:
        """For each circuit, those of each repeat."""
        rng = np.random.default_rng(seed)
        return [self.repeats(job, job.pubs[s.places[0]], s.repeats, rng) for s in circuits]

    def repeats(self, job: Job, pub: Pub, count: int, rng: np.random.Generator) -> list[Outcomes]:
        task, repeats = self._tasks[pub.task], []
        bits, passed = self.distributions.draw(task, pub.step, count * job.shots, rng)
        for shots in map(Shots, np.split(bits, count), np.split(passed, count)):
            if job.primitive == "estimator":
                gram = task.setting.tally(Shots(shots.bits.astype(np.uint8), shots.passed))
                repeats.append({"evs": moments_from_tally(gram)})
            elif task.evolution.checked:
                repeats.append({READOUT: shots.bits, SYNDROME: ~shots.passed[:, None]})
            else:
                repeats.append({READOUT: shots.bits})
        return repeats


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
    """Local mode hands its circuits to `run` only if the backend is an ``AerSimulator``.

    Runtime's own fake backends cannot run what a device would be sent. The Estimator measures every
    qubit of the chip, Aer knows no ``measure_2``, fresh ancillas outgrow the memory, and all PUBs
    would get one seed.
    """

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
