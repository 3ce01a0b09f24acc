"""How a lattice is laid out as a row of tensors, along its longer side."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.errors import InputError
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model

#: In a ladder, a plaquette, a hop and a Gauss law each lie within three neighbouring tensors.
_REACH = 3


def _middles(lattice: Lattice) -> tuple[list[tuple[int, int]], list[int]]:
    """In half links: each link's middle along the row and across it, and each vertex along it."""
    turn = -1 if lattice.ny > max(lattice.nx, 1) else 1
    first_upright = lattice.num_links - (lattice.nx + (not lattice.periodic)) * lattice.ny
    links = []
    for link, (source, _) in enumerate(lattice.links):
        (x, y), is_upright = lattice.position(source), link >= first_upright
        along, across = (2 * x + (not is_upright), 2 * y + is_upright)[::turn]
        links.append((along, across))
    return links, [2 * lattice.position(v)[::turn][0] for v in range(lattice.num_vertices)]


@dataclass(frozen=True)
class TensorRow:
    """The data wires of each tensor.

    In a ladder or chain, tensor 2x holds column x: its rung and its matter. Tensor 2x + 1 holds the
    links from there to the next column. In a plane each link has a tensor, in an order that snakes:
    up through a column, and down through the links to the next.

    Attributes:
        wires: For each tensor, its wires. The first is the lowest bit of its index.
        closed: Whether a bond joins the last tensor to the first.
        reach: How many neighbouring tensors gates may act on at once.
        plaquettes: In a plane, the tensors of each. Gates may act on those at once.
        stars: Likewise for the links at each vertex.
    """

    wires: tuple[tuple[int, ...], ...]
    closed: bool
    reach: int
    plaquettes: tuple[tuple[int, ...], ...] = ()
    stars: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, model: Model, whole: bool = False) -> "TensorRow":
        """The row of `model`. With `whole`, gates act on all of it at once, as on a state vector.

        Raises:
            InputError: If the order of the fermions does not follow the row.
        """
        lattice = model.lattice
        is_open_ladder = lattice.num_plaquettes and not lattice.periodic
        if model.has_matter and (lattice.is_plane or (is_open_ladder and not whole)):
            raise InputError(
                "the engine mps takes matter on open chains Nx0 and on periodic ladders. On the "
                f"{lattice} lattice, the fermions' order runs along one rail and then the next."
            )
        middles, vertices = _middles(lattice)
        if lattice.is_plane:
            places = [(along, across * (-1) ** along) for along, across in middles]
            snake = sorted(range(lattice.num_links), key=places.__getitem__)
            if lattice == Lattice(2, 2):  # a snake would cut all four plaquettes in its middle
                snake = [0, 2, 4, 5, 1, 3, 6, 7]
            place_of = {link: place for place, link in enumerate(snake)}
            plaquettes, stars = (
                tuple(tuple(sorted(map(place_of.__getitem__, links))) for links in groups)
                for groups in (lattice.plaquettes, lattice.links_at)
            )
            return cls(tuple(tuple(link_qubits(n)) for n in snake), False, 1, plaquettes, stars)
        wires = defaultdict[int, list[int]](list)
        for link, (along, _) in enumerate(middles):
            wires[along] += link_qubits(link)
        for vertex in range(model.num_sites):
            wires[vertices[vertex]] += site_qubits(model, vertex)
        filled = tuple(tuple(wires[along]) for along in sorted(wires))
        if whole:
            return cls(filled, closed=False, reach=len(filled))
        return cls(filled, lattice.periodic, min(_REACH, len(filled)))

    @property
    def snakes(self) -> bool:
        return bool(self.plaquettes)

    @cached_property
    def width(self) -> int:
        """The most `plaquettes` that one bond cuts."""
        changes = Counter(own[0] for own in self.plaquettes)
        changes.subtract(own[-1] for own in self.plaquettes)
        return max(accumulate(changes[position] for position in range(len(self))))

    def __len__(self) -> int:
        return len(self.wires)

    @property
    def homes(self) -> dict[int, int]:
        """For each wire, the position of its tensor."""
        return {wire: position for position, wires in enumerate(self.wires) for wire in wires}

    def stretch(self, first: int, length: int) -> list[int]:
        """The positions of `length` tensors from `first` on, round the end if need be."""
        return [(first + offset) % len(self) for offset in range(length)]

    def span(self, positions: Collection[int]) -> list[int]:
        """The shortest stretch that holds `positions`."""
        used = sorted(positions)
        first = used[0]
        if self.closed:  # begin after the widest gap
            first = max(used, key=lambda p: (p - used[used.index(p) - 1] - 1) % len(self))
        return self.stretch(first, 1 + max((position - first) % len(self) for position in used))

    @property
    def windows(self) -> list[list[int]]:
        """All positions that gates may act on at once."""
        if self.snakes:
            return [*map(list, self.plaquettes + self.stars)]
        count = len(self) if self.closed else len(self) - self.reach + 1
        return [self.stretch(first, self.reach) for first in range(count)]

    def largest_window(self, max_bond: int) -> int:
        """The most amplitudes in one of the `windows`, with its two bonds."""
        before = [0, *accumulate(map(len, self.wires))]

        def bond(qubits_beyond: int) -> int:
            return max_bond if self.closed else min(max_bond, 1 << qubits_beyond)

        return max(
            bond(before[own[0]]) * bond(before[-1] - before[own[-1] + 1])
            << sum(len(self.wires[position]) for position in own)
            for own in self.windows
        )

    def way(self, start: int, goal: int) -> list[int]:
        """The positions along the shortest way from `start` to `goal`, both included."""
        distance = goal - start
        if self.closed and 2 * abs(distance) > len(self):
            distance += len(self) if distance < 0 else -len(self)
        direction = 1 if distance > 0 else -1
        return [(start + direction * step) % len(self) for step in range(abs(distance) + 1)]
