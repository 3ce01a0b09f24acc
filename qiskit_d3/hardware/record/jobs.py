"""Jobs, and the circuits in them."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import BaseModel, PositiveInt

from qiskit_d3.engines.protocol import Shares
from qiskit_d3.hardware.options import Suppression

#: An error bar from the scatter of twirls needs at least this many.
FEWEST_TWIRLS = 8
Primitive = Literal["sampler", "estimator"]


class Pub(NamedTuple):
    """One circuit, by its task and time point. A PUB is Qiskit's unit of work in a job."""

    task: str
    step: int


class Route(NamedTuple):
    """How a task's circuits are run. Only circuits of one route can share a job."""

    primitive: Primitive
    suppression: Suppression


class Job(BaseModel):
    """Circuits that are sent together.

    Attributes:
        number: From 1.
        primitive: ``sampler`` or ``estimator``.
        shots: Of each PUB.
        suppression: Runtime's decoupling, twirling and readout mitigation.
        pubs: The circuits. One that needs more than `shots` is listed several times.
        seconds: The estimated QPU time.
        twirls_apart: Into how many twirls, of equal shots, each PUB's outcomes can be split.
    """

    number: int
    primitive: Primitive
    shots: PositiveInt
    suppression: Suppression
    pubs: list[Pub]
    seconds: PositiveInt
    twirls_apart: PositiveInt = 1


def shots_by_pub(jobs: Sequence[Job]) -> Shares:
    """The shots that `jobs` give each circuit."""
    shots: Shares = Counter()
    for job in jobs:
        for pub in job.pubs:
            shots[pub] += job.shots
    return shots
