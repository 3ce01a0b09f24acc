"""Repeats of a circuit that hold the very same shots, as from a fixed seed or a copied file."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import gammaln

from qiskit_d3.records.outcomes import Outcomes

COPIES_NOTE = "Repeats with the very same counts, as from a fixed seed, count once"
#: Equal repeats are taken for copies, if chance would make them so less often than this.
_COINCIDENCE = 1e-6


def counted_once(repeats: Sequence[Outcomes]) -> tuple[list[Outcomes], list[int]]:
    """The `repeats`, and the places of those that are copies of one another.

    Such copies share out the shots of the first, which must be in random order. So each shot counts
    once, and the repeats scatter as independent ones do.
    """
    kept, copies = list(repeats), list[int]()
    for places, counts in _equal([np.hstack([*own.values()]) for own in repeats]):
        shots = counts.sum()
        # No distribution gives these counts more often than that of their own shares.
        log_chance = (
            gammaln(shots + 1) + (counts * np.log(counts / shots) - gammaln(counts + 1)).sum()
        )
        ways = math.comb(len(repeats), len(places))
        if (len(places) - 1) * log_chance + math.log(ways) < math.log(_COINCIDENCE):
            copies += places
            for turn, place in enumerate(places):
                kept[place] = {
                    n: bits[turn :: len(places)] for n, bits in repeats[places[0]].items()
                }
    return kept, sorted(copies)


def _equal(repeats: Sequence[np.ndarray]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each group of two or more with the same counts: their places, and those counts."""
    alike = defaultdict(list)
    for place, bits in enumerate(repeats):  # a quick test, which spares most the sorting
        alike[len(bits), bits.sum(axis=0).tobytes()].append(place)
    for candidates in (places for places in alike.values() if len(places) > 1):
        groups: dict[bytes, tuple[list[int], np.ndarray]] = {}
        for place in candidates:
            outcomes, counts = np.unique(repeats[place], axis=0, return_counts=True)
            groups.setdefault(outcomes.tobytes() + counts.tobytes(), ([], counts))[0].append(place)
        yield from (group for group in groups.values() if len(group[0]) > 1)
