"""Running jobs on a snapshot: by shots drawn from a fast engine, or literally."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from qiskit_d3.engines import Chunk, Engine
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.base import Backend, Sent, Shipment
from qiskit_d3.hardware.backends.ibm.local_mode import LiteralShots
from qiskit_d3.hardware.record.jobs import Job, Pub
from qiskit_d3.hardware.record.outcomes import Arrays
from qiskit_d3.methods.psv.pauli import moments_from_tally
from qiskit_d3.methods.setting import READOUT, SYNDROME, Shots
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.runs.chances import Chances, on_fast_engine

_MOST_TRAJECTORIES = 300
#: Literal shots are exact, and trajectories are not. So few are affordable, on so few qubits.
_AFFORDABLE_SHOTS, _AFFORDABLE_QUBITS = 10_000, 20


def rehearse(snapshot: Backend, shipment: Shipment) -> None:
    """A local job ends with its process, so each is saved at once."""
    run = shipment.run
    sources = [_source(snapshot, shipment, experiment) for experiment in shipment.experiments]
    run.ledger.notes = list(dict.fromkeys([*run.ledger.notes, *sources[0].notes]))
    run.ledger.drawn = max(run.ledger.drawn, sources[0].drawn, key=[None, "whole", "places"].index)
    for job in shipment.jobs:
        attempt = run.begin_attempt(job, shipment.layout, snapshot.calibrated)
        attempt.job_id, circuits = f"local-{attempt.tag}", shipment.circuits(job)
        outcomes: dict[int, Arrays] = {}
        for trial, source in enumerate(sources):
            if own := [sent for sent in circuits if sent.trial == trial]:
                seed = Chunk("job", trial, job.number).seed(shipment.experiments[trial].seed)
                for sent, repeats in zip(own, source.outcomes(job, own, seed), strict=True):
                    outcomes |= zip(sent.places, repeats, strict=True)
        run.keep_outcomes(job, [outcomes[place] for place in sorted(outcomes)])
        run.save()


def _source(
    snapshot: Backend, shipment: Shipment, experiment: Experiment
) -> "LiteralShots | DrawnShots":
    options, jobs = shipment.run.ledger.read_options(), shipment.jobs
    # Readout mitigation is Runtime's own work on the shots.
    literal = options.literal or options.noiseless or options.resilience
    fast = None
    if not literal and Chances.can_serve(experiment):
        fast = on_fast_engine(experiment, min(experiment.shots, _MOST_TRAJECTORIES))
    affordable = experiment.model.num_qubits <= _AFFORDABLE_QUBITS and (
        sum(job.shots * len(job.pubs) for job in jobs) <= _AFFORDABLE_SHOTS
    )
    if fast is None or (affordable and not fast[0].engine_kind.predicts_shots):
        return LiteralShots(snapshot, experiment, options.noiseless, shipment.advance)
    pubs = sum(len(job.pubs) for job in jobs) / len(shipment.experiments)
    return DrawnShots(*fast, lambda share: shipment.advance(share * pubs))


class DrawnShots:
    """Independent shots, with the chances that `engine` finds for the circuits as they are sent."""

    def __init__(
        self, experiment: Experiment, engine: Engine, progress: Callable[[float], None]
    ) -> None:
        self.chances = Chances(experiment, engine, progress)
        self._tasks = {task.name: task for task in plan_tasks(experiment)}
        self.drawn: Literal["whole", "places"] = "places" if self.chances.by_place else "whole"
        left_out = "Runtime's own work on all but one circuit"
        if experiment.suppression(checked=False).randomised:
            left_out += ", the scatter from twirl to twirl"
        if any(task.evolution.checked for task in self._tasks.values()):
            left_out += ", the bits of a shot that fails a check"
        self.notes = [
            f"The shots are drawn from the engine {experiment.engine}. That leaves out: "
            f"{left_out}. --literal simulates every shot."
        ]
        if not experiment.engine_kind.predicts_shots:
            self.notes.append(
                f"Their chances come from {experiment.shots} trajectories, which leave an error of "
                f"up to {self.chances.own_error:.2g} beside the error bars. Places that are "
                "verified apart are drawn apart, and qubits between them read 0."
            )

    def outcomes(self, job: Job, circuits: Sequence[Sent], seed: int) -> list[list[Arrays]]:
        """For each circuit, those of each repeat."""
        rng = np.random.default_rng(seed)
        return [self.repeats(job, job.pubs[s.places[0]], s.repeats, rng) for s in circuits]

    def repeats(self, job: Job, pub: Pub, count: int, rng: np.random.Generator) -> list[Arrays]:
        task, repeats = self._tasks[pub.task], []
        bits, passed = self.chances.draw(task, pub.step, count * job.shots, rng)
        for shots in map(Shots, np.split(bits, count), np.split(passed, count)):
            if job.primitive == "estimator":
                gram = task.setting.tally(Shots(shots.bits.astype(np.uint8), shots.passed))
                repeats.append({"evs": moments_from_tally(gram)})
            elif task.evolution.checked:
                repeats.append({READOUT: shots.bits, SYNDROME: ~shots.passed[:, None]})
            else:
                repeats.append({READOUT: shots.bits})
        return repeats
