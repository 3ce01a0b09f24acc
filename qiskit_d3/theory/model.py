"""The Hamiltonian: a lattice, its couplings and the spectrum that follows from them."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from qiskit_d3.errors import InputError, finite_number, finite_numbers, require_type, shown
from qiskit_d3.theory.group import D3, Group, group_named
from qiskit_d3.theory.lattice import Lattice

TRANSFER = "transfer"

#: Fermions in the site states (empty, a, b, ab).
OCCUPATION = np.array([0.0, 1.0, 1.0, 2.0])
#: The arguments of a `Model` beside its lattice. An experiment has them under the same names.
SETTINGS = ("coupling", "mass", "hopping", "group", "electric", "link_weights", "plaquette_weights")
MAX_SCALE = 1e9  # of energies and times; past it, rounding leaves no digit of a phase
LEVELS = "levels:"

#: A factor for each link or each plaquette. None stands for all 1.
Weights = tuple[float, ...] | None


def weight_of(weights: Weights, place: int) -> float:
    return weights[place] if weights else 1.0


def _checked_weights(name: str, value: object, count: int, places: str) -> Weights:
    if value is None:
        return None
    if len(weights := finite_numbers(name, value, MAX_SCALE)) != count:
        raise InputError(f"{name} lists {len(weights)} numbers for the lattice's {count} {places}")
    return weights or None


def checked_electric(text: object, group: Group) -> str:
    """``transfer``, ``laplacian:G,G,…`` or ``levels:E,E,…``, as it is stored."""
    name = "".join(text.lower().split()) if isinstance(text, str) else ""
    if name == TRANSFER:
        return name
    if name.startswith(LEVELS):
        return _checked_levels(name.removeprefix(LEVELS), group)
    if not re.fullmatch("laplacian:[0-9]{1,9}(,[0-9]{1,9})*", name):
        example = ",".join(map(str, group.classes[-1]))
        raise InputError(
            f"the electric term is {TRANSFER}; a Laplacian with its elements, such as laplacian:"
            f"{example}; or {LEVELS} with each representation's energy; not {shown(text)}"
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


def _checked_levels(text: str, group: Group) -> str:
    levels, signs = finite_numbers("levels", text, MAX_SCALE), len(group.irreps) - 2
    if len(levels) != len(group.irreps):
        raise InputError(
            f"{group} takes {len(group.irreps)} levels, not {len(levels)}: one for the trivial "
            f"representation, {signs} for the sign{'s' if signs > 1 else ''}, and one for τ"
        )
    return LEVELS + ",".join(repr(level).removesuffix(".0") for level in levels)


def _elements(laplacian: str) -> set[int]:
    return set(map(int, laplacian.partition(":")[2].split(",")))


@lru_cache(maxsize=256)
def electric_energies(group: Group, electric: str, coupling: float) -> tuple[float, ...]:
    """In each of the group's representations j.

    The transfer matrix gives ``−ln Σ_g exp(coupling Tr g) χ_j(g) / dim j``. A Laplacian gives
    ``Σ_{g in Γ} (1 − χ_j(g) / dim j)``.
    """
    if electric.startswith(LEVELS):
        return tuple(map(float, electric.removeprefix(LEVELS).split(",")))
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


@dataclass(frozen=True)
class Model:
    """The Kogut–Susskind theory, ``H = H_E + H_B + H_m + H_J``.

    ``H_B = −(1/g²) Σ Tr U_plaquette``. Either of `mass` and `hopping` adds staggered two-colour
    fermions, with ``H_m = mass Σ (−1)^(x+y) ψ†ψ`` and ``H_J = hopping Σ (ψ† U ψ + h.c.)``.

    Args:
        lattice: Where the links are.
        coupling: 1/g², above 0.
        mass: The staggered mass; 0 if only `hopping` is given.
        hopping: The hopping strength; 1 if only `mass` is given. With 0, charges are static.
        group: ``"D3"``, ``"D4"`` or ``"Q8"``. The attribute holds its tables, such as ``product``.
        electric: H_E of a link. ``"transfer"`` is minus the logarithm of the transfer matrix
            ``exp(Tr(U' U†) / g²)``. ``"laplacian:3,4,5"`` is ``|Γ| − Σ_{g in Γ} L_g``, where Γ
            holds these elements, and L_g multiplies the link by g. ``"levels:-1,10,0"`` lists the
            `electric_energies`, whatever the coupling is.
        link_weights: A factor for each link's electric term.
        plaquette_weights: A factor for each plaquette's magnetic term.

    Raises:
        InputError: If a number is not finite, matter cannot be staggered on the lattice, the group
            is unknown, Γ is not closed under inverse and conjugation, or a list has a wrong length.
    """

    lattice: Lattice
    coupling: float = 0.5
    mass: float | None = None
    hopping: float | None = None
    group: Group = D3
    electric: str = TRANSFER
    link_weights: Weights = None
    plaquette_weights: Weights = None

    def __post_init__(self) -> None:
        require_type("lattice", self.lattice, Lattice, "Lattice(2, 1)")
        object.__setattr__(self, "coupling", finite_number("coupling", self.coupling))
        if self.coupling <= 0:
            raise InputError(f"coupling must be finite and above 0, not {self.coupling!r}")
        object.__setattr__(self, "group", group_named(self.group))
        object.__setattr__(self, "electric", checked_electric(self.electric, self.group))
        for name, count, places in (
            ("link_weights", self.lattice.num_links, "links"),
            ("plaquette_weights", self.lattice.num_plaquettes, "plaquettes"),
        ):
            object.__setattr__(
                self, name, _checked_weights(name, getattr(self, name), count, places)
            )
        if self.mass is None and self.hopping is None:
            return
        for name, default in (("mass", 0.0), ("hopping", 1.0)):
            value = getattr(self, name)
            object.__setattr__(self, name, default if value is None else finite_number(name, value))
        sides = (self.lattice.nx, self.lattice.ny)
        if self.lattice.periodic and any(side > 1 and side % 2 for side in sides):
            raise InputError(
                f"matter cannot be staggered on the {self.lattice} lattice: "
                "a periodic side must have an even length, or length 1"
            )

    def settings(self) -> dict[str, Any]:
        """The arguments but the lattice, as plain values."""
        return {key: getattr(self, key) for key in SETTINGS} | {"group": self.group.name}

    @property
    def has_matter(self) -> bool:
        """Whether there are fermions."""
        return self.mass is not None

    @property
    def is_weighted(self) -> bool:
        """Whether its links or its plaquettes have weights."""
        return bool(self.link_weights or self.plaquette_weights)

    @property
    def num_sites(self) -> int:
        """Matter sites: one per vertex, or none in the pure gauge theory."""
        return self.lattice.num_vertices if self.has_matter else 0

    @property
    def num_qubits(self) -> int:
        """Data qubits: three per link, then two per site."""
        return 3 * self.lattice.num_links + 2 * self.num_sites

    @property
    def dimension(self) -> int:
        """The dimension of the space of links and sites, unused codes aside."""
        return self.group.order**self.lattice.num_links * 4**self.num_sites

    @property
    def physical_dimension(self) -> int:
        """The number of gauge-invariant states: a sum over conjugacy classes."""
        loops = self.lattice.num_links - self.lattice.num_vertices
        group, total = self.group, Fraction()
        for members in group.classes:
            on_a_site = round(group.charge_operator(members[0], odd=False).trace().real)
            total += Fraction(group.order, len(members)) ** loops * on_a_site**self.num_sites
        return int(total)

    @property
    def electric_energies(self) -> tuple[float, ...]:
        """A link's energy in the trivial representation, in each sign representation, and in τ."""
        return electric_energies(self.group, self.electric, self.coupling)

    def link_hamiltonian(self) -> np.ndarray:
        """H_E on one link, as a matrix in the group basis."""
        return self.group.by_irrep(self.electric_energies).real

    def energy_bounds(self) -> tuple[float, float]:
        """Two numbers between which the whole spectrum lies."""
        lattice, electric = self.lattice, self.electric_energies
        magnetic = [-self.coupling * trace for trace in self.group.traces]
        by_link = np.outer(self.link_weights or np.ones(lattice.num_links), electric)
        by_plaquette = np.outer(self.plaquette_weights or np.ones(lattice.num_plaquettes), magnetic)
        # A site holds two fermions at most, and each has a hopping energy of 2 at most.
        matter = 2 * abs(self.mass or 0) * self.num_sites
        matter += 4 * abs(self.hopping or 0) * lattice.num_links
        return (
            float(by_link.min(axis=1).sum() + by_plaquette.min(axis=1).sum()) - matter,
            float(by_link.max(axis=1).sum() + by_plaquette.max(axis=1).sum()) + matter,
        )

    def matter_product(self, order: int) -> list[tuple[int | None, float]]:
        """The matter factors of a step, in turn, each with its share of dt.

        None stands for the mass term, and a number for that link's hopping term.
        """
        hops = list(range(self.lattice.num_links)) if self.hopping else []
        *outer, middle = [None, *hops]
        if order == 1:
            return [(term, 1.0) for term in (*outer, middle)]
        halves = [(term, 0.5) for term in outer]
        return [*halves, (middle, 1.0), *reversed(halves)]

    def staggered_mass(self, vertex: int) -> float:
        """The energy of one fermion on `vertex`."""
        return (self.mass or 0.0) * self.lattice.stagger(vertex)


def require_model(model: object) -> None:
    """Raise `InputError` for anything but a `Model`."""
    require_type("model", model, Model, "Model(Lattice(2, 1))")
