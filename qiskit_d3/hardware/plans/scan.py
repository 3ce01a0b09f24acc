"""The points of a scan on a backend, and their plans as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit_d3.errors import InputError, require_type
from qiskit_d3.experiment import Experiment
from qiskit_d3.hardware.backends.base import Backend
from qiskit_d3.hardware.plans.plan import Plan
from qiskit_d3.results.scan import notes_of_points
from qiskit_d3.runs.scan_points import plan_points


def points_of(
    experiment: Experiment | Mapping[str, Any], vary: Mapping[str, object] | None, together: object
) -> tuple[list[str], list[Experiment]]:
    """The varied keys and each point, as for `scan`. With no `vary`, none and the one run."""
    if vary is None and not together:
        require_type("experiment", experiment, Experiment, 'Experiment(lattice="2x1")')
        assert isinstance(experiment, Experiment)
        return [], [experiment]
    varied, points = plan_points(experiment, vary or {}, together)
    for key in {"noise", "engine"}.intersection(varied):
        raise InputError(f"a backend takes the place of the {key}, so that cannot be varied")
    return varied, points


@dataclass
class ScanPlan:
    """What `submit` would send of a scan.

    Attributes:
        varied: The settings that are varied.
        plans: That of each point.
    """

    varied: list[str]
    plans: Sequence[Plan]

    @property
    def backend(self) -> Backend:
        """As in `Plan`. The three totals below are also those of `Plan`, over all points."""
        # Consent is needed unless every point has had it before.
        return max((plan.backend for plan in self.plans), key=lambda own: own.needs_consent)

    @property
    def shots(self) -> int:
        return sum(plan.shots for plan in self.plans)

    @property
    def qpu_seconds(self) -> int:
        return sum(plan.qpu_seconds for plan in self.plans)

    @property
    def cautious_seconds(self) -> int:
        return sum(plan.cautious_seconds for plan in self.plans)

    @cached_property
    def notes(self) -> list[str]:
        """Those of the points. One that all share is given once."""
        points = [(plan.experiment.stored(), plan.notes) for plan in self.plans]
        notes = notes_of_points(self.varied, points)
        if not self.backend.has_time_for(self.cautious_seconds):
            notes.append("Together they exceed the instance's QPU time, so submit will refuse.")
        return notes

    def __str__(self) -> str:
        return "\n".join([f"{self!r}.", *(f"note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        jobs, cost = sum(len(plan.jobs) for plan in self.plans), self.backend.cost_in_words
        return (
            f"{len(self.plans)} points, {jobs} jobs, {self.shots:,} shots{cost(self.qpu_seconds)}"
        )
