"""The one record of outcomes: of a simulation, a rehearsal or a device."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.storage import migrations
from qiskit_d3.tallies.sums import Batches, Shares, Tallies

if TYPE_CHECKING:
    from qiskit_d3.programs.tasks import Task

#: Tallies are scored already, and shots can be scored anew. Shots that a rehearsal has drawn from
#: an engine only say whether all checks passed. ``drawn places`` have only the scored qubits.
Holds = Literal["tallies", "shots", "drawn", "drawn places"]


class Scored(NamedTuple):
    """A record's outcomes, under some scores.

    Attributes:
        shots: Those of each circuit, where they are known.
        orders: The same tallies in batches, in each order in which they may have run.
        notes: What a result must say of them.
    """

    tallies: Tallies
    shots: Shares
    orders: Sequence[Batches] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Record:
    """What a run has measured. Reading it changes nothing.

    Attributes:
        settings: Those of its experiment.
        setup: What ran. On a backend, that has no method ``ideal``.
        holds: What its outcomes are.
        score: Gives them under the scores of some tasks, or with None under those that ran.
        tasks: Gives those that ran.
        notes: What a result must say about how it ran.
        stated: Settings that a result states otherwise, such as a backend for the engine.
        facts: Further keys of a result, such as ``calibration``.
    """

    settings: Mapping[str, Any]
    setup: Setup
    holds: Holds
    score: Callable[[Sequence["Task"] | None], Scored]
    tasks: Callable[[], Sequence["Task"]]
    notes: Sequence[str] = ()
    stated: Mapping[str, Any] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)


def stored_experiment(settings: Mapping[str, Any]) -> Experiment:
    """A stored run names a user's own noise by a digest. Any noise on gates is analysed alike."""
    settings = migrations.settings_to_analyse(settings)
    if has_own_noise(settings):
        settings["noise"] = "device:unknown"
    return Experiment(**settings)


def has_own_noise(settings: Mapping[str, Any]) -> bool:
    return settings["noise"].startswith(("custom:", "backend:"))
