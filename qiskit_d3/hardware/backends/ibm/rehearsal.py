"""Running jobs on a snapshot: by shots drawn from a fast engine, or literally."""

from collections.abc import Callable, Sequence
from typing import get_args

import numpy as np

from qiskit_d3.engines import Chunk, Engine
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.backends.base import Backend, ReadyJobs, Sent
from qiskit_d3.hardware.backends.ibm.local_mode import LiteralShots
from qiskit_d3.hardware.options import Options
from qiskit_d3.methods.psv.pauli import moments_from_tally
from qiskit_d3.methods.setting import READOUT, SYNDROME, Shots
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.records.jobs import Job, Pub
from qiskit_d3.records.outcomes import Outcomes
from qiskit_d3.records.record import Holds
from qiskit_d3.runs.distributions import Distributions
from qiskit_d3.runs.prediction import on_fast_engine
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
