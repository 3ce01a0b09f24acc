"""An observable as a sum of parts, where no one setting can read all its terms."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_d3.methods.terms import MeasuredBits, Reader, Readout, readout_of
from qiskit_d3.theory.lattice import parallel_layers
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.terms import Constant

_MAX_NAME_LENGTH = 32


class Part(NamedTuple):
    """What a setting scores: `scale` times the sum of some terms, and a `constant`."""

    readouts: list[Readout]
    scale: float
    constant: float
    name: str

    def reader(self, prepare: Callable[[Readout], Reader]) -> Reader:
        """`prepare` each term, and return what reads the whole part."""
        terms = [(each.term.factor * self.scale, prepare(each)) for each in self.readouts]

        def read(found: MeasuredBits) -> np.ndarray:
            return np.asarray(sum(factor * value(found) for factor, value in terms) + self.constant)

        return read


def read_together(observable: Observable, verified: bool) -> list[list[Readout]]:
    """The observable's terms, in sets that one setting can read."""
    terms = [term for term in observable.terms if not isinstance(term, Constant)]
    readouts = [readout_of(observable.model, term) for term in terms]
    ranks = [each.verified_rank if verified else each.plain_rank for each in readouts]
    return [
        layer
        for rank in sorted(set(ranks))
        for layer in parallel_layers(
            (each for each, own in zip(readouts, ranks, strict=True) if own == rank),
            uses=lambda each: each.needs(verified),
        )
    ]


def as_parts(
    observable: Observable, sets: Sequence[list[Readout]], settings: Sequence[int]
) -> list[Part]:
    """Parts whose mean over all settings is the sum of all terms.

    Set i is read by ``settings[i]`` of the settings, so its terms are scaled up. The constants
    average to the observable's own. They bring all settings' scores close together; otherwise the
    scatter of the weights, times the large offset of the electric energy, would rule the error bar.
    """
    offsets = [sum(r.term.factor * r.term.vacuum_value(r.model) for r in each) for each in sets]
    scales = [sum(settings) / count for count in settings]
    constant = sum(term.factor for term in observable.terms if isinstance(term, Constant))
    parts, earlier = [], Counter[str]()
    for readouts, scale, offset in zip(sets, scales, offsets, strict=True):
        name = _name_of(readouts)
        # A and A*A take the same circuit, but settings of one estimate need shots of their own.
        own = f"{name}_again{earlier[name]}" if earlier[name] else name
        parts.append(Part(readouts, scale, constant + sum(offsets) - scale * offset, own))
        earlier[name] += 1
    return parts


def _name_of(readouts: list[Readout]) -> str:
    name = readouts[0].name(readouts)
    if len(name) > _MAX_NAME_LENGTH:
        return f"{name[:12]}_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name
