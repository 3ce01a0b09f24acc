"""The command ``lattice``."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.cli.options import experiment_command
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.tables import Table
from qiskit_d3.storage.saving import as_path, unused_name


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
    from qiskit_d3.plots.style import save_figure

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
