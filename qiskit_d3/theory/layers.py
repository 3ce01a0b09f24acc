"""A circuit's layers. Trotter steps are one way to choose their angles, and a `Fit` is another."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import add
from typing import Any

from qiskit_d3.theory.model import Model, Weights

Energies = tuple[float, ...]


@dataclass(frozen=True)
class Layer:
    """The magnetic, matter and electric factors in turn, each ``exp(−i time × energy)``.

    Its gates are the same whatever the energies are.

    Attributes:
        magnetic: A plaquette's energy for each of the group's `traces`.
        electric: A link's energy in each of the group's `irreps`.
        mass: In place of the model's.
        hopping: Likewise.
        order: That of the product of the matter factors.
        before: The energies of one more electric factor, which comes first.
        time: A number, or for a circuit also a ``Parameter``.
        link_weights: For its circuit: the model's, unless the layer is a twin's.
        plaquette_weights: Likewise.
    """

    magnetic: Energies
    electric: Energies
    mass: float = 0.0
    hopping: float = 0.0
    order: int = 1
    before: Energies | None = None
    time: Any = 1.0
    link_weights: Weights = None
    plaquette_weights: Weights = None

    @classmethod
    def trotter(cls, model: Model, dt: Any, order: int = 1) -> "Layer":
        """A whole step: B, matter, E at first order, and E/2, B, matter, E/2 at second."""
        magnetic = tuple(-model.coupling * trace for trace in model.group.traces)
        electric = tuple(energy / order for energy in model.electric_energies)
        matter = model.mass or 0.0, model.hopping or 0.0
        before = electric if order == 2 else None
        return cls(magnetic, electric, *matter, order, before, dt).weighted_as(model)

    def weighted_as(self, model: Model) -> "Layer":
        return replace(
            self, link_weights=model.link_weights, plaquette_weights=model.plaquette_weights
        )

    def time_on_link(self, link: int) -> Any:
        """A weight only stretches the time of its factor."""
        return self.time * self.link_weights[link] if self.link_weights else self.time

    def on_plaquette(self, plaquette: int) -> "Layer":
        """With the `time` of that plaquette's factor."""
        weights = self.plaquette_weights
        return replace(self, time=self.time * weights[plaquette]) if weights else self


@dataclass(frozen=True)
class Stack:
    """Circuits that begin alike.

    Attributes:
        layers: In turn. The last of them repeats for as long as needed.
        depths: For each time point, by its step number, how many layers its circuit has.
        last_electric: Likewise in turn: the electric energies of a layer that ends its circuit, if
            they are others.
    """

    layers: tuple[Layer, ...]
    depths: dict[int, int]
    last_electric: tuple[Energies, ...] = ()

    @classmethod
    def trotter(cls, steps: Sequence[Layer], points: Sequence[int]) -> "Stack":
        return cls(tuple(steps), {point: point for point in points})

    def with_merged_halves(self, needs_first_half: bool) -> "Stack":
        """Second-order steps in a row have one electric factor between them, and not two."""
        steps = [self.layer(index) for index in range(max(len(self.layers), 2) + 1)]
        first, *rest = (
            replace(step, before=None, electric=tuple(map(add, step.electric, later.electric)))
            for step, later in pairwise(steps)
        )
        first = replace(first, before=steps[0].before if needs_first_half else None)
        return Stack((first, *rest), self.depths, tuple(step.electric for step in steps))

    @property
    def depth(self) -> int:
        return max(self.depths.values())

    def layer(self, index: int, last: bool = False) -> Layer:
        """Layer number `index`, which may be the `last` of its circuit."""
        layer = self.layers[min(index, len(self.layers) - 1)]
        if last and self.last_electric:
            return replace(layer, electric=self.last_electric[min(index, len(self.layers) - 1)])
        return layer

    def of_depth(self, depth: int) -> list[Layer]:
        """The layers of one circuit."""
        return [self.layer(index, last=index == depth - 1) for index in range(depth)]


@dataclass(frozen=True)
class FittedPoint:
    """The layers of one time point, and how near they come to its exact state.

    Attributes:
        step: The time point's step number.
        layers: Their `time` is 1, so their energies are angles.
        infidelity: ``1 − |<exact|fitted>|²``, on the lattice of the fit.
        reached: Whether that is small enough to call it the state of this time.
        errors: For each kind of term, the most that one is off, there or on the lattice of the
            check. For a wider plane, it is raised by what that would add.
    """

    step: int
    layers: tuple[Layer, ...]
    infidelity: float
    reached: bool
    errors: dict[str, float]


@dataclass(frozen=True)
class Fit:
    """Layers whose angles are fitted to the exact state at each time point.

    Attributes:
        lattice: The one that was solved: the experiment's, or a smaller one of its kind.
        checked_on: In the second case, a larger one on which the angles were tried.
        points: One for each time point.
    """

    lattice: str
    checked_on: str | None
    points: tuple[FittedPoint, ...]

    @property
    def stacks(self) -> list[Stack]:
        """No two time points share a layer."""
        return [Stack(point.layers, {point.step: len(point.layers)}) for point in self.points]

    @property
    def digest(self) -> str:
        """Tells fits apart, unless they differ only by rounding."""
        layers = (layer for point in self.points for layer in point.layers)
        angles = [f"{angle:z.4f}" for each in layers for angle in (*each.magnetic, *each.electric)]
        return hashlib.sha256(repr(angles).encode()).hexdigest()[:16]
