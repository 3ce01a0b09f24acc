"""The plan of a pilot: PSV at one time point, in several trials that share one job.

A trial is a place on the chip together with a remedy for coherent errors. Every place is tried with
every remedy, so each comparison has the shots of several trials.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.noise import NoiseSetup
from qiskit_d3.hardware.backends.base import Backend
from qiskit_d3.hardware.options import Options
from qiskit_d3.hardware.plans.packing import pack
from qiskit_d3.hardware.plans.plan import Plan, for_backend, on_backend
from qiskit_d3.programs.costs import faults_of_a_layer, verified_faults
from qiskit_d3.programs.target import device_compiler_for
from qiskit_d3.records.jobs import Job, JobKind, Pub, Trial
from qiskit_d3.records.ledger import PilotOf
from qiskit_d3.targets.chip import StoredTarget
from qiskit_d3.targets.suppression import Suppression

PILOT_SECONDS = 20.0

_OTHER_PLACES = 2
#: Packing rounds the shots up, to whole twirls, so they are cut by this share until they fit.
_KEPT_AT_EACH_TRY = 0.95
_FEWEST_SHOTS, MOST_PILOT_SHOTS = 500, 60_000
#: Expected faults that PSV sees. With more, a chip twice as bad would leave too little to measure.
_MOST_FAULTS = 2.2
#: Of another circuit's shots. An acceptance needs more of a calibration than a mean does.
_CALIBRATION_SHARE = 1 / 4


class PilotPlan(Plan):
    """What `pilot` would send. Its own attributes are those of the first trial.

    Attributes:
        trials: The first is the run as it was asked for.
    """

    def __init__(
        self,
        experiment: Experiment,
        backend: Backend,
        options: Options,
        seconds: float,
        begun: tuple[Experiment, list[Trial]] | None = None,
    ) -> None:
        """`begun` has the experiment and the trials of a pilot that has its jobs already."""
        self._whole = for_backend(experiment, backend)
        probe, self.trials = begun or self._design(backend, options)
        first, *others = (probe.replace(**trial.settings) for trial in self.trials)
        super().__init__(first, backend, options, jobs=[])
        self._others = [Plan(own, backend, options, jobs=[]) for own in others]
        if not begun:
            self.jobs = self._pack(seconds)

    def _design(self, backend: Backend, options: Options) -> tuple[Experiment, list[Trial]]:
        """The short experiment that the pilot runs, and the ways in which it runs that."""
        whole = on_backend(self._whole, backend, options)
        compiler = device_compiler_for(whole)
        if not faults_of_a_layer(whole):
            raise InputError(
                f"a pilot compares a chip with its calibration, and {backend.name} states no errors"
            )
        homes = compiler.physical[: whole.model.num_qubits]
        places = [homes, *compiler.other_homes(_OTHER_PLACES)]
        remedies = _remedies(whole.noise)[: None if backend.through_runtime else 1]
        # A run that corrects its readout must not be lured to a place that only reads well.
        method = "psv+readout" if "psv+readout" in self._whole.methods[-1] else "psv"
        probe = self._whole.replace(
            methods=method,
            psv_radius=self._whole.psv_radius,
            observables=self._whole.observables[0],
            psv_primitive="sampler",
            total_shots=None,
            target_stderr=None,
        )
        probed = on_backend(probe, backend, options)
        faults = verified_faults(probed, method, probed.measurements.measured[0])
        suited = [point for point, count in faults.items() if count <= _MOST_FAULTS]
        point = max([*suited, min(filter(None, faults), default=0)])
        trials = [Trial(qubits=tuple(q), suppression=s) for q, s in product(places, remedies)]
        return probe.replace(time_points=[point]), trials

    def _pack(self, seconds: float) -> list[Job]:
        backend = self.backend
        costs = {
            Pub(f"{number}:{pub.task}", pub.step): cost
            for number, plan in enumerate(self.plans)
            for pub, cost in plan.costs.items()
        }
        calibrations = {
            f"{number}:{task.name}"
            for number, task in product(range(len(self.plans)), self.program.tasks)
            if task.evolution.calibrates
        }
        shares = {pub: _CALIBRATION_SHARE if pub.task in calibrations else 1 for pub in costs}
        # If any trial is twirled, the shots of all come in batches of a twirl's size.
        remedies = (trial.suppression for trial in self.trials)
        kind = JobKind("sampler", max(remedies, key=lambda each: each.twirled))
        total = float(MOST_PILOT_SHOTS)
        while (total := _KEPT_AT_EACH_TRY * total) >= _FEWEST_SHOTS:
            shots = total / sum(shares.values())
            wanted = {pub: max(int(share * shots), 1) for pub, share in shares.items()}
            jobs = pack({pub.task: kind for pub in costs}, wanted, costs, backend, calibrations)
            if sum(map(backend.cautious_seconds, jobs)) <= seconds:
                break
        else:
            raise InputError(
                f"{seconds:g} s on {backend.name} are too few for a pilot; raise --max-qpu-seconds"
            )
        for job in jobs:
            named = [pub.task.partition(":") for pub in job.pubs]
            job.trials = [int(number) for number, _, _ in named]
            job.pubs = [Pub(task, self.setup.quench.points[0]) for _, _, task in named]
        return jobs

    @property
    def plans(self) -> Sequence[Plan]:
        return [self, *self._others]

    @property
    def pilot_of(self) -> PilotOf:
        calibration = StoredTarget.of(self.compiler.chip)
        return PilotOf(trials=self.trials, experiment=self._whole.stored(), calibration=calibration)

    @cached_property
    def notes(self) -> list[str]:
        return self.notes_on_sending


def _remedies(noise: NoiseSetup) -> list[Suppression]:
    """What was asked for first; then that without and with decoupling; and then a twirl."""
    asked = noise.suppression(checked=False)
    tried = [
        asked,
        Suppression(twirling=asked.twirling),
        Suppression(twirling=asked.twirling, decoupling=asked.decoupling or "XpXm"),
        Suppression(twirling="frames"),
    ]
    return list(dict.fromkeys(tried))
