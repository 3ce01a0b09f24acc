"""Saving a result or a scan by the ending of a name, and reading one back."""

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.reading import MAX_RESULT_BYTES, read_bytes
from qiskit_d3.storage.saving import as_path, named_format, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Savable(Protocol):
    def to_json(self) -> str: ...

    def to_csv(self) -> str: ...

    def plot(self) -> "Figure": ...


def save_by_ending(data: Savable, noun: str, path: str | PathLike) -> None:
    file = as_path("path", path)
    match named_format(file):
        case "json" | None:
            write_atomically(file, data.to_json())
        case "csv":
            write_atomically(file, data.to_csv())
        case "png" | "svg" | "pdf":
            from qiskit_d3.results.views.style import save_figure

            save_figure(data.plot(), file)
        case other:
            raise InputError(
                f"a {noun} is saved as .json, .csv, .png, .svg or .pdf, not as .{other}"
            )


def read_stored(
    path: str | PathLike, noun: str, name_in_folder: str, newest_format: int
) -> tuple[Path, dict[str, Any]]:
    """The file that `path` means, and its content, if that is of a format that can be read."""
    file = as_path("path", path)
    if file.is_dir():
        file /= name_in_folder
    try:
        content = json.loads(read_bytes(file, MAX_RESULT_BYTES))
    except (ValueError, RecursionError) as error:
        if file.exists() and named_format(file) not in ("json", None):
            raise InputError(f"only the .json of a {noun} can be loaded, not {file}") from None
        if isinstance(error, InputError):
            raise
        raise InputError(f"{file} is damaged, or no {noun} file: {error}") from None
    stored_format = content.get("format") if isinstance(content, dict) else None
    if not isinstance(stored_format, int) or stored_format < 1:
        raise InputError(f"{file} is no qiskit-d3 {noun}: it names no format")
    if stored_format > newest_format:
        raise InputError(
            f"{file} has format {stored_format}, and this qiskit-d3 reads up to {newest_format}. "
            "Upgrade qiskit-d3 to open it."
        )
    return file, content
