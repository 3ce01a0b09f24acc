"""The command ``spectrum``."""

import sys
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.cli.lattice import any_experiment
from qiskit_d3.cli.options import Json, experiment_command
from qiskit_d3.results.views.summary import Table
from qiskit_d3.theory.model import SETTINGS


@experiment_command(only=("lattice", "boundary", *SETTINGS, "observables"), build=dict)
def spectrum(
    settings: dict[str, Any],
    levels: Annotated[int | None, Option(metavar="N", help="How many.  [default: 6]")] = None,
    fermions: Annotated[
        int | None, Option(metavar="N", help="Only states with this many fermions.")
    ] = None,
    json: Json = None,
) -> None:
    """Find the lowest gauge-invariant levels, and the ground state's observables."""
    from qiskit_d3.qudit.sector.spectrum import spectrum as diagonalise

    experiment = any_experiment(**settings)
    observables = experiment.observables if "observables" in settings else None
    found = diagonalise(
        experiment.model,
        6 if levels is None else levels,
        observables=observables,
        fermions=fermions,
    )
    if json:
        sys.stdout.write(found.to_json())
        return
    columns = {
        "level": [str(level) for level in range(len(found.energies))],
        "energy": [f"{energy:.10f}" for energy in found.energies],
        "gap": [f"{energy - found.energies[0]:z.10f}" for energy in found.energies],
    }
    if found.fermions:
        columns["fermions"] = [str(number) for number in found.fermions]
    title = (
        f"{found.model.group} on {found.model.lattice}, {found.dimension:,} gauge-invariant states"
    )
    show_table(Table(title, list(columns), [*map(list, zip(*columns.values(), strict=True))]))
    title = "ground state" if found.degeneracy == 1 else f"mean of {found.degeneracy} ground states"
    values = [[name, f"{value:z.10f}"] for name, value in found.ground_state.items()]
    show_table(Table(title, ["observable", "value"], values))
