"""The label in each PUB's metadata, which a primitive hands back with the PUB's result."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult, PubResult

from qiskit_d3.errors import InputError, shown
from qiskit_d3.storage import migrations

_KEY = "qiskit_d3"


@dataclass(frozen=True)
class PubLabel:
    """What was measured. A job may come back to a later release, so fields keep their meaning."""

    #: ``PSV`` or ``DPS``, and as plain values those of its arguments that decide the settings.
    method: str
    arguments: dict[str, Any]
    setting: int
    setting_name: str
    #: A digest of the user's circuit, and its place if a list of circuits was given.
    circuit: str
    place: int | None = None
    #: The shape of the sweep, if the parameter values were given with the circuit.
    sweep: list[int] | None = None
    #: Whether the circuit had parameters whose values the user has added to the PUB.
    bound_later: bool = False
    batches: int = 1
    #: Whether the circuit resets or measures, so that a state vector follows one branch of many.
    branches: bool = False

    def attach(self, circuit: QuantumCircuit) -> None:
        circuit.metadata = {**circuit.metadata, _KEY: json.dumps(asdict(self))}


class Answer(NamedTuple):
    """The result of one PUB."""

    data: Any
    metadata: Mapping[str, Any]
    job_metadata: Mapping[str, Any]
    #: The circuits that its job ran before it, each point of a sweep counting as one.
    position: int
    label: PubLabel | None


def answers_in(result: object) -> list[Answer]:
    """From a job, its result, a PUB's result, or a list of any of those."""
    return list(_unpacked(result))


def _unpacked(result: object) -> Iterator[Answer]:
    if callable(wait := getattr(result, "result", None)):
        result = wait()
    if isinstance(result, PubResult):
        result = [result]
    if isinstance(result, str | Mapping | QuantumCircuit) or not isinstance(result, Iterable):
        raise InputError(
            f"expected the result of an EstimatorV2 or a SamplerV2, not {shown(result)}"
        )
    job_metadata = result.metadata if isinstance(result, PrimitiveResult) else {}
    position = 0
    for entry in result:
        if isinstance(entry, PubResult):
            yield Answer(entry.data, entry.metadata, job_metadata, position, _label_of(entry))
            position += entry.data.size
        else:
            yield from _unpacked(entry)


def _label_of(result: PubResult) -> PubLabel | None:
    text = (result.metadata.get("circuit_metadata") or {}).get(_KEY)
    try:
        return None if text is None else PubLabel(**migrations.label(json.loads(text)))
    except (TypeError, ValueError, KeyError):
        raise InputError("a result's label is damaged, or from a newer qiskit-d3") from None
