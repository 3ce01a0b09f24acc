"""The square lattice: numbering of vertices, links and plaquettes."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from numbers import Integral
from typing import NamedTuple, TypeVar

from qiskit_d3.errors import InputError

MAX_SIDE = 100

Item = TypeVar("Item")


class Link(NamedTuple):
    """A directed link. It is a loop when both ends are one vertex."""

    source: int
    target: int


class Plaquette(NamedTuple):
    """The links of ``Tr(U_bottom U_right U_top† U_left†)``; on thin lattices some coincide."""

    bottom: int
    right: int
    top: int
    left: int


@dataclass(frozen=True)
class Lattice:
    """A lattice of `nx` by `ny` plaquettes.

    Vertices and plaquettes count from 0, x fastest. Horizontal links come first, then vertical
    ones, x fastest; they point along +x and +y. An open lattice may have one side of length 0,
    which makes it a chain.
    """

    nx: int
    ny: int
    periodic: bool = True

    def __post_init__(self) -> None:
        shortest = 1 if self.periodic else 0
        for side in (self.nx, self.ny):
            if not isinstance(side, Integral) or not shortest <= side <= MAX_SIDE:
                raise InputError(
                    f"each side of {'a periodic' if self.periodic else 'an open'} lattice is a "
                    f"whole number from {shortest} to {MAX_SIDE}, not {side!r}"
                )
        if self.nx == self.ny == 0:
            raise InputError("the lattice 0x0 has no link")

    @classmethod
    def parse(cls, text: str, periodic: bool = True) -> "Lattice":
        """Read ``NXxNY``."""
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})\s*", text)
        if not match:
            raise InputError(f"a lattice is written NXxNY, such as 2x1, not {text!r}")
        return cls(int(match[1]), int(match[2]), periodic)

    def __str__(self) -> str:
        return f"{'periodic' if self.periodic else 'open'} {self.nx}x{self.ny}"

    @property
    def _columns(self) -> int:
        return self.nx + (not self.periodic)

    @property
    def _rows(self) -> int:
        return self.ny + (not self.periodic)

    @property
    def num_vertices(self) -> int:
        return self._columns * self._rows

    @property
    def num_links(self) -> int:
        return self.nx * self._rows + self._columns * self.ny

    @property
    def num_plaquettes(self) -> int:
        return self.nx * self.ny

    def _vertex(self, x: int, y: int) -> int:
        return x % self._columns + self._columns * (y % self._rows)

    @cached_property
    def links(self) -> tuple[Link, ...]:
        at = self._vertex
        across = [Link(at(x, y), at(x + 1, y)) for y in range(self._rows) for x in range(self.nx)]
        up = [Link(at(x, y), at(x, y + 1)) for y in range(self.ny) for x in range(self._columns)]
        return (*across, *up)

    @cached_property
    def plaquettes(self) -> tuple[Plaquette, ...]:
        first_vertical = self.nx * self._rows
        return tuple(
            Plaquette(
                bottom=x + self.nx * y,
                right=first_vertical + self._vertex(x + 1, y),
                top=x + self.nx * ((y + 1) % self._rows),
                left=first_vertical + self._vertex(x, y),
            )
            for y in range(self.ny)
            for x in range(self.nx)
        )

    @cached_property
    def links_at(self) -> tuple[tuple[int, ...], ...]:
        """For each vertex, the links that touch it; a loop is listed once."""
        touching: list[list[int]] = [[] for _ in range(self.num_vertices)]
        for index, link in enumerate(self.links):
            for vertex in set(link):
                touching[vertex].append(index)
        return tuple(map(tuple, touching))

    def is_odd(self, vertex: int) -> bool:
        """Whether x + y is odd."""
        return sum(divmod(vertex, self._columns)) % 2 == 1

    def check_vertex(self, vertex: int) -> None:
        """Refuse anything but a vertex of this lattice."""
        if not isinstance(vertex, Integral) or not 0 <= vertex < self.num_vertices:
            raise InputError(
                f"the {self} lattice has vertices 0 to {self.num_vertices - 1}, not {vertex!r}"
            )

    def gauge_action(self, element: int, vertex: int) -> dict[int, tuple[int, int]]:
        """The (left, right) pair of ``U -> left U right^-1`` on each link at `vertex`."""
        ends = {index: self.links[index] for index in self.links_at[vertex]}
        return {
            index: (element * (link.source == vertex), element * (link.target == vertex))
            for index, link in ends.items()
        }

    def neighbourhood(self, vertices: Iterable[int], radius: int) -> list[int]:
        """The vertices at most `radius` links away from `vertices`."""
        found = frontier = set(vertices)
        for _ in range(min(radius, self.nx + self.ny)):
            near = {end for v in frontier for link in self.links_at[v] for end in self.links[link]}
            found, frontier = found | near, near - found
        return sorted(found)


def parallel_layers(
    items: Iterable[Item], uses: Callable[[Item], Iterable[Hashable]]
) -> list[list[Item]]:
    """Sort commuting `items` greedily into layers within which none share a resource."""
    layers: defaultdict[int, list[Item]] = defaultdict(list)
    busy: defaultdict[Hashable, set[int]] = defaultdict(set)
    for item in items:
        resources = list(uses(item))
        layer = next(n for n in count() if all(n not in busy[used] for used in resources))
        layers[layer].append(item)
        for used in resources:
            busy[used].add(layer)
    return list(layers.values())
