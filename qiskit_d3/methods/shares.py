"""Sharing an observable out over families of terms, where no one setting can read them all."""

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.theory.lattice import parallel_layers
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.terms import Electric, Hopping, Occupation, Term, Trace

_MAX_NAME_LENGTH = 32


class Share(NamedTuple):
    """What a setting scores: the sum of `terms`, and a `constant`."""

    terms: list[Term]
    constant: float

    def value(self, read: Callable[[Term], np.ndarray]) -> np.ndarray:
        """The score, where `read` gives a term's value without its factor."""
        return np.asarray(sum(term.factor * read(term) for term in self.terms) + self.constant)


def share_out(
    model: Model, families: Sequence[Sequence[Term]], settings: Sequence[int]
) -> list[Share]:
    """Shares whose mean over all settings is the sum of all terms.

    Family i is read by ``settings[i]`` of the settings, so its terms are scaled up. The constants
    average to 0. They bring all settings' scores close together; otherwise the scatter of the
    weights, times the large offset of the electric energy, would rule the error bar.
    """
    offsets = [sum(t.factor * t.vacuum_value(model) for t in family) for family in families]
    scales = [sum(settings) / count for count in settings]
    return [
        Share([term.times(scale) for term in family], sum(offsets) - scale * offset)
        for family, scale, offset in zip(families, scales, offsets, strict=True)
    ]


def hopping_layers(model: Model, terms: Sequence[Hopping]) -> list[list[Hopping]]:
    """Hopping terms commute if they share no site."""
    return parallel_layers(terms, uses=lambda term: term.vertices(model))


def name_of(model: Model, family: Sequence[Term]) -> str:
    """The part of a setting's name that tells which terms its circuit makes readable.

    Stored outcomes are filed under these names.
    """
    links = [str(term.link) for term in family if isinstance(term, Electric | Hopping)]
    match family[0]:
        case Trace(path, None):
            name = f"wilson{path.start}{path.letters}"
        case Trace(_, plaquette):
            name = f"trace{plaquette}"
        case Occupation(vertex):
            name = f"occupation{vertex}"
        case Electric() if len(links) == model.lattice.num_links:
            name = "electric0"
        case Electric():
            name = "irreps" + "_".join(links)
        case _:
            name = "hopping" + "_".join(links)
    if len(name) > _MAX_NAME_LENGTH:
        return f"{name[:12]}_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name
