"""A run's folder: whose it is, who is writing to it, and what it holds."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from qiskit_d3.errors import InputError
from qiskit_d3.results.data import RESULT_FILE
from qiskit_d3.results.raw import RAW_FILE
from qiskit_d3.results.result import Result
from qiskit_d3.storage import migrations
from qiskit_d3.storage.saving import check_output_folder, write_atomically

CSV_FILE, PLOT_FILE = "result.csv", "result.png"
LEDGER_FILE = "hardware.json"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Create `folder` if need be, and keep other runs out. The system frees a dead run's lock."""
    check_output_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"another run is using {folder}; wait for it, or pick another") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    with lock:
        yield


def settings_of_result(folder: Path) -> dict[str, Any] | None:
    """The settings behind the result that the folder holds, if it holds one."""
    if (folder / RESULT_FILE).exists():
        return Result.load(folder).experiment
    for name in (CSV_FILE, PLOT_FILE, RAW_FILE):
        if (folder / name).exists():
            raise InputError(f"{folder / name} is not from a known run and would be overwritten")
    return None


def require_same(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse the folder of other settings."""
    stored = migrations.settings(stored)
    differences = [
        f"{key} is {json.dumps(stored[key]):.60} there and {json.dumps(value):.60} here"
        for key, value in wanted.items()
        if stored.get(key, value) != value
    ]
    if differences:
        raise InputError(
            f"{folder} belongs to another experiment ({'; '.join(differences[:3])}). "
            "Pick another folder."
        )


def write_result(folder: Path, result: Result) -> None:
    from qiskit_d3.results.views.pictures import plot
    from qiskit_d3.results.views.style import save_figure

    if result._raw is not None:
        write_atomically(folder / RAW_FILE, result._raw.to_bytes())
    result.save(folder / RESULT_FILE)
    write_atomically(folder / CSV_FILE, result.to_csv())
    save_figure(plot(result), folder / PLOT_FILE)
