"""The command ``example``."""

import sys
from itertools import takewhile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qiskit_d3.cli.display import show_table
from qiskit_d3.errors import InputError, unknown
from qiskit_d3.storage.saving import named_format, write_atomically

_PACKAGE = Path(__file__).parents[1]


def example_files() -> dict[str, Path]:
    """By name. A wheel has them inside the package, and a checkout in two folders beside it."""
    if (_PACKAGE / "examples").is_dir():
        folders = [_PACKAGE / "examples"]
    else:
        folders = [_PACKAGE.parent / "examples", _PACKAGE.parent / "hardware"]
    return dict(sorted((file.stem, file) for folder in folders for file in folder.glob("*.toml")))


def example(
    name: Annotated[
        str | None, Argument(help="The example to write. Without it, list all.")
    ] = None,
    out: Annotated[
        Path,
        Option(metavar="PATH", help="A .toml file, or a folder for NAME.toml."),
    ] = Path(),
) -> None:
    """List the ready experiment files, or write one to edit and run."""
    files = example_files()
    if name is None:
        _list(files)
        return
    # People copy names such as hardware/smoke.toml from the manual.
    name = Path(name.strip()).name.lower().removesuffix(".toml").replace("_", "-")
    if name not in files:
        raise unknown("example", name, files)
    content, target = files[name].read_bytes(), _target(out, files[name].name)
    if target.is_file() and target.read_bytes() != content:
        raise InputError(f"{target} exists and would be overwritten; move it, or give --out")
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, content)
    print(f"Wrote {target}", file=sys.stderr)


def _target(out: Path, file_name: str) -> Path:
    ending = named_format(out)
    if out.is_dir() or not (ending or out.exists()):
        return out / file_name
    if ending != "toml":
        raise InputError(f"--out must be a folder or end in .toml, which {out} does not")
    return out


def _list(files: dict[str, Path]) -> None:
    from qiskit_d3.results.tables import Table

    rows = [[name, _first_sentence(file)] for name, file in files.items()]
    hint = "qiskit-d3 example NAME writes NAME.toml here."
    show_table(Table("Experiment files", ["name", "what it runs"], rows, [hint]), text_columns=2)


def _first_sentence(file: Path) -> str:
    """Of the comment that the file starts with."""
    lines = takewhile(lambda line: line.startswith("#"), file.read_text("utf-8").splitlines())
    comment = " ".join(line.lstrip("# ") for line in lines)
    return comment.partition(". ")[0].removesuffix(".")
