"""Dynamical post-selection (DPS).

Circuits: after each step, ancillas check some Gauss laws. A `Schedule` says which, and `rounds`
gives the checks their ancillas and measurements.

Outcomes: a shot has the weight 1 if it passes every check and ends in valid codes, and else 0.

With a radius, an observable heeds only the checks and links near it, and a check that is near no
observable is not run.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.lattice import Lattice, parallel_layers
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting

NAMES = ("alternating", "generators", "paper", "all")

_MAX_CHECKS_IN_A_CYCLE = 1_000_000

_ANCILLAS_WORTH_MOVING_FOR = 4  # a longer round can measure twice


@dataclass(frozen=True)
class Schedule:
    """Rounds of checks that repeat in a cycle.

    Attributes:
        rounds: The checks of each round. A round may be empty.
        every: The number of steps from one round to the next.
    """

    rounds: tuple[tuple[Check, ...], ...]
    every: int = 1

    @classmethod
    def parse(cls, text: str, model: Model, every: int = 1) -> "Schedule":
        """Read a schedule.

        Args:
            text: One of `NAMES`, ``paper:N`` for N of the paper's checks a round, or rounds of
                ``ELEMENT@VERTEX`` such as ``3@0,3@1;4@0``.
            model: The theory whose Gauss laws are checked.
            every: The number of steps from one round to the next.

        Raises:
            InputError: If `text` is none of these, or names a check that `model` lacks.
        """
        group, vertices = model.group, range(model.lattice.num_vertices)

        def everywhere(*elements: int) -> list[Check]:
            return [Check(element, vertex) for element in elements for vertex in vertices]

        name, colon, density = text.partition(":")
        if "@" in text:
            rounds = [_parse_round(part, model) for part in text.split(";")]
        elif name == "paper":
            rounds = _split_cycle(everywhere(*range(1, group.order)), density if colon else "1")
        elif text == "generators":
            rounds = [everywhere(*group.generators)]
        elif text == "alternating":
            rounds = [everywhere(element) for element in group.generators]
        elif text == "all":
            rounds = [everywhere(*range(1, group.order))]
        else:
            raise unknown("check schedule", text, NAMES)
        return cls(tuple(map(tuple, rounds)), every)

    def after(self, step: int) -> tuple[Check, ...]:
        """The checks that follow step number `step`, counted from 0."""
        completed, left_over = divmod(step + 1, self.every)
        return () if left_over else self.rounds[(completed - 1) % len(self.rounds)]

    def only_at(self, vertices: Collection[int]) -> "Schedule":
        """The same rounds, without the checks of other vertices."""
        rounds = (tuple(c for c in checks if c.vertex in vertices) for checks in self.rounds)
        return Schedule(tuple(rounds), self.every)

    def syndrome_vertices(self, model: Model, steps: int) -> list[int]:
        """For each bit of the syndrome of `steps` steps, the vertex that it checks."""
        return [
            check.vertex
            for step in range(steps)
            for layer in side_by_side(self.after(step), model.lattice)
            for check in layer
            for _ in range(check.num_ancillas(model.group))
        ]


def side_by_side(checks: Iterable[Check], lattice: Lattice) -> list[list[Check]]:
    """A round's checks in the order in which they run: in layers that share no link."""
    return parallel_layers(checks, lambda check: lattice.links_at[check.vertex])


def _split_cycle(cycle: list[Check], density: str) -> list[list[Check]]:
    if not re.fullmatch("[0-9]{1,9}", density) or not 1 <= int(density) <= len(cycle):
        raise InputError(
            f"in paper:N, the checks per round are a whole number from 1 to {len(cycle)}, "
            f"not {density!r}"
        )
    size = int(density)
    if size * len(cycle) > _MAX_CHECKS_IN_A_CYCLE:
        raise InputError(
            f"paper:{size} repeats only after {size * len(cycle):,} checks on this lattice, and "
            f"the limit is {_MAX_CHECKS_IN_A_CYCLE:,}. Take fewer checks a round, or 'all'."
        )
    return [
        [cycle[(size * start + offset) % len(cycle)] for offset in range(size)]
        for start in range(len(cycle))
    ]


def _parse_round(text: str, model: Model) -> list[Check]:
    checks, last = [], model.group.order - 1
    for part in filter(None, text.split(",")):
        match = re.fullmatch(f"([1-{last}])@([0-9]{{1,9}})", part)
        if not match:
            raise InputError(
                f"a check is written ELEMENT@VERTEX with an element from 1 to {last}, not {part!r}"
            )
        model.lattice.check_vertex(int(match[2]))
        checks.append(Check(int(match[1]), int(match[2])))
    return checks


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
