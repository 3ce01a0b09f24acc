"""What `tune` has chosen, as an experiment file with a comment on each choice."""

import json
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from qiskit_d3.experiment.experiment import Experiment
from qiskit_d3.experiment.values import normal_key

_ALWAYS_WRITTEN = ("lattice", "boundary", "group", "coupling", "dt", "steps", "observables")


@dataclass(frozen=True)
class Tuning:
    """A tuned `experiment`, the `reasons` for each setting that was chosen, and `notes` on all."""

    experiment: Experiment
    reasons: dict[str, str]
    notes: list[str]

    def to_toml(self, vary: Mapping[str, object], **options: object) -> str:
        """A whole experiment file. `options` are keys of the commands, such as ``backend``."""
        vary = {normal_key(key): values for key, values in vary.items()}
        typed = {"observables": self.experiment.as_given()["observables"]}
        stored, given = self.experiment.stored() | typed, self.experiment.set_keys()
        kept = [key for key in stored if key in {*_ALWAYS_WRITTEN, *given} - {*self.reasons, *vary}]
        lines = [*_comment("\n".join(self.notes)), ""]
        for key, value in (options | {key: stored[key] for key in kept}).items():
            lines += _entry(key, value)
        for key, reason in self.reasons.items():
            lines += ["", *_comment(reason), *_entry(key, stored[key])]
        if vary:
            lines += ["", "[vary]", *(line for pair in vary.items() for line in _entry(*pair))]
        return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for part in text.splitlines() for line in textwrap.wrap(part, 98)]


def _entry(key: str, value: object) -> list[str]:
    """JSON spells text, numbers and lists as TOML does."""
    return [] if value is None else [f"{key.replace('_', '-')} = {json.dumps(value)}"]
