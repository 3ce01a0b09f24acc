"""The factors by which the noise is amplified."""

import math
from fractions import Fraction

import numpy as np

from qiskit_d3.errors import InputError, shown

MAX_NOISE_SCALE = 9

#: Enough for every multiple of 0.1 or 0.25.
_MOST_FOLDINGS = 20


def count_foldings(scale: float) -> int:
    """How many circuits it takes to treat all gates alike: at 1.5, each is folded in one of 4."""
    return Fraction((scale - 1) / 2).limit_denominator(_MOST_FOLDINGS).denominator


def read_scales(value: object) -> tuple[float, ...]:
    """Whole scales stay whole numbers, as they are part of stored names."""
    entries = value.split(",") if isinstance(value, str) else value
    try:
        scales = sorted(float(entry) for entry in entries)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise InputError(f"expected a list of numbers, such as 1,2, not {shown(value)}") from None
    in_range = all(1 <= scale <= MAX_NOISE_SCALE for scale in scales)
    gaps = np.diff(scales).round(9)
    if not in_range or not 2 <= len(scales) <= 5 or scales[0] != 1 or min(gaps) < 0.2:
        raise InputError(
            f"give 2 to 5 noise scales: 1, and others up to {MAX_NOISE_SCALE}, at least 0.2 apart"
        )
    return tuple(int(scale) if scale.is_integer() else scale for scale in scales)


def share_of_folding(samples: int, scale: float) -> int:
    """One folding's part of the `samples` of its noise scale."""
    return math.ceil(samples / count_foldings(scale))
