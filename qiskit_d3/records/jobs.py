"""Jobs, and the circuits in them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, PositiveInt

from qiskit_d3.tallies.sums import Shares
from qiskit_d3.targets.suppression import Suppression

#: An error bar from the scatter of twirls needs at least this many.
FEWEST_TWIRLS = 8
Primitive = Literal["sampler", "estimator"]


class Pub(NamedTuple):
    """One circuit, by its task and time point. A PUB is Qiskit's unit of work in a job."""

    task: str
    step: int


class JobKind(NamedTuple):
    """How a task's circuits are run. Only circuits of one kind can share a job."""

    primitive: Primitive
    suppression: Suppression


class Trial(BaseModel):
    """One way to run the circuits, which a pilot tries."""

    model_config = ConfigDict(frozen=True)

    qubits: tuple[int, ...]
    suppression: Suppression

    @property
    def settings(self) -> dict[str, Any]:
        """As keywords of an `Experiment`."""
        return {
            "qubits": self.qubits,
            "decoupling": (self.suppression.decoupling or "off").lower(),
            "twirling": "frames" if self.suppression.twirled else "off",
        }


class Job(BaseModel):
    """Circuits that are sent together.

    Attributes:
        number: From 1.
        primitive: ``sampler`` or ``estimator``.
        shots: Of each PUB.
        suppression: Its decoupling and twirling.
        pubs: The circuits. One that needs more than `shots` is listed several times.
        seconds: The estimated QPU time.
        twirls_apart: How many twirls each PUB holds, in turn. Only a stored job has several.
        trials: In a pilot, the number of the `Trial` of each of `pubs`.
    """

    number: int
    primitive: Primitive
    shots: PositiveInt
    suppression: Suppression
    pubs: list[Pub]
    seconds: PositiveInt
    twirls_apart: PositiveInt = 1
    trials: list[int] = []

    def circuits(self) -> dict[tuple[int, Pub], list[int]]:
        """Each circuit once, by trial and PUB, with its places in `pubs`. A run is trial 0."""
        places = defaultdict(list)
        for place, pub in enumerate(self.pubs):
            places[self.trials[place] if self.trials else 0, pub].append(place)
        return dict(places)


def shots_by_pub(jobs: Sequence[Job]) -> Shares:
    """The shots that `jobs` give each circuit."""
    shots: Shares = Counter()
    for job in jobs:
        for pub in job.pubs:
            shots[pub] += job.shots
    return shots
