"""How a ladder or chain is laid out as a row of tensors."""

from collections.abc import Collection
from dataclasses import dataclass

from qiskit_d3.circuits.encoding import link_qubits, site_qubits
from qiskit_d3.errors import InputError
from qiskit_d3.theory.model import Model

#: A plaquette, a hop and a Gauss law each lie within three neighbouring tensors.
_REACH = 3


@dataclass(frozen=True)
class Row:
    """The data wires of each tensor.

    Tensor 2x holds column x of the lattice: its vertical link and its matter. Tensor 2x + 1 holds
    the horizontal links from there to the next column.

    Attributes:
        wires: For each tensor, its wires. The first is the lowest bit of its index.
        closed: Whether a bond joins the last tensor to the first.
        reach: How many neighbouring tensors gates may act on at once.
    """

    wires: tuple[tuple[int, ...], ...]
    closed: bool
    reach: int

    @classmethod
    def of(cls, model: Model, whole: bool = False) -> "Row":
        """The row of `model`. With `whole`, gates act on all of it at once, as on a state vector.

        Raises:
            InputError: If the lattice is no ladder or chain along x.
        """
        lattice = model.lattice
        if lattice.ny > 1:
            turned = f" Turn it into {lattice.ny}x{lattice.nx}." if lattice.nx < 2 else ""
            raise InputError(
                f"the engine mps takes ladders Nx1 and chains Nx0, not the {lattice} lattice."
                + turned
            )
        if model.has_matter and lattice.ny and not lattice.periodic and not whole:
            raise InputError(
                "the engine mps takes matter on open chains Nx0 and on periodic ladders. On an "
                "open ladder, the fermions' order runs along one rail and then the other."
            )
        columns = lattice.nx if lattice.periodic else lattice.nx + 1
        wires: list[list[int]] = [[] for _ in range(columns + lattice.nx)]
        for link, (source, _) in enumerate(lattice.links):
            horizontal = link < lattice.num_links - columns * lattice.ny
            wires[2 * (source % columns) + int(horizontal)] += link_qubits(link)
        for vertex in range(model.num_sites):
            wires[2 * (vertex % columns)] += site_qubits(model, vertex)
        filled = tuple(tuple(group) for group in wires if group)
        if whole:
            return cls(filled, closed=False, reach=len(filled))
        return cls(filled, lattice.periodic, min(_REACH, len(filled)))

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
        """Every stretch that gates may act on at once."""
        count = len(self) if self.closed else len(self) - self.reach + 1
        return [self.stretch(first, self.reach) for first in range(count)]

    @property
    def window_qubits(self) -> int:
        """The most data qubits in one of the `windows`."""
        return max(sum(len(self.wires[position]) for position in w) for w in self.windows)

    def way(self, start: int, goal: int) -> list[int]:
        """The positions along the shortest way from `start` to `goal`, both included."""
        distance = goal - start
        if self.closed and 2 * abs(distance) > len(self):
            distance += len(self) if distance < 0 else -len(self)
        direction = 1 if distance > 0 else -1
        return [(start + direction * step) % len(self) for step in range(abs(distance) + 1)]
