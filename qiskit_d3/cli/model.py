"""The commands on a model alone: ``lattice`` and ``spectrum``."""

import json as json_module
import math
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.cli.options import Json, experiment_command
from qiskit_d3.cli.progress import phases_if_slow
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.tables import Table
from qiskit_d3.storage.saving import as_path, unused_name
from qiskit_d3.theory.model import SETTINGS, Model


def any_experiment(**settings: Any) -> Experiment:
    """An experiment on this model. A chain with no matter has no default observable."""
    return Experiment(**{"observables": "electric_energy", "methods": "ideal", **settings})


@experiment_command(only=("lattice", "boundary", "group"), build=any_experiment)
def lattice(
    experiment: Experiment,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .png, .svg or .pdf.  [default: lattice.png]")
    ] = None,
) -> None:
    """Draw and list the numbers and directions of vertices, links and plaquettes."""
    from qiskit_d3.results.views.style import save_figure

    drawn, file = experiment.model.lattice, as_path("out", out or unused_name(Path("lattice.png")))
    save_figure(drawn.draw(), file)
    links = [
        [str(link), str(source), str(target), f"{3 * link}-{3 * link + 2}"]
        for link, (source, target) in enumerate(drawn.links)
    ]
    show_table(Table(f"links of {drawn}", ["link", "from vertex", "to vertex", "qubits"], links))
    plaquettes = [
        [str(index), f"Tr(U{p.bottom} U{p.right} U{p.top}† U{p.left}†)"]
        for index, p in enumerate(drawn.plaquettes)
    ]
    if plaquettes:
        show_table(Table("plaquettes", ["plaquette", "operator"], plaquettes), text_columns=2)
    print(f"Wrote {file}", file=sys.stderr)


@experiment_command(only=("lattice", "boundary", *SETTINGS, "observables"), build=dict)
def spectrum(
    settings: dict[str, Any],
    levels: Annotated[int | None, Option(metavar="N", help="How many.  [default: 6]")] = None,
    fermions: Annotated[
        int | None, Option(metavar="N", help="Only states with this many fermions.")
    ] = None,
    charges: Annotated[
        str | None, Option(metavar="V,W", help="Put static charges on these two vertices.")
    ] = None,
    potential: Annotated[
        bool | None, Option("--potential", help="Give the static potential from vertex 0 instead.")
    ] = None,
    json: Json = None,
) -> None:
    """Find the lowest gauge-invariant levels, and the ground state's observables."""
    from qiskit_d3.qudit.sector.spectrum import spectrum as diagonalise

    experiment = any_experiment(**settings)
    if potential:
        if (levels, fermions, charges) != (None, None, None):
            raise InputError("--potential chooses its own levels, fermions and charges")
        _show_potential(experiment.model, json)
        return
    observables = experiment.observables if "observables" in settings else None
    with phases_if_slow():
        found = diagonalise(
            experiment.model,
            6 if levels is None else levels,
            observables=observables,
            fermions=fermions,
            charges=charges,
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
    title += " with charges at vertices {} and {}".format(*found.charges) if found.charges else ""
    show_table(Table(title, list(columns), [*map(list, zip(*columns.values(), strict=True))]))
    title = "ground state" if found.degeneracy == 1 else f"mean of {found.degeneracy} ground states"
    values = [[name, f"{value:z.10f}"] for name, value in found.ground_state.items()]
    show_table(Table(title, ["observable", "value"], values))


def _show_potential(model: Model, as_json: bool | None) -> None:
    from qiskit_d3.qudit.sector.spectrum import static_potential

    with phases_if_slow():
        potential = static_potential(model)
    found = [
        {"vertex": vertex, "dx": dx, "dy": dy, "distance": math.hypot(dx, dy), "potential": energy}
        for vertex, energy in potential.items()
        for dx, dy in [model.lattice.separation(0, vertex)]
    ]
    if not found:
        raise InputError(f"the {model.lattice} lattice has only one vertex")
    found.sort(key=lambda row: row["distance"])
    if as_json:
        print(json_module.dumps(found, indent=1))
        return
    rows = [
        "{vertex} {dx} {dy} {distance:.3f} {potential:.10f}".format_map(r).split() for r in found
    ]
    title = f"{model.group} on {model.lattice}: the static potential from vertex 0"
    show_table(Table(title, list(found[0]), rows))
