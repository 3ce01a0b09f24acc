"""Dynamical post-selection (DPS).

Circuits: after each step, ancillas check some Gauss laws. `schedule` says which, and `rounds`
gives the checks their ancillas and measurements.

Outcomes: a shot has the weight 1 if it passes every check and ends in valid codes, and else 0.

With a radius, an observable heeds only the checks and links near it, and a check that is near no
observable is not run.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.methods.dps.schedule import Schedule
from qiskit_d3.methods.leakage import Leakage
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import Bits, Scores, Setting

_ANCILLAS_WORTH_MOVING_FOR = 4  # a longer round can measure twice


class Dps(Leakage):
    """The method ``dps``: the mean over the shots that pass every check and end in valid codes."""

    checked = True

    @property
    def radius(self) -> int | None:
        return self.options.dps_radius

    @property
    def is_local(self) -> bool:
        return super().is_local or self.options.dps_radius is not None

    @cached_property
    def schedule(self) -> Schedule:
        """The checks that run."""
        options = self.options
        if options.checks_run:
            return options.checks_run
        schedule = Schedule.parse(options.checks, options.model, options.check_every)
        if options.dps_radius is None:
            return schedule
        return schedule.only_at(set().union(*map(self._heeded_vertices, options.measured)))

    def _heeded_vertices(self, observable: Observable) -> set[int]:
        return set(observable.verified_vertices(self.options.dps_radius))

    def checks_after(self, step: int) -> Sequence[Check]:
        return self.schedule.after(step)

    def reads_syndrome(self, observable: Observable) -> bool:
        return self._places_heed_unlike_checks

    @cached_property
    def _places_heed_unlike_checks(self) -> bool:
        if self.options.dps_radius is None:
            return False
        checked = {check.vertex for checks in self.schedule.rounds for check in checks}
        places = (place for observable in self.options.measured for place in observable.translates)
        return any(not checked <= self._heeded_vertices(place) for place in places)

    @cached_property
    def _syndrome_vertices(self) -> np.ndarray:
        options = self.options
        return np.array(self.schedule.syndrome_vertices(options.model, options.depth))

    def local_settings(self, place: Observable) -> list["Setting"]:
        settings = super().local_settings(place)
        if not self.reads_syndrome(place):
            return settings
        heeded = np.isin(self._syndrome_vertices, list(self._heeded_vertices(place)))
        return [_heeding(setting, np.flatnonzero(heeded).tolist()) for setting in settings]

    def check_ancillas(self, can_reset: bool) -> int:
        per_round = [
            sum(check.num_ancillas(self.options.model.group) for check in self.checks_after(step))
            for step in range(self.options.depth)
        ]
        if self.options.ancillas == "fresh" or not can_reset:
            return sum(per_round)
        return min(max(per_round, default=0), _ANCILLAS_WORTH_MOVING_FOR)


def _heeding(setting: "Setting", syndrome_bits: list[int]) -> "Setting":
    """`setting`, with the weight 0 where one of these bits of the syndrome is 1."""
    from qiskit_d3.methods.setting import syndrome_key

    keys = [syndrome_key(index) for index in syndrome_bits]

    def score(bits: "Bits") -> "Scores":
        # The circuit of an early time point has only the first bits.
        failed = np.any([bits[key] for key in keys if key in bits], axis=0)
        weights, values = setting.score(bits)
        return np.where(failed, 0, weights), np.where(failed, 0, values)

    return replace(setting, score=score, reads_syndrome=True)
