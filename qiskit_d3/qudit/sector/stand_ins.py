"""Small lattices that stand in for one that is too large to solve."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

from qiskit_d3.errors import InputError
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.paths import Path
from qiskit_d3.theory.states import FluxLine, InitialState, PlaquetteState, Unnamed

#: The most gauge-invariant states of a lattice that angles are fitted on, and are checked on.
MOST_TO_FIT, MOST_TO_CHECK = 1500, 50_000
_LONGEST_SIDE = 9  # not even a chain with matter is checked beyond it

StandIn = tuple[Model, InitialState]


def stand_ins(model: Model, start: InitialState) -> list[StandIn]:
    """The quench to fit. If that is on a smaller lattice, a larger one follows, to check on.

    Raises:
        InputError: If there is no such pair.
    """
    if model.physical_dimension <= MOST_TO_FIT:
        return [(model, start)]
    too_large = f"fitted_layers cannot solve the {model.lattice} lattice, and"
    if isinstance(start, Unnamed):
        raise InputError(
            f"{too_large} an initial circuit or vector does not carry over to a smaller one"
        )
    if model.is_weighted:
        raise InputError(
            f"{too_large} weights do not carry over to a smaller one. Use Trotter steps."
        )
    smaller = list(_smaller_models(model))
    small = [each for each in smaller if each.physical_dimension <= MOST_TO_FIT]
    larger = [each for each in smaller if each not in small]
    if not small or not larger:
        raise InputError(
            f"{too_large} with matter there is no smaller one to check the angles on. Use Trotter "
            "steps, or a chain Nx0."
        )
    holding = [(each, moved) for each in smaller if (moved := _moved(start, model, each))]
    fitted = [quench for quench in holding if quench[0] in small]
    checked = [quench for quench in holding if quench[0] in larger]
    if not fitted or not checked:
        raise InputError(
            f"{too_large} the start {start} does not fit on a small one such as the "
            f"{small[-1].lattice}. Take Trotter steps, or a shorter path."
        )
    # The angles of the ring 3x1 suit a long ladder better than those of 4x1 or 5x1 do.
    of_three = [(m, s) for m, s in fitted if m.lattice.periodic and m.lattice.num_plaquettes == 3]
    return [(of_three or fitted)[-1], checked[0]]


def _smaller_models(model: Model) -> Iterator[Model]:
    """Those that can be checked on, smallest first. A ladder stays one, and so does a plane."""
    lattice = model.lattice
    sides = [range(min(n, 2), min(n, _LONGEST_SIDE) + 1) for n in (lattice.nx, lattice.ny)]
    for nx, ny in sorted(product(*sides), key=lambda sides: max(sides[0], 1) * max(sides[1], 1)):
        with suppress(InputError):  # matter cannot be staggered on every ring
            smaller = replace(model, lattice=Lattice(nx, ny, lattice.periodic))
            if smaller.physical_dimension <= MOST_TO_CHECK:
                yield smaller


def _moved(start: InitialState, model: Model, smaller: Model) -> InitialState | None:
    """`start` on the `smaller` lattice, if its path keeps its shape there."""
    if isinstance(start, PlaquetteState) and start.fluxes:
        return None
    if not isinstance(start, FluxLine):
        return start

    def shape(path: Path, lattice: Lattice) -> tuple:
        ends = {end for link in path.links for end in lattice.links[link]}
        colour = model.has_matter and lattice.is_odd(path.start)
        return len(path.links), len(ends), path.start == path.end, colour

    lattice = smaller.lattice
    middle_first = sorted(range(lattice.num_vertices), key=lambda v: -len(lattice.links_at[v]))
    for vertex in middle_first:
        with suppress(InputError):  # the path leaves the lattice
            path = Path.parse(lattice, vertex, start.path.letters)
            if shape(path, lattice) == shape(start.path, model.lattice):
                return replace(start, path=path)
    return None
