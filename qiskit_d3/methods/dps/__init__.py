"""Dynamical post-selection (DPS).

Circuits: after each step, ancillas check some Gauss laws. `schedule` says which, and `rounds`
gives the checks their ancillas and measurements.

Outcomes: a shot has the weight 1 if it passes every check and ends in valid codes, and else 0.

With a radius, an observable heeds only the checks and links near it, and a check that is near no
observable is not run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.methods.dps.schedule import Schedule
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting

_ANCILLAS_WORTH_MOVING_FOR = 4  # a longer round can measure twice


@dataclass(frozen=True)
class Checks:
    """The checks that run, and which of them an observable heeds.

    Attributes:
        schedule: Their rounds.
        depth: The most layers of a circuit.
        radius: An observable heeds only the checks within so many links; with None, all.
        reads_syndrome: Whether any place heeds only some checks, and so needs each one's outcome.
    """

    schedule: Schedule
    depth: int = 0
    radius: int | None = None
    reads_syndrome: bool = field(default=False, compare=False)

    @classmethod
    def for_observables(
        cls, schedule: Schedule, depth: int, radius: int | None, observables: Sequence[Observable]
    ) -> "Checks":
        checked = {check.vertex for checks in schedule.rounds for check in checks}
        places = (place for observable in observables for place in observable.translates)
        heed_only_some = radius is not None and any(
            not checked.issubset(place.verified_vertices(radius)) for place in places
        )
        return cls(schedule, depth, radius, heed_only_some)

    def heeded_by(
        self, place: Observable, settings: list["MeasurementSetting"]
    ) -> list["MeasurementSetting"]:
        """The `settings` of one place, each heeding the checks near that."""
        if not self.reads_syndrome:
            return settings
        vertices = self.schedule.syndrome_vertices(place.model, self.depth)
        heeded = np.isin(vertices, list(place.verified_vertices(self.radius)))
        return [setting.heeding(np.flatnonzero(heeded).tolist()) for setting in settings]

    def ancillas(self, model: Model, fresh: bool) -> int:
        """The free qubits that they would like next to the data."""
        per_round = [
            sum(check.num_ancillas(model.group) for check in self.schedule.after(step))
            for step in range(self.depth)
        ]
        if fresh:
            return sum(per_round)
        return min(max(per_round, default=0), _ANCILLAS_WORTH_MOVING_FOR)
