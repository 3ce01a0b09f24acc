"""A quench, and its layers: Trotter steps, those of a ramp, or fitted ones."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.initial import for_sector, is_gauge_invariant
from qiskit_d3.phases import announce
from qiskit_d3.qudit.sector.stand_ins import stand_ins
from qiskit_d3.theory.layers import Fit, FittedPoint, Layer, Stack
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.states import InitialState, Unnamed

_RAMP_TOLERANCE = 1e-3  # bounds a staircase's error; those measured are a third of it or less
_PROBED_STAIRS, _MAX_STAIRS = 16, 1000


@dataclass(frozen=True)
class Quench:
    """The physics, and its evolution in time.

    Attributes:
        points: The step numbers of the time points that are measured.
        ramp: The last coupling, or that of each step.
        fitted_layers: The most layers of the `fit`, which takes the place of Trotter steps.
    """

    model: Model
    start: InitialState
    dt: float
    steps: int
    points: tuple[int, ...]
    order: int
    ramp: float | tuple[float, ...] | None
    fitted_layers: int | None
    fit: Fit | None

    @property
    def depth(self) -> int:
        """No circuit has more layers."""
        return self.fitted_layers or self.points[-1]

    @property
    def models_of_steps(self) -> list[Model]:
        """That of each step of a ramp, or else the one of all steps."""
        if not (self.ramp and self.steps):
            return [self.model]
        if isinstance(self.ramp, tuple):
            return [replace(self.model, coupling=coupling) for coupling in self.ramp]
        return self.staircase(self.steps)

    def staircase(self, stairs: int) -> list[Model]:
        """A linear ramp in equal parts, each with the coupling of its middle."""
        assert isinstance(self.ramp, float)
        first, middles = self.model.coupling, (np.arange(stairs) + 0.5) / stairs
        return [replace(self.model, coupling=c) for c in first + (self.ramp - first) * middles]

    @cached_property
    def trotter_stack(self) -> Stack:
        steps = [Layer.trotter(model, self.dt, self.order) for model in self.models_of_steps]
        return Stack.trotter(steps, self.points)

    @property
    def stacks(self) -> list[Stack]:
        """The layers of every time point."""
        return self.fit.stacks if self.fit else [self.trotter_stack]

    def circuit_stacks(self, may_merge: bool) -> tuple[list[Stack], Stack]:
        """The `stacks` and the `trotter_stack`, with second-order half steps merged if they may."""
        trotter = self.trotter_stack
        if self.order == 2 and may_merge:
            # The first half step only gives a phase to an eigenstate of H_E.
            trotter = trotter.with_merged_halves(not self.start.is_electric_eigenstate)
        return self.stacks if self.restarts else [trotter], trotter

    @property
    def depths(self) -> dict[int, int]:
        """The layers of each time point's circuit."""
        return {point: depth for stack in self.stacks for point, depth in stack.depths.items()}

    @property
    def layers(self) -> int:
        """How many it takes to reach every time point."""
        return sum(stack.depth for stack in self.stacks)

    @property
    def restarts(self) -> bool:
        """Whether each time point has layers of its own."""
        return self.fitted_layers is not None

    @property
    def has_equal_steps(self) -> bool:
        return not (self.restarts or self.ramp)

    @property
    def digest(self) -> str:
        """Tells apart layers whose angles do not follow from the settings."""
        return self.fit.digest if self.fit else ""

    def stretches(self, parts: int) -> tuple[list[tuple[Model, int]], int]:
        """Continuous time up to the last time point, as Hamiltonians that last so many intervals.

        Also gives the intervals in each of a step's `parts`. A linear ramp is followed by a
        staircase, whose error falls as the square of its stairs' width.
        """
        steps = self.points[-1]
        if not self.ramp or not steps:
            return [(self.model, steps * parts)], 1
        if isinstance(self.ramp, tuple):
            return [(model, parts) for model in self.models_of_steps[:steps]], 1
        widths = [np.ptp(model.energy_bounds()) for model in self.staircase(_PROBED_STAIRS)]
        swing = _PROBED_STAIRS * np.abs(np.diff(widths)).max() / self.model.lattice.num_links
        needed = math.sqrt(swing * self.steps * self.dt / (12 * _RAMP_TOLERANCE))
        count = self.steps * parts
        finer = min(max(1, math.ceil(needed / count)), _MAX_STAIRS // count + 1)
        stairs = self.staircase(count * finer)[: steps * parts * finer]
        return [(model, 1) for model in stairs], finer

    @property
    def last_coupling(self) -> float | None:
        """That at the end of a ramp; None if there is none."""
        if not self.steps:
            return None
        return self.ramp[-1] if isinstance(self.ramp, tuple) else self.ramp


def quenches_to_fit(
    model: Model, start: InitialState
) -> Sequence[tuple[Model, InitialState | np.ndarray]]:
    """As `stand_ins`, with a state that has no formula as its vector."""
    quenches = stand_ins(model, start)
    if not isinstance(start, Unnamed):
        return quenches
    if not is_gauge_invariant(start, model):
        raise InputError(
            "fitted_layers works among the gauge-invariant states, and the initial circuit's is not"
        )
    return [(model, for_sector(start, model))]


@lru_cache(maxsize=16)
def fit_of(quench: Quench) -> Fit:
    from qiskit_d3.qudit.sector.fitting import fit_layers  # SciPy is slow to import

    announce("fitting the layers")
    order = quench.order if quench.model.has_matter else 1  # it is that of the matter's factors
    quenches = quenches_to_fit(quench.model, quench.start)
    most = quench.fitted_layers or 1
    return fit_layers(quenches, order, quench.dt, quench.points, most, _is_wider(quench, quenches))


@lru_cache(maxsize=16)
def steps_on_stand_ins(quench: Quench) -> Sequence[FittedPoint]:
    """How far its Trotter steps are off on a small lattice. Empty if none can tell that quickly."""
    from qiskit_d3.qudit.sector.fitting import errors_of_steps  # SciPy is slow to import

    with suppress(InputError):
        if not quench.ramp:
            quenches = quenches_to_fit(quench.model, quench.start)[:1]
            stack, is_wider = quench.trotter_stack, _is_wider(quench, quenches)
            return errors_of_steps(*quenches[0], stack, quench.dt, is_wider)
    return ()


def _is_wider(quench: Quench, solved: Sequence[tuple[Model, object]]) -> bool:
    lattice, largest = quench.model.lattice, solved[-1][0].lattice
    return lattice.is_plane and lattice.num_plaquettes > largest.num_plaquettes
