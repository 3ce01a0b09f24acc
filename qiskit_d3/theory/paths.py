"""Paths on the lattice, and the product of the links along them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.lattice import Lattice

MAX_LENGTH = 4000

_DIRECTIONS = {"r": (1, 0), "u": (0, 1), "l": (-1, 0), "d": (0, -1)}


class Move(NamedTuple):
    """A link, passed along its direction (the factor U) or against it (U†)."""

    link: int
    forward: bool

    @property
    def back(self) -> "Move":
        return Move(self.link, not self.forward)


@dataclass(frozen=True)
class Path:
    """The `moves` from the vertex `start` to `end`, spelled by `letters`."""

    start: int
    letters: str
    moves: tuple[Move, ...]
    end: int

    @classmethod
    def parse(cls, lattice: Lattice, start: int, letters: str) -> "Path":
        """Follow the letters r, u, l and d (right, up, left, down) from `start`."""
        lattice.check_vertex(start)
        if not 0 < len(letters) <= MAX_LENGTH or set(letters) - set(_DIRECTIONS):
            raise InputError(f"a path is 1 to {MAX_LENGTH} of the letters r, u, l and d")
        vertex, moves = start, []
        for number, letter in enumerate(letters, start=1):
            dx, dy = _DIRECTIONS[letter]
            link, forward = lattice.link_towards(vertex, dx, dy), dx + dy > 0
            if link is None:
                raise InputError(
                    f"move {number} of the path, {letter!r} from vertex {vertex}, leaves the "
                    f"{lattice} lattice"
                )
            moves.append(Move(link, forward))
            vertex = lattice.links[link].target if forward else lattice.links[link].source
        return cls(start, letters, tuple(moves), vertex)

    @classmethod
    def round_plaquette(cls, lattice: Lattice, plaquette: int) -> "Path":
        """Anticlockwise, from the plaquette's lower left corner."""
        return cls.parse(
            lattice, lattice.links[lattice.plaquettes[plaquette].bottom].source, "ruld"
        )

    def __str__(self) -> str:
        return f"{self.start}:{self.letters}"

    @property
    def links(self) -> set[int]:
        return {move.link for move in self.moves}

    def require_closed(self) -> None:
        if self.end != self.start:
            raise InputError(
                f"the path is not closed: it starts at vertex {self.start} and ends at {self.end}"
            )


def backwards(moves: Sequence[Move]) -> list[Move]:
    """The moves whose product is the inverse."""
    return [move.back for move in reversed(moves)]


def without_backtracks(moves: Sequence[Move], closed: bool) -> list[Move]:
    """Cancel each ``U U†``. Under the trace of a `closed` path, the two ends cancel too."""
    kept: list[Move] = []
    for move in moves:
        if kept and kept[-1] == move.back:
            kept.pop()
        else:
            kept.append(move)
    while closed and len(kept) > 1 and kept[0] == kept[-1].back:
        kept = kept[1:-1]
    return kept


def from_single_link(loop: Sequence[Move], but: Collection[int] = ()) -> list[Move] | None:
    """A loop of the same trace that starts forward on a link that it passes only once, if any."""
    links = [move.link for move in loop]
    for index, move in enumerate(loop):
        if links.count(move.link) == 1 and move.link not in but:
            rest = [*loop[index + 1 :], *loop[:index]]
            # Every element has the trace of its inverse.
            return [move, *rest] if move.forward else [move.back, *backwards(rest)]
    return None


def product_along(
    group: Group, moves: Sequence[Move], elements: Mapping[int, np.ndarray] | Sequence[np.ndarray]
) -> np.ndarray:
    """The ordered product, where link l holds the group elements ``elements[l]``."""
    total = np.zeros((), dtype=int)
    for link, forward in moves:
        total = group.product[total, elements[link] if forward else group.inverse[elements[link]]]
    return total
