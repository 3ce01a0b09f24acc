"""The square lattice: numbering of vertices, links and plaquettes."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np

from qiskit_d3.errors import InputError, require_type, shown, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_SIDE = 1000
MAX_PLAQUETTES = 10_000

Item = TypeVar("Item")


class Link(NamedTuple):
    """A directed link. It is a loop when both ends are one vertex."""

    source: int
    target: int

    @property
    def is_loop(self) -> bool:
        return self.source == self.target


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

    Args:
        nx: The number of plaquettes along x.
        ny: The number along y.
        periodic: Whether opposite edges are joined. ``"periodic"`` and ``"open"`` are read too.

    Raises:
        InputError: If a side is no whole number in its range, or the lattice has no link.
    """

    nx: int
    ny: int = cast(int, None)  # required; the default lets its absence get a clear error
    periodic: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.nx, str) or self.ny is None:
            raise InputError('give both sides, as in Lattice(2, 1), or use Lattice.parse("2x1")')
        object.__setattr__(self, "periodic", _is_periodic(self.periodic))
        # A name is read as that of an open lattice, before the boundary is known.
        kind, shortest = ("a periodic", 1) if self.periodic else ("a", 0)
        for name in ("nx", "ny"):
            what = f"each side of {kind} lattice"
            side = whole_number(what, getattr(self, name), shortest, MAX_SIDE)
            object.__setattr__(self, name, side)
        if self.nx == self.ny == 0:
            raise InputError("the lattice 0x0 has no link")
        if self.num_plaquettes > MAX_PLAQUETTES:
            raise InputError(f"a lattice has at most {MAX_PLAQUETTES:,} plaquettes")

    @classmethod
    def parse(cls, text: str, periodic: bool = True) -> "Lattice":
        """Read ``NXxNY``, such as ``2x1``."""
        require_type("a lattice's name", text, str, '"2x1"')
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})\s*", text)
        if not match:
            raise InputError(f"a lattice is written NXxNY, such as 2x1, not {text!r}")
        return cls(int(match[1]), int(match[2]), periodic)

    def __str__(self) -> str:
        return f"{'periodic' if self.periodic else 'open'} {self.nx}x{self.ny}"

    @property
    def _columns(self) -> int:
        return self.nx if self.periodic else self.nx + 1

    @property
    def _rows(self) -> int:
        return self.ny if self.periodic else self.ny + 1

    @property
    def num_vertices(self) -> int:
        """The number of vertices."""
        return self._columns * self._rows

    @property
    def num_links(self) -> int:
        """The number of links."""
        return self.nx * self._rows + self._columns * self.ny

    @property
    def num_plaquettes(self) -> int:
        """The number of plaquettes."""
        return self.nx * self.ny

    @property
    def is_plane(self) -> bool:
        """Whether it is more than one plaquette wide, and so no ladder or chain."""
        return min(self.nx, self.ny) > 1

    def vertex_at(self, x: int, y: int) -> int:
        """The vertex at (x, y), round the lattice if need be."""
        return x % self._columns + self._columns * (y % self._rows)

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """For each link, its ``source`` and ``target`` vertex."""
        at = self.vertex_at
        across = [Link(at(x, y), at(x + 1, y)) for y in range(self._rows) for x in range(self.nx)]
        up = [Link(at(x, y), at(x, y + 1)) for y in range(self.ny) for x in range(self._columns)]
        return (*across, *up)

    @cached_property
    def plaquettes(self) -> tuple[Plaquette, ...]:
        """For each plaquette, its ``bottom``, ``right``, ``top`` and ``left`` link."""
        first_vertical = self.nx * self._rows
        return tuple(
            Plaquette(
                bottom=x + self.nx * y,
                right=first_vertical + self.vertex_at(x + 1, y),
                top=x + self.nx * ((y + 1) % self._rows),
                left=first_vertical + self.vertex_at(x, y),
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

    def position(self, vertex: int) -> tuple[int, int]:
        """The vertex's (x, y)."""
        y, x = divmod(vertex, self._columns)
        return x, y

    def separation(self, vertex: int, other: int) -> tuple[int, int]:
        """How many links lie between them along x and along y, by the shortest way."""
        ends = zip(self.position(vertex), self.position(other), (self.nx, self.ny), strict=True)
        dx, dy = (
            min(abs(a - b), n - abs(a - b)) if self.periodic else abs(a - b) for a, b, n in ends
        )
        return dx, dy

    def is_odd(self, vertex: int) -> bool:
        """Whether x + y is odd."""
        return sum(self.position(vertex)) % 2 == 1

    def stagger(self, vertex: int) -> int:
        """``(−1)^(x+y)``, the sign of the mass on `vertex`."""
        return -1 if self.is_odd(vertex) else 1

    def link_towards(self, vertex: int, dx: int, dy: int) -> int | None:
        """The link from `vertex` to its neighbour at (x + dx, y + dy); None at an open edge."""
        x, y = self.position(vertex)
        if not self.periodic and not (0 <= x + dx <= self.nx and 0 <= y + dy <= self.ny):
            return None
        source = self.vertex_at(x + min(dx, 0), y + min(dy, 0))
        if dy:
            return self.nx * self._rows + source
        x, y = self.position(source)
        return x + self.nx * y

    def draw(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the numbers and directions of vertices, links and plaquettes.

        Odd vertices, which matter fills at the start, are dark. On a periodic lattice, the last
        row and column repeat the first, in pale.

        Args:
            ax: Matplotlib axes to draw on.

        Returns:
            The figure.

        Raises:
            TooLargeError: If there are too many plaquettes for the numbers to be read.
        """
        from qiskit_d3.theory.drawing import draw_lattice

        return draw_lattice(self, ax)

    def check_vertex(self, vertex: int) -> None:
        """Raise `InputError` for anything but a vertex of this lattice."""
        self._check_index(vertex, self.num_vertices, "vertices")

    def check_link(self, link: int) -> None:
        """Raise `InputError` for anything but a link of this lattice."""
        self._check_index(link, self.num_links, "links")

    def check_plaquette(self, plaquette: int) -> None:
        """Raise `InputError` for anything but a plaquette of this lattice."""
        if not self.num_plaquettes:
            raise InputError(f"the {self} lattice has no plaquette")
        self._check_index(plaquette, self.num_plaquettes, "plaquettes")

    def _check_index(self, index: int, count: int, things: str) -> None:
        if not isinstance(index, Integral) or not 0 <= index < count:
            raise InputError(f"the {self} lattice has {things} 0 to {count - 1}, not {index!r}")

    def gauge_action(self, element: int, vertex: int) -> dict[int, tuple[int, int]]:
        """The (left, right) pair of ``U -> left U right^-1`` on each link at `vertex`."""
        actions = {}
        for link in self.links_at[vertex]:
            source, target = self.links[link]
            actions[link] = (element if source == vertex else 0, element if target == vertex else 0)
        return actions

    def neighbourhood(self, vertices: Iterable[int], radius: int) -> list[int]:
        """The vertices at most `radius` links away from `vertices`."""
        found = frontier = set(vertices)
        for _ in range(min(radius, self.nx + self.ny)):
            near = {end for v in frontier for link in self.links_at[v] for end in self.links[link]}
            found, frontier = found | near, near - found
        return sorted(found)


def _is_periodic(value: object) -> bool:
    if isinstance(value, bool | np.bool_ | Integral) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and (name := value.strip().lower()) in ("periodic", "open"):
        return name == "periodic"
    raise InputError(f'periodic is True, False, "periodic" or "open", not {shown(value)}')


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
