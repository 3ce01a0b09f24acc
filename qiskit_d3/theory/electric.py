"""A link's electric energy in each representation: the transfer matrix's, or a Laplacian's."""

import math
import re
from fractions import Fraction
from functools import lru_cache

from qiskit_d3.errors import InputError, shown
from qiskit_d3.theory.group import Group

TRANSFER = "transfer"


def checked_electric(text: object, group: Group) -> str:
    """``transfer`` or ``laplacian:G,G,…``, as it is stored."""
    name = "".join(text.lower().split()) if isinstance(text, str) else ""
    if name == TRANSFER:
        return name
    if not re.fullmatch("laplacian:[0-9]{1,9}(,[0-9]{1,9})*", name):
        example = ",".join(map(str, group.classes[-1]))
        raise InputError(
            f"the electric term is {TRANSFER}, or a Laplacian with its elements, such as "
            f"laplacian:{example}, not {shown(text)}"
        )
    elements = _elements(name)
    for element in elements:
        group.check_element(element)
    # Each element of these groups is in one class with its inverse.
    closed = {g for members in group.classes if elements.intersection(members) for g in members}
    if missing := sorted(closed - elements):
        raise InputError(
            f"the set of {name} is not closed under inverse and conjugation in {group}, so the "
            f"term would not be gauge invariant; add {','.join(map(str, missing))}"
        )
    return f"laplacian:{','.join(map(str, sorted(elements)))}"


def _elements(laplacian: str) -> set[int]:
    return set(map(int, laplacian.partition(":")[2].split(",")))


@lru_cache(maxsize=256)
def electric_energies(group: Group, electric: str, coupling: float) -> tuple[float, ...]:
    """In each of the group's representations j.

    The transfer matrix gives ``−ln Σ_g exp(coupling Tr g) χ_j(g) / dim j``. A Laplacian gives
    ``Σ_{g in Γ} (1 − χ_j(g) / dim j)``.
    """
    ratios = group.characters / group.characters[:, :1]
    if electric != TRANSFER:
        return tuple((1 - ratios[:, sorted(_elements(electric))]).sum(axis=1).tolist())
    # In exact fractions of exp(−coupling), nothing cancels at small coupling or overflows at large.
    decay = 1 + Fraction(math.expm1(-coupling))
    weights = [decay ** (2 - int(trace)) for trace in group.trace]
    sums = (
        sum((Fraction(r) * w for r, w in zip(row, weights, strict=True)), Fraction())
        for row in ratios
    )
    return tuple(-2 * coupling - _logarithm(total) for total in sums)


def _logarithm(value: Fraction) -> float:
    if value > 1e-300:
        return math.log(value)
    return math.log(value.numerator) - math.log(value.denominator)
