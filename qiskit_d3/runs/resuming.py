"""Whether a run may go on in a folder that already holds something."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from qiskit_d3.engines import Chunk, Engine
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.engines import AUTO
from qiskit_d3.results.result import RESULT_FILE, Result
from qiskit_d3.runs import folder as folders
from qiskit_d3.runs.store import STORE_FILE, ChunkStore, open_store

#: The keys that say how much to sample. They may change from one run to the next.
_AMOUNTS = ("shots", "total_shots", "target_stderr")
#: Up to version 0.2.0 a file could hold these keys, and `run` neither used nor stored them.
_ONCE_UNUSED = {"decoupling", "twirling"}


def left_open(experiment: Experiment) -> list[str]:
    """The keys that a run fills in for itself, and so takes from an earlier one in its folder."""
    open_values = {"seed": None, "engine": AUTO}
    return [key for key, value in open_values.items() if getattr(experiment, key) == value]


def as_begun(experiment: Experiment, folder: Path | None) -> Experiment:
    """With the seed and the engine of the run in `folder`, where `experiment` leaves them open."""
    keys = left_open(experiment)
    if not (keys and folder and (folder / STORE_FILE).exists()):
        return experiment
    with open_store(folder) as store:
        header = store.header()
    if header:
        with suppress(InputError):  # it is another experiment, which `begin` will say
            return experiment.replace(**{key: header["experiment"][key] for key in keys})
    return experiment


def require_own_result(folder: Path, experiment: Experiment) -> None:
    """With no chunks to go by, only the very same run may replace a result."""
    if stored := folders.settings_of_result(folder):
        folders.require_same(folder, stored, experiment.stored())


def begin(
    folder: Path, store: ChunkStore, experiment: Experiment, engine: Engine, missing: list[Chunk]
) -> Result | None:
    """Record the run in `store`, unless that holds another.

    Returns:
        The folder's result, if the run was finished by a version that samples in another way.
    """
    wanted = experiment.stored()
    if not (header := store.header()):
        store.begin(wanted, engine.fingerprint())
        return None
    free = {*_AMOUNTS, *(_ONCE_UNUSED - header["experiment"].keys())}
    folders.require_same(
        folder, header["experiment"], {k: v for k, v in wanted.items() if k not in free}
    )
    same_circuits = header["fingerprint"] == engine.fingerprint()
    amounts_differ = _amounts(header["experiment"]) != _amounts(wanted)
    subtracts = experiment.zne_form == "subtracted" and "psv+zne" in experiment.methods
    if (folder / RESULT_FILE).exists() and (amounts_differ or not same_circuits or subtracts):
        result = Result.load(folder)
        # The versions that stored no scales took out a background from unscrambled shots too.
        oversubtracted = subtracts and not result.scales
        finished = _amounts(result.experiment) == _amounts(wanted)
        if finished and (oversubtracted or not same_circuits):
            if oversubtracted:
                result.notes.append(
                    "This stored psv+zne has too much background subtracted. "
                    "`qiskit-d3 analyse` of its folder gives the right values."
                )
            if any(wanted[key] not in (None, "off") for key in free & _ONCE_UNUSED):
                result.notes.append("This stored result leaves out twirling and decoupling.")
            return result
        if not experiment.engine_kind.predicts_shots:
            _require_no_fewer(folder, result.experiment, wanted)
    if missing and not same_circuits:
        raise InputError(
            f"the chunks in {folder} come from other circuits than these versions of "
            "qiskit-d3 and Qiskit compile, and cannot be added to. Pick another folder."
        )
    store.begin(wanted, header["fingerprint"])
    return None


def _amounts(settings: dict[str, Any]) -> list[float | None]:
    return [settings.get(key) for key in _AMOUNTS]


def _require_no_fewer(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    advice = "Ask for at least as many, or pick another folder."
    for key, unit in (("shots", "shots"), ("total_shots", "shots in all")):
        if (wanted[key] or 0) < (stored.get(key) or 0):
            raise InputError(
                f"{folder} holds a result of {stored[key]} {unit}, which one of "
                f"{wanted[key] or 'fewer'} would replace. {advice}"
            )
    if (wanted["target_stderr"] or math.inf) > (stored.get("target_stderr") or math.inf):
        raise InputError(
            f"{folder} holds a result with the shots for an error bar of "
            f"{stored['target_stderr']}, which one of fewer would replace. {advice}"
        )
