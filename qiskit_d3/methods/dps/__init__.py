"""Dynamical post-selection (DPS).

Circuits: after each step, ancillas check some Gauss laws. `schedule` says which, and `rounds`
gives the checks their ancillas and measurements.

Outcomes: a shot has the weight 1 if it passes every check and ends in valid codes, and else 0.
"""

from collections.abc import Sequence
from functools import cached_property

from qiskit_d3.methods.dps.schedule import Schedule
from qiskit_d3.methods.leakage import Leakage
from qiskit_d3.theory.gauss import Check

_ANCILLAS_WORTH_MOVING_FOR = 4  # a longer round can measure twice


class Dps(Leakage):
    """The method ``dps``."""

    checked = True
    faults_seen = 0.55

    @cached_property
    def schedule(self) -> Schedule:
        options = self.options
        return Schedule.parse(options.checks, options.model.lattice, options.check_every)

    def checks_after(self, step: int) -> Sequence[Check]:
        return self.schedule.after(step)

    def check_ancillas(self, can_reset: bool) -> int:
        per_round = [
            sum(check.num_ancillas for check in self.checks_after(step))
            for step in range(self.options.steps)
        ]
        if self.options.ancillas == "fresh" or not can_reset:
            return sum(per_round)
        return min(max(per_round), _ANCILLAS_WORTH_MOVING_FOR)
