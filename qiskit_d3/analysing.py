"""A second look at a finished run, be it a simulation or a device's."""

from os import PathLike
from typing import Any

from qiskit_d3.errors import InputError
from qiskit_d3.results.result import RESULT_FILE, Result
from qiskit_d3.runs import folder as folders
from qiskit_d3.runs.rereading import reread_simulation
from qiskit_d3.saving import as_path


def analyse(folder: str | PathLike, *, out: str | PathLike | None = None, **changes: Any) -> Result:
    """Read a run's outcomes again, in another way. Nothing runs, and nothing is overwritten.

    Any run allows another `zne_form`, fewer `zne_scales`, and ``psv`` from ``psv+zne``. Single
    shots also allow any method, radius or observable that needs no other circuit. A device keeps
    those, and so does the engine ``aer`` with `keep_shots`.

    Args:
        folder: The `out` of `run` or of `hardware.submit`.
        out: A new folder for the result, its table and its plot.
        changes: Any of ``methods``, ``observables``, ``zne_form``, ``zne_scales``,
            ``leakage_radius``, ``dps_radius`` and ``psv_radius``.

    Returns:
        The result, whose settings hold the changes.

    Raises:
        InputError: If the outcomes do not allow that, or `out` already holds a result.
    """
    source = as_path("folder", folder)
    source = source.parent if source.name == RESULT_FILE else source
    target = None if out is None else as_path("out", out)
    if target and target.is_dir() and any(target.iterdir()):
        raise InputError(f"{target} is not empty; name a new folder for the analysis")
    if (source / folders.LEDGER_FILE).exists():
        from qiskit_d3.hardware.collecting import reread

        result = reread(source, changes)
    else:
        result = reread_simulation(source, changes)
    if target:
        with folders.claim(target):
            folders.write_result(target, result)
    return result
