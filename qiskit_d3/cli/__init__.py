"""The command line. Commands import their work when they run, so ``--help`` loads no Qiskit."""

import atexit
import gc
import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from qiskit_d3.cli import circuits, example, hardware, model, run, stored
from qiskit_d3.cli.display import describe_failure
from qiskit_d3.cli.options import GroupedCommand
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.values import normal_key
from qiskit_d3.storage import migrations

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # it would print local variables
)
app.command("run", cls=GroupedCommand)(run.run)
app.command("example")(example.example)
app.command("plot")(stored.plot)
app.command("table")(stored.table)
app.command("analyse", cls=GroupedCommand)(stored.analyse)
app.command("compare")(stored.compare)
app.command("scan", cls=GroupedCommand)(run.scan)
app.command("spectrum", cls=GroupedCommand)(model.spectrum)
app.command("lattice", cls=GroupedCommand)(model.lattice)
app.command("resources", cls=GroupedCommand)(circuits.resources)
app.command("export", cls=GroupedCommand)(circuits.export)
app.command("paper")(run.paper)
app.add_typer(hardware.app, name="hardware")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qiskit-d3 {version('qiskit-d3')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """D3, D4 and Q8 lattice gauge theory on qubits, with symmetry verification."""


def _refuse_removed_flags(arguments: list[str]) -> None:
    flags = (word.partition("=")[0] for word in arguments if word.startswith("--"))
    migrations.without_removed({normal_key(flag[2:]): True for flag in flags})


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits with status 2, and a failure of the machine with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal can show γ or ²
    # Searching Qiskit's many objects for garbage, during imports and at the end, takes a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        _refuse_removed_flags(sys.argv[1:] if arguments is None else arguments)
        app(arguments, prog_name="qiskit-d3")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        print(f"error: {describe_failure(error)}", file=sys.stderr)
        sys.exit(1)
